"""The manual's commands run as they are written, and its links lead somewhere."""
import os
import re
import subprocess
import sys

import pytest

from harness import BUILD, ROOT, broken_links, cached, kalpha
from manual_reader import blocks

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]


def follow(page, folder):
    """In a folder that looks like a built checkout, and with a network and processes of its own."""
    for name in "proto", "clients", "docs":
        (folder / name).symlink_to(ROOT / name)
    (folder / "build").symlink_to(BUILD)
    sanitizers = cached("KALPHA_SANITIZE")
    python = f"PYTHONPATH={BUILD}/python MPLBACKEND=agg"
    if "address" in sanitizers:
        python += " ASAN_OPTIONS=detect_leaks=0 LD_PRELOAD=$(cc -print-file-name=libasan.so):libstdc++.so.6"
    variables = {name: value for name, value in os.environ.items()
                 if not re.match(r"(?i)\w+_proxy|XDG_|KALPHA_(DAEMON|KEY|SERVER_KEY)", name)}
    variables.update(PATH=f"{BUILD}/bin:{os.environ['PATH']}", HOME=str(folder), PYTHON_VARIABLES=python,
                     CFLAGS=sanitizers and f"-fsanitize={sanitizers}")
    return subprocess.run(["unshare", "--map-root-user", "--net", "--pid", "--fork", "--kill-child",
                           "--mount-proc", sys.executable, ROOT / "tests/system/manual_reader.py", page],
                          cwd=folder, env=variables, capture_output=True, text=True, timeout=280)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
def test_a_page_runs_as_written(page, tmp_path):
    done = follow(page, tmp_path)
    print(done.stdout)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("command", ["kalpha fit missing.csv", "kalphad --bogus", "./run bogus",
                                     "kalpha status --bogus --commands cryostat"])
def test_a_wrong_command_would_be_noticed(command, tmp_path):
    (tmp_path / "page.md").write_text(f"```sh\n{command}\n```\n")
    assert command in follow(tmp_path / "page.md", tmp_path).stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere_and_no_command_hides_from_the_tests(page):
    assert broken_links(page) == []
    assert not re.findall(r"^    kalphad? .*|^```(?:bash|shell|console)$", page.read_text(), re.M)


def test_every_page_and_command_is_listed():
    readme, client = (ROOT / "README.md").read_text(), (ROOT / "docs/client.md").read_text()
    assert [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme] == []
    commands = re.findall(r"^  ([a-z]+)  ", kalpha("--help").stdout, re.M)
    assert [command for command in commands if not re.search(rf"^\|[^|]*`{command}`", client, re.M)] == []
