"""Flags, the settings file, and reloading it."""
import json
import signal
import socket
import subprocess
from pathlib import Path

import numpy as np
import pytest

from harness import KALPHAD, ROOT, T0, free_endpoint, kalpha, records, wait_for


def run(*flags, status):
    done = subprocess.run([KALPHAD, *map(str, flags)], capture_output=True, text=True, timeout=60)
    assert done.returncode == status, done.stderr
    return done


def refusal(*flags, status=2):
    line, = run(*flags, status=status).stderr.splitlines()
    return line


@pytest.mark.parametrize("flags, named", [
    (["--colour"], "--colour"), (["stray"], "stray"), (["--window"], "--window"),
    (["--window", "soon"], "--window"),
    (["--interval=0"], "--interval"), (["--threads", "0"], "--threads"),
    (["--line", "Kryptonite"], "Kryptonite"),
    (["--range", "5930:5860"], "--range"), (["--range", "100:200"], "range 100:200"),
    (["--source", "5600"], "--source"),
    (["--dastard", "host:port"], "--dastard"), (["--dastard", "[::1]5500"], "--dastard"),
    (["--http", "80"], "--http"),
    (["--method", "\x1b[2J"], "?[2J"),
    (["--config", "absent.conf"], "absent.conf"), (["--commands", "tcp://*:5611"], "--insecure"),
    (["--line", "mnka", "--line", "MnKAlpha"], "twice"), (["--channels", "9-3"], "--channels")])
def test_a_bad_flag_gives_one_line_that_names_it(flags, named):
    assert named in refusal("--check-config", *flags)


@pytest.mark.parametrize("flag", ["--updates", "--commands", "--http"])
def test_a_port_in_use_gives_one_line_that_names_it(flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = "127.0.0.1:%d" % taken.getsockname()[1]
        line = refusal("--updates", free_endpoint(), "--commands", free_endpoint(), "--source",
                       free_endpoint(),
                       "--http", "off", "--state-dir", "off", flag, address if flag == "--http"
                       else "tcp://" + address,
                       status=1)
    assert flag in line and address in line and "in use" in line


def test_version_and_help():
    assert run("--version", status=0).stdout.startswith("kalphad 0.")
    assert "--window SECONDS" in run("--help", status=0).stdout


def test_the_example_settings_are_valid():
    assert "valid" in run("--check-config", "--config", ROOT / "proto/examples/settings/array.conf",
                          status=0).stdout


SETTINGS = """# one array
[kalphad]
window = 120  # seconds
    Min_Counts: 50
line = "Mn Kα"
line = MnKBeta ; as well

tail
interval = 2
"""


@pytest.mark.parametrize("encoding, ending", [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_the_file_is_read_however_it_was_saved_and_flags_win(start_daemon, tmp_path, encoding, ending):
    path = tmp_path / "kalphad.conf"
    path.write_text(SETTINGS, encoding=encoding, newline=ending)
    settings = start_daemon("--interval", 3, "--config", path).command("status")["settings"]
    assert [settings[key] for key in ("window", "min_counts", "line", "extra_lines", "tail", "interval")] == \
        [120, 50, "MnKAlpha", ["MnKBeta"], True, 3]


@pytest.mark.parametrize("line, cause", [("colour = red", "colour"), ("window = 0,5", "window"),
                                         ("window 600", "looks like"), ("map = " + "x" * 5000, "longer")])
def test_a_bad_line_is_named(tmp_path, line, cause):
    path = tmp_path / "kalphad.conf"
    path.write_text(f"interval = 2\n\n{line}\n")
    message = refusal("--check-config", "--config", path)
    assert f"{path}:3" in message and cause in message


@pytest.mark.threaded
def test_sighup_reloads_and_a_bad_file_changes_nothing(start_daemon, tmp_path):
    path = tmp_path / "kalphad.conf"
    path.write_text("interval = 2\nmin-counts = 10\n")
    daemon = start_daemon("--config", path)
    daemon.feed(records(T0, 1, [5899.0] * 20))
    daemon.command("configure", min_counts=30, interval=4)

    def reload(text, logged):
        path.write_text(text)
        daemon.process.send_signal(signal.SIGHUP)
        wait_for(lambda: logged in daemon.log)
        settings = daemon.command("status")["settings"]
        return settings["interval"], settings["min_counts"], settings["window"]

    assert reload("window = 60\nwindow = never\n", f"{path}:2") == (4, 30, 600)
    # What a command has set lasts until the line underneath it changes.
    assert reload("interval = 3\nmin-counts = 10\nwindow = 60\nthreads = 77\n",
                  "settings reloaded") == (3, 30, 60)
    assert "threads has changed" in daemon.log
    assert daemon.command("get")["results"][0]["counts"] == 20


def reload_with(daemon, path, text):
    """Reload, and return whether the daemon took the new settings."""
    before = len(daemon.log)
    path.write_text(text)
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "reloaded" in daemon.log[before:])
    return "settings reloaded" in daemon.log[before:]


@pytest.mark.parametrize("old_mb, new_mb, taken", [(2, 100, True), (100, 2, False)])
def test_a_reload_checks_finer_bins_against_the_new_memory_limit(start_daemon, tmp_path, old_mb, new_mb,
                                                                 taken):
    path = tmp_path / "kalphad.conf"
    path.write_text(f"memory-limit = {old_mb}\n")
    daemon = start_daemon("--config", path)
    assert daemon.feed(records(T0, range(20), 5899.0))["channels"] == 20
    assert reload_with(daemon, path, f"memory-limit = {new_mb}\nbin-width = 0.01\n") == taken
    assert daemon.command("configure")["settings"]["bin_width"] == (0.01 if taken else 0.25)


def processor_ns(pid):
    """That of the loop, and that of all threads."""
    used = {int(task.name): int((task / "schedstat").read_text().split()[0])
            for task in Path(f"/proc/{pid}/task").iterdir()}
    return np.array([used[pid], sum(used.values())])


@pytest.mark.threaded
def test_a_reload_builds_new_shapes_off_the_loop(start_daemon, tmp_path):
    path, line = tmp_path / "kalphad.conf", tmp_path / "wide.json"
    path.write_text("")
    line.write_text(json.dumps({"name": "wide", "center_ev": [5000 + 60 * i for i in range(32)],
                                "lorentz_fwhm_ev": [0] * 32, "area": [1] * 32}))
    daemon = start_daemon("--config", path)
    before = processor_ns(daemon.process.pid)
    assert reload_with(daemon, path, f"line = {line}\n")
    loop_ns, all_ns = processor_ns(daemon.process.pid) - before
    assert loop_ns < all_ns / 2
    assert daemon.command("configure", tail=True)["settings"]["line"]["name"] == "wide"


def test_kalphad_and_configure_read_a_setting_alike(start_daemon):
    flags = ["--window", "10m", "--stale-after", "1h", "--expect", "mnka, CuKAlpha", "--hold", "none"]
    started, changed = start_daemon(*flags), start_daemon("--window", 30, "--hold", "scale=1")
    kalpha("configure", "--commands", changed.commands, *flags)
    settings = started.command("configure")["settings"]
    assert settings == changed.command("configure")["settings"]
    assert [settings[key] for key in ("window", "stale_after", "expect")] == \
        [600, 3600, ["MnKAlpha", "CuKAlpha"]]
    usage = kalpha("configure", "--help").stdout
    assert [key for key in settings if f"  --{key.replace('_', '-')} " not in usage] == ["disabled"]


def test_a_map_file_places_the_channels(start_daemon, tmp_path):
    path = tmp_path / "map.cfg"
    path.write_text("spacing: 520\n1 290 -3470 c0r0\n3 290 -4510 c2r5\n")
    daemon = start_daemon("--map", path, "--interval", 0.05)
    daemon.feed(records(T0, [1, 2, 3], 5899.0))
    daemon.wait_result(3, lambda result: True)
    channels = daemon.command("overview")["channels"]
    assert [channels[key] for key in ("y", "column", "row")] == [[-3470, -4510, None], [0, 2, None],
                                                                 [0, 5, None]]
