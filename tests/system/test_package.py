"""What `cmake --install` and the .deb put down works away from the checkout.
KALPHA_PREFIX names a further installed tree to try, such as one made from a fresh clone."""
import json
import os
import re
import subprocess
import urllib.request
from pathlib import Path

import pytest

from harness import BUILD, broken_links, cached, free_endpoint, free_port, wait_for

PROGRAM = r"""#include <kalpha.h>
#include <stdio.h>
int main(void) {
    double counts[280] = {0}; ka_result result; ka_random random = ka_random_seed(1, 0);
    const ka_line *line = ka_line_find("MnKAlpha");
    for (int i = 0; i < 100000; i++) { double bin = (ka_line_draw(line, 2.5, &random) - 5860) / 0.25;
        if (bin >= 0 && bin < 280) counts[(int)bin]++; }
    ka_fit(ka_fitter_new(280), ka_shape_new(line), &(ka_histogram){5860, 0.25, 280, counts}, 0, 0, &result);
    return printf("%f\n", result.value[KA_FWHM]) < 0;
}
"""


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=240, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def deb(tmp_path_factory):
    folder = tmp_path_factory.mktemp("deb")
    run("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", folder, cwd=folder)
    made, = folder.glob("*.deb")
    run("dpkg", "-x", made, folder / "root")
    return made


@pytest.fixture(scope="module", params=["deb", "install"] + ["given"] * ("KALPHA_PREFIX" in os.environ))
def prefix(request, tmp_path_factory):
    if request.param == "deb":
        return request.getfixturevalue("deb").parent / "root/usr"
    if request.param == "given":
        return Path(os.environ["KALPHA_PREFIX"])
    folder = tmp_path_factory.mktemp("prefix")
    run("cmake", "--install", BUILD, "--prefix", folder)
    return folder


def test_simulator_daemon_and_dashboard_run(prefix, tmp_path, spawn):
    source, commands, http = free_endpoint(), free_endpoint(), f"127.0.0.1:{free_port()}"
    spawn(prefix / "bin/kalphad", "--source", source, "--commands", commands, "--updates", free_endpoint(),
          "--http", http, "--state-dir", "state", "--interval", 0.1, cwd=tmp_path)
    spawn(prefix / "bin/kalpha", "sim", "--bind", source, "--channels", 2, "--uniform", "--prefill", 300,
          cwd=tmp_path)

    def measured():
        lines = run(prefix / "bin/kalpha", "get", "--json", "--commands", commands, "--timeout", 60)
        results = [json.loads(line) for line in lines.splitlines() if line.startswith("{")]
        return [result["fwhm_ev"] for result in results if result["counts"] > 5000]
    assert wait_for(measured)[0] == pytest.approx(2.5, abs=0.6)
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    scripts = re.findall(r'<script[^>]* src="/?([^"]+)"', fetch(f"http://{http}/").read().decode())
    assert any(b"Dygraph" in script for script in [fetch(f"http://{http}/{name}").read() for name in scripts])


def test_a_short_program_fits_through_pkg_config_and_cmake(prefix, tmp_path):
    (tmp_path / "fit.c").write_text(PROGRAM)
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.20)\nproject(fit C)\nfind_package(kalpha 0.1 REQUIRED)\n"
        "add_executable(fit fit.c)\ntarget_link_libraries(fit kalpha::kalpha)\n")
    described, = prefix.rglob("kalpha.pc")
    env = {**os.environ, "PKG_CONFIG_PATH": str(described.parent),
           "LD_LIBRARY_PATH": str(described.parents[1]),
           "CC": cached("CMAKE_C_COMPILER"), "ASAN_OPTIONS": "detect_leaks=0",
           "CFLAGS": cached("KALPHA_SANITIZE") and "-fsanitize=" + cached("KALPHA_SANITIZE")}
    run("sh", "-c", "$CC $CFLAGS fit.c $(pkg-config --cflags --libs kalpha) -o fit", cwd=tmp_path, env=env)
    run("cmake", "-B", "made", "-G", "Ninja", f"-DCMAKE_PREFIX_PATH={prefix}", cwd=tmp_path, env=env)
    run("cmake", "--build", "made", cwd=tmp_path)
    for program in ("fit", "made/fit"):
        assert float(run(tmp_path / program, env=env)) == pytest.approx(2.5, abs=0.12)


def test_the_manual_has_every_flag_and_completion_offers_them(prefix):
    for page, command in (("man1/kalpha.1.gz", ["kalpha", "refit"]), ("man8/kalphad.8.gz", ["kalphad"])):
        flags = re.findall(r"^  (--[a-z-]+)", run(prefix / "bin" / command[0], *command[1:], "--help"), re.M)
        manual = run("zcat", prefix / "share/man" / page).replace("\\-", "-")
        assert len(flags) > 10 and set(flags) <= set(re.findall(r"^\.B \\&(--[a-z-]+)", manual, re.M))
        assert complete(prefix, *command, "--") == flags
    assert complete(prefix, "kalpha", "hist") == ["histogram", "history"]
    assert complete(prefix, "kalphad", "--state-dir", "") == []


def test_the_pages_come_with_their_pictures_and_examples(prefix):
    folder = prefix / "share/doc/kalpha"
    for page in [folder / "README.md", *folder.glob("docs/*.md")]:
        used = re.findall(r"\b(?:proto|clients/python)/examples/[\w./*-]*\w", page.read_text())
        assert broken_links(page) + [path for path in used if not list(folder.glob(path))] == [], page
    assert "ok" in run(prefix / "bin/kalpha", "fit", "proto/examples/table/energies.csv", cwd=folder).split()


def complete(prefix, program, *words):
    script = ('source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); '
              '_kalpha "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo "${COMPREPLY[@]}"')
    return run("bash", "-c", script, prefix / "share/bash-completion/completions" / program,
               prefix / "bin" / program, *words).split()


def test_the_deb_names_its_needs_and_keeps_edited_settings(deb):
    depends = run("dpkg-deb", "--field", deb, "Depends")
    for library in "zmq cjson uv cerf sqlite3 microhttpd inih ncursesw xrl".split():
        assert f"lib{library}" in depends
    root = deb.parent / "root"
    assert run("dpkg-deb", "--info", deb, "conffiles") == "/etc/kalpha/kalphad.conf\n"
    assert (root / "etc/kalpha/kalphad.conf").exists()
    assert "ExecStart=/usr/bin/kalphad --config /etc/kalpha/kalphad.conf\n" in \
        (root / "usr/lib/systemd/system/kalphad.service").read_text()
    assert "Vanderkam" in (root / "usr/share/doc/kalpha/dygraphs-copyright").read_text()


def test_an_install_points_the_unit_at_its_prefix_and_keeps_edited_settings(tmp_path):
    settings = tmp_path / "etc/kalpha/kalphad.conf"
    run("cmake", "--install", BUILD, "--prefix", tmp_path)
    settings.write_text("window = 60\n")
    run("cmake", "--install", BUILD, "--prefix", tmp_path)
    assert settings.read_text() == "window = 60\n"
    unit = tmp_path / "lib/systemd/system/kalphad.service"
    assert f"ExecStart={tmp_path}/bin/kalphad --config {settings}\n" in unit.read_text()
    assert run("systemd-analyze", "verify", "--man=no", unit) == ""
