"""The guards on the tree's structure."""
import json
import shlex
import subprocess
import sys

import pytest

from harness import BUILD, ROOT


@pytest.mark.parametrize("files, circle", [
    ({"a/x.c": "b/y.h", "b/y.h": None}, None),
    ({"a/x.c": "b/y.h", "b/y.h": None, "b/z.c": "a/w.h", "a/w.h": None}, "daemon/b"),
    ({"a/x.c": "y.h", "a/y.h": None, "a/y.c": "a/x.h", "a/x.h": None}, "daemon/a/y")])
def test_the_check_of_includes_finds_a_circle(tmp_path, files, circle):
    for name, header in files.items():
        path = tmp_path / "daemon" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f'#include "{header}"\n' if header else "")
    done = subprocess.run([sys.executable, ROOT / "tests/check_includes.py", tmp_path], text=True,
                          capture_output=True)
    assert done.returncode == bool(circle)
    assert not circle or circle in done.stderr


@pytest.mark.parametrize("source, header, visible", [
    ("daemon/commands/get.c", "engine/engine.h", True), ("daemon/commands/get.c", "engine/state.h", False),
    ("daemon/engine/sweep.c", "transport/sockets.h", False), ("daemon/engine/sweep.c", "daemon.h", False),
    ("daemon/measure/measure.c", "proto/base/buffer.h", False),
    ("clients/cli/commands/fit.c", "measure/measure.h", True),
    ("clients/cli/commands/fit.c", "channel/ring.h", False)])
def test_a_layer_sees_only_the_headers_that_it_may_use(source, header, visible):
    entry, = (entry for entry in json.loads((BUILD / "compile_commands.json").read_text())
              if entry["file"].endswith("/" + source))
    words = shlex.split(entry["command"])
    done = subprocess.run([*words[:words.index("-o")], "-E", "-x", "c", "-"], input=f'#include "{header}"\n',
                          cwd=entry["directory"], text=True, capture_output=True)
    assert (done.returncode == 0) == visible, done.stderr
