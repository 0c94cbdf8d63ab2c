"""Beside a DASTARD that idles, starts slowly, repeats itself and dies."""
import signal
import subprocess
import time

import numpy as np
import pytest

from fake_dastard import IDLE, FakeDastard, pack_summaries
from harness import KALPHA, ROOT, T0, Publisher, free_port, kalpha, records, wait_for
from test_dastard import arrived, few, iron_source

NAMES = ["chan0", "chan1", "chan2", "chan3"]
RUNNING = {"STATUS": {"Running": True, "ChanGroups": [{"Firstchan": 0, "Nchan": 4}]}, "CHANNELNAMES": NAMES}


def source_with(daemon, **wanted):
    return daemon.wait_status(lambda status: wanted.items() <= status["sources"][0].items())["sources"][0]


def let_run(daemon, seconds):
    """For what must not happen, and for a burst of repeats to be over."""
    end_s = daemon.command("status")["uptime_s"] + seconds
    daemon.wait_status(lambda status: status["uptime_s"] > end_s)


def joined(daemon):
    source_with(daemon, running=True)
    let_run(daemon, 1)


def state_marks(daemon):
    return [mark for mark in daemon.command("history")["marks"] if mark["kind"] == "state"]


def test_it_is_asked_once_through_idling_and_a_slow_start(connect):
    dastard, daemon = connect(IDLE)
    source_with(daemon, running=False)
    let_run(daemon, 2.5)
    dastard.begin_start()
    let_run(daemon, 2.5)
    dastard.start(NAMES)
    dastard.send(few(2))
    assert arrived(daemon, 10)["sources"][0]["numbering"] == "names"
    let_run(daemon, 0.5)
    assert len(dastard.calls) == 1


def test_calls_that_bring_no_status_grow_rarer(start_daemon, cleanup):
    dastard = FakeDastard(IDLE)
    cleanup.callback(dastard.close)
    dastard.answers = False
    daemon = start_daemon("--dastard", dastard.address)
    wait_for(lambda: len(dastard.calls) == 2)
    dastard.answers, second_s = True, time.monotonic()
    source_with(daemon, running=False)
    assert time.monotonic() - second_s > 3 and len(dastard.calls) == 3


def test_an_idle_one_is_connected_and_a_dead_one_is_not_running(connect):
    dastard, daemon = connect(IDLE)
    assert source_with(daemon, running=False)["connected"]
    shown = kalpha("status", "--commands", daemon.commands).stdout
    assert "idle" in shown and "NOT CONNECTED" not in shown
    dastard.start(NAMES)
    source_with(daemon, running=True, note=None)
    dastard.close()
    source_with(daemon, connected=False, running=None)


def test_a_frozen_one_is_not_running(connect):
    dastard, daemon = connect(RUNNING)
    source_with(daemon, running=True)
    dastard.beats = False
    dastard.tell("ALIVE", {"Running": True})
    assert "alive" in source_with(daemon, running=None)["note"]
    dastard.beats = True
    source_with(daemon, running=True)


def test_the_simulator_idles_and_starts_slowly(start_daemon, spawn):
    daemon = start_daemon("--dastard", address := f"127.0.0.1:{free_port(5)}")
    spawn(KALPHA, "sim", "--dastard", address, "--channels", 4, "--idle", 2, "--slow-start", 1,
          "--group-triggers")
    assert source_with(daemon, running=False)["connected"]
    status = daemon.wait_status(lambda status: status["sources"][0]["trigger_loss"] is not None)
    assert status["events"]["not_photon"] > 0.3 * status["events_received"]
    assert status["sources"][0]["trigger_loss"] < 0.2 and status["sources"][0]["state_label"] == "START"


@pytest.fixture
def names(tmp_path):
    """The environment in which the files of `tmp_path` stand in for a name server."""
    subprocess.run(["cc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", tmp_path / "names.so",
                    ROOT / "tests/system/slow_names.c", "-ldl"], check=True)
    return {"LD_PRELOAD": str(tmp_path / "names.so"), "KALPHA_TEST_NAMES": str(tmp_path),
            "ASAN_OPTIONS": "verify_asan_link_order=0"}


@pytest.mark.threaded
def test_slow_names_hold_up_no_other_source_nor_the_exit(start_daemon, cleanup, names, tmp_path):
    healthy = Publisher()
    cleanup.callback(healthy.close)
    (tmp_path / "slow.test").touch()
    (tmp_path / "quick.test").write_text("127.0.0.1")
    daemon = start_daemon("--source", f"tcp://slow.test:{free_port()}",
                          "--dastard", f"slow.test:{free_port(5)}",
                          "--source", healthy.endpoint.replace("127.0.0.1", "quick.test"), env=names)
    healthy.send(records(T0 + np.arange(10), 1, 5899))
    arrived(daemon, 10)


@pytest.mark.threaded
def test_a_name_is_looked_up_again_on_reconnecting(start_daemon, cleanup, names, tmp_path):
    base = free_port(5)
    daemon = start_daemon("--dastard", f"cryostat.test:{base}", env=names)
    wait_for(lambda: "address of cryostat.test" in (source_with(daemon)["last_error"] or ""))
    for total, host in (10, "127.0.0.1"), (20, "127.0.0.2"):
        dastard = FakeDastard(RUNNING, base, host)
        cleanup.callback(dastard.close)
        (tmp_path / "cryostat.test").write_text(host)
        source_with(daemon, running=True)
        dastard.send(few(1, T0 + total))
        arrived(daemon, total)
        dastard.close()
        source_with(daemon, connected=False)


def test_a_label_found_on_connecting_is_no_mark(connect):
    dastard, daemon = connect(RUNNING)
    joined(daemon)
    dastard.write("START", T0)
    dastard.tell("STATELABEL", "A")
    marks = wait_for(lambda: (marks := state_marks(daemon)) and marks[-1]["text"] == "A" and marks)
    daemon.stop()
    daemon.start()
    joined(daemon)
    assert state_marks(daemon) == marks and source_with(daemon)["state_label"] == "A"


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_restart_marks_only_what_changed_meanwhile(connect, how):
    dastard, daemon = connect(RUNNING)
    joined(daemon)

    def texts_after_restart(meanwhile):
        state_marks(daemon)  # waits for the store
        daemon.stop(how)
        meanwhile()
        daemon.start()
        joined(daemon)
        return [mark["text"] for mark in state_marks(daemon)]
    dastard.tell("STATELABEL", "B")
    source_with(daemon, state_label="B")
    dastard.write("START", time.time())  # B is now the last run's
    source_with(daemon, state_label="START")
    assert texts_after_restart(lambda: None) == ["B", "START"]
    assert texts_after_restart(lambda: dastard.tell("STATELABEL", "A")) == ["B", "START", "A"]


def test_labels_follow_the_writing_and_may_recur(connect):
    dastard, daemon = connect(RUNNING)
    joined(daemon)
    now_s = int(time.time())
    dastard.write("START", now_s - 100)
    dastard.tell("STATELABEL", "A")
    dastard.write("A", now_s - 90, paused=True)
    dastard.write("A", now_s - 90)
    dastard.write("", 0)
    source_with(daemon, state_label="STOP")
    dastard.write("START", time.time())
    dastard.send_all_status()  # repeats the last run's A
    let_run(daemon, 1)
    assert source_with(daemon)["state_label"] == "START"
    dastard.tell("STATELABEL", "A")
    source_with(daemon, state_label="A")
    dastard.write("A", time.time(), paused=True)
    source_with(daemon, state_label="PAUSE")
    dastard.write("B", now_s + 100)
    marks = wait_for(lambda: len(marks := state_marks(daemon)) >= 9 and marks)
    assert [mark["text"] for mark in marks] == \
        ["START", "A", "PAUSE", "A", "STOP", "START", "A", "PAUSE", "B"]
    assert (marks[0]["time"], marks[-1]["time"]) == (now_s - 100, now_s + 100)


def loss_after(dastard, daemon, indices, counts, between=lambda: None):
    """The source after three seconds in which these indices get 100 records each."""
    joined(daemon)
    for second in range(3):
        for half in 0, 0.5:
            dastard.send([pulse for index in indices for pulse in
                          pack_summaries(index, T0 + second + half + np.arange(50) / 100, 5000, 900)])
            arrived(daemon, dastard.sent)
            between()
        dastard.report(T0 + second + 1, counts)
        let_run(daemon, 0.6)
    return source_with(daemon)


def test_a_repeated_report_is_no_loss(connect):
    dastard, daemon = connect({**RUNNING, "TRIGGERRATE": {"HiTime": "earlier", "CountsSeen": [900, 0, 0, 0]}})
    assert loss_after(dastard, daemon, [0], [100, 0, 0, 0], dastard.send_all_status)["trigger_loss"] == 0


@pytest.mark.parametrize("coupling, counts", [
    ({"GROUPTRIGGER": {"Connections": {"0": [1]}}}, [200, 0, 0, 0]),
    ({"TRIGCOUPLING": 2}, [0, 200, 0, 0]),
    ({"TRIGCOUPLING": 3, "GROUPTRIGGER": {"Connections": {"0": [1]}}}, [200, 0, 0, 0])])
def test_secondaries_hide_no_loss(connect, coupling, counts):
    assert loss_after(*connect({**RUNNING, **coupling}), [0, 1], counts)["trigger_loss"] == 0.5


def test_a_loss_that_cannot_be_known_is_said_to_be(connect):
    source = loss_after(*connect(RUNNING), [0, 1], [100, 0, 0, 0])
    assert source["trigger_loss"] is None and "cannot be known" in source["note"]


def test_secondaries_and_empty_records_are_not_in_the_rate(connect, rng):
    """Index 0 has auto triggers among its photons; 1 and 2 trigger each other; 3 is on a noise run."""
    dastard, daemon = connect({
        **RUNNING, "GROUPTRIGGER": {"Connections": {"1": [2], "2": [1]}},
        "TRIGGER": [{"ChannelIndices": [0, 1, 2], "AutoTrigger": True, "EdgeTrigger": True},
                    {"ChannelIndices": [3], "AutoTrigger": True}]})
    source_with(daemon, running=True)
    times_s, baselines, heights = iron_source(rng, 2000)
    frames, noise = 2 * np.arange(2000), rng.normal(0, 3, 2000)

    def pulses(index, late, sizes):
        return pack_summaries(index, times_s + late / 20, baselines, abs(sizes) / 3, sizes, frames + late)
    streams = [pulses(0, 0, heights), pulses(0, 1, noise), pulses(3, 0, noise),
               pulses(1, 0, heights), pulses(2, 0, heights / 20),  # large crosstalk, after its primary
               pulses(1, 1, heights / 100), pulses(2, 1, heights)]  # and small, before it
    dastard.send([pulse for together in zip(*streams) for pulse in together])
    arrived(daemon, 14000)
    results = daemon.command("refit")["results"]
    assert [result["rate_hz"] for result in results] == pytest.approx([10] * 3, rel=0.02)


@pytest.mark.parametrize("numbers", [[0, 1, 2, 3], [1, 2, 11, 12]])
def test_a_map_file_places_pixels_as_dastard_does(connect, tmp_path, numbers):
    pixels = "".join(f"{n} {10 * n} 0 p{n}\n" for n in (1, 2, 3, 4))
    (tmp_path / "map.cfg").write_text("spacing: 10\n" + pixels)
    dastard, daemon = connect({"CHANNELNAMES": [f"chan{n}" for n in numbers]}, "--map", tmp_path / "map.cfg",
                              "--interval", 0.05)
    dastard.send([pulse for index in range(4) for pulse in few(index)])
    daemon.wait_result(numbers[-1], lambda result: True)
    assert daemon.command("overview")["channels"]["x"] == [10, 20, 30, 40]


def test_pausing_the_daemon_loses_no_source(start_daemon):
    daemon = start_daemon("--stale-after", 1.5)
    daemon.feed(records(T0 + np.arange(10) / 100, 1, 5899))
    daemon.process.send_signal(signal.SIGSTOP)
    time.sleep(2)
    daemon.process.send_signal(signal.SIGCONT)
    daemon.command("status")
    daemon.feed(records(T0 + 2 + np.arange(10) / 100, 1, 5899))
    alerts = daemon.command("alerts")
    assert alerts["active"] + alerts["recent"] == []
