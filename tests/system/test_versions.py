"""The build checks its libraries' versions, and needs nothing newer than it says."""
import os
import re
import subprocess

import pytest

from harness import KALPHAD, ROOT


@pytest.mark.parametrize("version, accepted", [("1.42.0", False), ("1.43.0", True)])
def test_the_oldest_libuv_is_checked(tmp_path, version, accepted):
    (tmp_path / "libuv.pc").write_text(f"Name: libuv\nDescription:\nVersion: {version}\nLibs: -luv\n")
    done = subprocess.run(["cmake", "-S", ROOT, "-B", tmp_path / "build"], capture_output=True, text=True,
                          env={**os.environ, "PKG_CONFIG_PATH": str(tmp_path)})
    assert (done.returncode == 0) == accepted and "libuv>=1.43" in done.stdout


def test_nothing_of_libuv_1_44_is_used():
    imports = subprocess.run(["nm", "-Du", KALPHAD], capture_output=True, text=True, check=True).stdout
    assert "uv_run" in imports and "uv_available_parallelism" not in imports


def test_the_manual_states_the_versions_that_cmake_checks():
    checked = re.findall(r">=([\d.]+)\)", (ROOT / "CMakeLists.txt").read_text())
    row = "| " + " | ".join(checked) + " |"
    assert len(checked) >= 9 and any(row in page.read_text() for page in (ROOT / "docs").glob("*.md"))
