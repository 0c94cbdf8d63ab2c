"""libkalpha against its releases. Each folder of tests/abi has a release's header and its abidw dump."""
import shutil
import subprocess

import pytest
from harness import BUILD, ROOT

RELEASES = sorted((ROOT / "tests/abi").iterdir())
HEADER = (ROOT / "daemon/fit/kalpha.h").read_text()
PROGRAM = r"""#include <kalpha.h>
#include <stdio.h>

int main(void)
{
    struct { ka_result result; double fence; } out = {.fence = 7};
    double counts[280], truth[KA_PARAMETER_COUNT] = {2.5, 5898.8, 1e4, 1, 0, 1, 0.2, 12};
    ka_histogram histogram = {5860, 0.25, 280, counts};
    ka_shape *shape = ka_shape_new(ka_line_find("MnKAlpha"));
    ka_fitter *fitter = ka_fitter_new(280);
    ka_model(fitter, shape, &histogram, truth, counts);
    ka_fit(fitter, shape, &histogram, &(ka_fit_options){.tail = true}, NULL, &out.result);
    printf("%s %.2f %.1f %g", ka_status_name(out.result.status), out.result.value[KA_FWHM],
           out.result.value[KA_TAIL_TAU], out.fence);
    ka_fitter_destroy(fitter);
    ka_shape_destroy(shape);
}
"""


def build_library(folder, header):
    """libkalpha with the debugging information that abidiff reads, and with this text as its header."""
    source = shutil.copytree(ROOT / "daemon/fit", folder / "source")
    (source / "kalpha.h").write_text(header)
    subprocess.run(["cc", "-D_GNU_SOURCE", "-g", "-fPIC", "-shared", "-fvisibility=hidden", f"-I{source}",
                    "-Wl,-soname,libkalpha.so.0", *source.rglob("*.c"), "-lcerf", "-lm",
                    "-o", folder / "libkalpha.so"], check=True)
    return folder / "libkalpha.so"


def changes(release, library):
    done = subprocess.run(["abidiff", "--no-added-syms", "--no-architecture", release / "libkalpha.abi",
                           library], capture_output=True, text=True)
    return done.stdout + done.stderr if done.returncode else ""


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return build_library(tmp_path_factory.mktemp("abi"), HEADER)


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_there_are_only_additions(release, library):
    assert changes(release, library) == ""


def test_a_longer_struct_would_be_noticed(tmp_path):
    header = HEADER.replace("int iterations;", "int iterations; double more;")
    assert "double more" in changes(RELEASES[0], build_library(tmp_path, header))


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_a_program_compiled_with_the_released_header_runs(release, tmp_path):
    (tmp_path / "old.c").write_text(PROGRAM)
    cache = (BUILD / "CMakeCache.txt").read_text()
    sanitizers = cache.split("KALPHA_SANITIZE:STRING=")[1].split("\n")[0]
    subprocess.run(["cc", f"-I{release}", tmp_path / "old.c", f"-L{BUILD}/lib", f"-Wl,-rpath,{BUILD}/lib",
                    "-lkalpha", *[f"-fsanitize={sanitizers}"] * bool(sanitizers), "-o", tmp_path / "old"],
                   check=True)
    assert subprocess.check_output([tmp_path / "old"], text=True) == "ok 2.50 12.0 7"
