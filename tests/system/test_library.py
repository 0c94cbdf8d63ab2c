"""What libkalpha's binaries export and import."""
import re
import subprocess

from harness import BUILD, ROOT


def symbols(*arguments):
    listing = subprocess.check_output(["nm", "--print-file-name", *arguments], text=True)
    return [(line.split(":")[-2], line.split()[-1]) for line in listing.splitlines() if line]


def test_the_shared_library_exports_its_header_and_no_more():
    header = (ROOT / "daemon/fit/kalpha.h").read_text()
    declared = set(re.findall(r"^(?!static)\w[^(\n]*\b(ka_\w+)\(", header, re.MULTILINE))
    exported = {name for _, name in symbols("--dynamic", "--defined-only", BUILD / "lib/libkalpha.so")}
    assert "ka_fit" in declared
    assert {name for name in exported if not name.startswith("_")} == declared


def test_only_the_constructors_files_can_allocate():
    imports = symbols("--undefined-only", BUILD / "daemon/fit/libka_fit.a")
    allocating = {file for file, name in imports if re.search(r"alloc$|^strdup$|^qsort$", name)}
    assert allocating == {"shape.c.o", "fitter.c.o", "debias.c.o"}
