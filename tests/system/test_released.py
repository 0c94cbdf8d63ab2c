"""What an earlier release stored opens, with all that its replies held."""
import contextlib
import json
import shutil
import sqlite3
import subprocess

import pytest

from harness import KALPHAD, Publisher, free_endpoint, kalpha

SOURCE = "tcp://127.0.0.1:26300"  # windows are filed under their source's name, so this port is fixed
SOURCES_0_2 = {"steps": ["--source", "tcp://127.0.0.1:36000"],
               "records": ["--dastard", "127.0.0.1:36010", "--records"]}
# What in `status` belongs to one run of the daemon, and not to its store.
OF_THE_RUN = ["time", "started", "uptime_s", "sweeps", "sweeps_skipped", "sweep_s", "sweeping", "fits",
              "memory_bytes", "endpoints"]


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
    assert "left out" not in daemon.log
    # After a kill, the upgrade may still be in the write-ahead log, and not in the file's own header.
    with contextlib.closing(sqlite3.connect(tmp_path / "state/kalpha.db")) as store:
        assert store.execute("PRAGMA user_version").fetchone() == (2,)
    assert daemon.command("compare")["results"] and daemon.command("scan")["steps"] == []
    refitted = daemon.command("refit", auto_model=True)["results"]
    for now, then in zip(refitted, daemon.command("get")["results"]):
        assert now["fwhm_ev"] == pytest.approx(then["fwhm_ev"], abs=then["fwhm_err_ev"] / 10)


@pytest.fixture
def open_0_2(data, tmp_path, start_daemon, cleanup):
    """Start a daemon on a copy of one of the stores of release 0.2, and let it reach its recorded status."""
    def start(name):
        (tmp_path / "state").mkdir()
        shutil.copyfile(data / f"released_0.2/{name}/kalpha.db", tmp_path / "state/kalpha.db")
        flags = SOURCES_0_2[name]
        if flags[0] == "--source":
            cleanup.callback(Publisher(flags[1]).close)
        daemon = start_daemon(*flags, "--interval", 0.2, "--state-dir", tmp_path / "state")
        then = json.loads((data / f"released_0.2/{name}.json").read_text())[0]["reply"]
        daemon.wait_status(lambda status: status["sweeps"] and status["alerts"] >= then["alerts"] and
                           status["sources"][0]["connected"] == then["sources"][0]["connected"])
        return daemon
    return start


def of_the_store(command, reply):
    """The reply without what differs from run to run."""
    for key in OF_THE_RUN if command == "status" else []:
        del reply[key]
    for alert in reply.get({"alerts": "active", "overview": "alerts"}.get(command), []):
        del alert["time"], alert["raised_time"]
    for result in reply["results"] if command == "get" else []:
        if result["fwhm_debiased_ev"] is None:  # it comes when a worker is idle
            del result["fwhm_debiased_ev"]
    return reply


@pytest.mark.parametrize("name", SOURCES_0_2)
def test_a_store_of_release_0_2_opens_whole(data, open_0_2, name):
    daemon = open_0_2(name)
    for recorded in json.loads((data / f"released_0.2/{name}.json").read_text()):
        request = recorded["request"]
        assert_holds(daemon.command(**request), of_the_store(request["cmd"], recorded["reply"]), str(request))
    assert "left out" not in daemon.log


def test_csv_begins_with_the_columns_of_release_0_2(data, open_0_2):
    daemon = open_0_2("steps")
    for command, columns in json.loads((data / "released_0.2/csv_columns.json").read_text()).items():
        of = [data / "real/mn_cu_energies.csv"] if command == "fit" else ["--commands", daemon.commands]
        header = kalpha(*command.split(), *of, "--csv").stdout.splitlines()[0]
        assert header.split(",")[:len(columns)] == columns, command


@pytest.mark.parametrize("release", ["0.1", "0.2"])
def test_calibrations_exported_by_a_release_load(data, start_daemon, release):
    path = data / f"released_{release}/calibrations_export.json"
    daemon = start_daemon()
    kalpha("calibrate", "--commands", daemon.commands, "--load", path)
    exported = [json.loads(line) for line in path.read_text().splitlines()]
    # One that is loaded holds for pulses of any time.
    loaded = [{**one, "since_ns": "0"} if "since_ns" in one else one for one in exported]
    assert_holds(daemon.command("calibrate")["calibrations"], loaded)
