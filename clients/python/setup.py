"""Compile kalpha._native with the checkout's own CMake files. If that fails, install the rest, with a note
of the cause for `kalpha.fit` to quote."""
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKOUT = Path(__file__).resolve().parent.parent.parent


def compile_to(target: Path) -> None:
    if not (CHECKOUT / "daemon/fit").is_dir():
        raise OSError("clients/python was installed from outside its checkout, which has libkalpha's source")
    if not shutil.which("cmake"):
        raise OSError("cmake was not found")
    generator = ["-G", "Ninja"] if shutil.which("ninja") else []
    with tempfile.TemporaryDirectory() as folder:
        for arguments in (["-S", str(CHECKOUT), "-B", folder, *generator, "-DKALPHA_PYTHON_ONLY=ON",
                           f"-DPython3_EXECUTABLE={sys.executable}"],
                          ["--build", folder, "--target", "kalpha_python", "-j", str(os.cpu_count() or 1)]):
            done = subprocess.run(["cmake", *arguments], capture_output=True, text=True, errors="replace")
            if done.returncode:
                last_lines = done.stdout.splitlines()[-8:]
                raise OSError("\n".join(["CMake failed:", *last_lines, done.stderr[:1500]]))
        made, = Path(folder).glob("python/kalpha/_native*.so")
        shutil.copy(made, target)


class BuildWithCMake(build_ext):  # type: ignore
    def run(self) -> None:
        target = Path(self.get_ext_fullpath("kalpha._native"))
        note = target.with_name("not_compiled.txt")
        target.parent.mkdir(parents=True, exist_ok=True)
        for stale in target, note:
            stale.unlink(missing_ok=True)
        try:
            compile_to(target)
        except OSError as error:
            note.write_text(f"at installation, {error}\n", encoding="utf-8")
            self.warn(f"kalpha.fit will not work: {error}")


setup(ext_modules=[Extension("kalpha._native", [], optional=True)], cmdclass={"build_ext": BuildWithCMake})
