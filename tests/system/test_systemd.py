"""The units, the settings file that comes with them, and what systemd expects of the daemon."""
import re
import signal
import socket
import subprocess

import pytest

from harness import KALPHAD, PATIENCE_S, ROOT, wait_for

SYSTEMD = ROOT / "systemd"


def run(*command):
    return subprocess.run([str(word) for word in command], capture_output=True, text=True, timeout=PATIENCE_S)


@pytest.mark.parametrize("name", ["kalphad.service", "kalphad@.service"])
def test_the_unit_is_valid_and_hardened(tmp_path, name):
    unit = tmp_path / name
    unit.write_text((SYSTEMD / name).read_text().replace("/usr/bin/kalphad", KALPHAD))
    verified = run("systemd-analyze", "verify", "--man=no", unit)
    assert (verified.returncode, verified.stdout + verified.stderr) == (0, "")
    rated = run("systemd-analyze", "security", "--offline=true", unit)
    assert float(re.search(r"Overall exposure level for \S+: ([\d.]+)", rated.stdout)[1]) <= 2.0


def test_the_template_differs_only_in_its_name():
    single, template = ((SYSTEMD / name).read_text().split("[Service]")[1]
                        for name in ("kalphad.service", "kalphad@.service"))
    assert template.replace("%i.conf", "kalphad.conf").replace("kalpha-%i", "kalpha") == single


def test_the_settings_file_shows_real_keys_and_their_defaults(tmp_path, start_daemon):
    text = (SYSTEMD / "kalphad.conf").read_text()
    assert run(KALPHAD, "--config", SYSTEMD / "kalphad.conf", "--check-config").returncode == 0
    flags = set(re.findall(r"^  --([a-z-]+)", run(KALPHAD, "--help").stdout, re.M))
    assert set(re.findall(r"^#(?: {3})?([a-z-]+) =", text, re.M)) == \
        flags - {"config", "check-config", "help", "version"}
    (tmp_path / "all.conf").write_text(re.sub(r"^#(?=[a-z])", "", text, flags=re.M))
    uncommented, plain = start_daemon("--config", tmp_path / "all.conf"), start_daemon()
    assert uncommented.command("configure")["settings"] == plain.command("configure")["settings"]


def test_readiness_and_the_watchdog_reach_the_notify_socket(tmp_path, start_daemon, cleanup):
    listener = cleanup.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    address = f"kalpha-test-{tmp_path}"[-100:]
    listener.bind("\0" + address)
    listener.settimeout(PATIENCE_S)

    def expect(line):
        wait_for(lambda: line in listener.recv(4096).decode().split("\n"))
    daemon = start_daemon(env={"NOTIFY_SOCKET": "@" + address, "WATCHDOG_USEC": "400000"}, ready=False)
    expect("READY=1")
    socket.create_connection(("127.0.0.1", int(daemon.commands.rsplit(":", 1)[1]))).close()
    for _ in range(3):
        expect("WATCHDOG=1")
    daemon.process.send_signal(signal.SIGTERM)
    expect("STOPPING=1")
    assert daemon.process.wait(PATIENCE_S) == 0


def test_a_reload_takes_a_good_file_and_leaves_a_bad_one(tmp_path, start_daemon):
    settings = tmp_path / "kalphad.conf"
    settings.write_text("min-counts = 150\n")
    daemon = start_daemon("--config", settings)
    settings.write_text("min-counts = 200\n")
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_status(lambda status: status["settings"]["min_counts"] == 200)
    settings.write_text("min-counts = 300\n\nwindow = soon\n")
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: re.search(r"kalphad\.conf(:|, line )3", daemon.log))
    assert daemon.command("status")["settings"]["min_counts"] == 200
    assert run(KALPHAD, "--config", settings, "--check-config").returncode == 2
