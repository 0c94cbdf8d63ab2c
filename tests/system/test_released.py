"""What an earlier release stored opens, with all that its replies held."""
import json
import shutil
import subprocess

import pytest

from harness import KALPHAD, Publisher, free_endpoint, kalpha

SOURCE = "tcp://127.0.0.1:26300"  # windows are filed under their source's name, so this port is fixed


def assert_holds(reply, released, where="reply"):
    """Later releases may add members, but change none."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in reply, f"{where}.{key}"
            assert_holds(reply[key], value, f"{where}.{key}")
    elif isinstance(released, list):
        assert len(reply) == len(released), where
        for index, value in enumerate(released):
            assert_holds(reply[index], value, f"{where}[{index}]")
    else:
        assert reply == (pytest.approx(released, rel=1e-5, abs=1e-9) if isinstance(released, float)
                         else released), where


def kill_while_upgrading(state, source):
    """Kill a daemon as soon as it has begun to write the store's log."""
    with subprocess.Popen([KALPHAD, "--source", source, "--updates", free_endpoint(),
                           "--commands", free_endpoint(), "--http", "off", "--state-dir", state]) as process:
        log = state / "kalpha.db-wal"
        while process.poll() is None and not (log.exists() and log.stat().st_size) and \
                (state / "kalpha.db").read_bytes()[63] == 1:
            pass
        process.kill()


@pytest.mark.parametrize("killed", [False, True])
def test_a_store_of_release_0_1_opens_whole(data, tmp_path, start_daemon, cleanup, killed):
    released = data / "released_0.1"
    (tmp_path / "state").mkdir()
    shutil.copyfile(released / "kalpha.db", tmp_path / "state/kalpha.db")
    cleanup.callback(Publisher(SOURCE).close)  # it holds the port, and sends nothing
    if killed:
        kill_while_upgrading(tmp_path / "state", SOURCE)
    daemon = start_daemon("--source", SOURCE, "--interval", 0.2, "--state-dir", tmp_path / "state",
                          "--auto-model=off")  # the model of that release
    for command in ("configure", "get", "calibrate", "history"):
        assert_holds(daemon.command(command), json.loads((released / f"{command}.json").read_text()), command)
    assert "left out" not in daemon.log and (tmp_path / "state/kalpha.db").read_bytes()[63] == 2
    assert daemon.command("compare")["results"] and daemon.command("scan")["steps"] == []
    refitted = daemon.command("refit", auto_model=True)["results"]
    for now, then in zip(refitted, daemon.command("get")["results"]):
        assert now["fwhm_ev"] == pytest.approx(then["fwhm_ev"], abs=then["fwhm_err_ev"] / 10)


def test_calibrations_exported_by_release_0_1_load(data, start_daemon):
    path = data / "released_0.1/calibrations_export.json"
    daemon = start_daemon()
    kalpha("calibrate", "--commands", daemon.commands, "--load", path)
    assert_holds(daemon.command("calibrate")["calibrations"],
                 [json.loads(line) for line in path.read_text().splitlines()])
