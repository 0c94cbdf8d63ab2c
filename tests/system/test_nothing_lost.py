"""What users set, and what the daemon stored, through the things that used to take it in silence."""
import resource
import shutil
import signal
import threading

import numpy as np
import pytest

from harness import PATIENCE_S, T0, records, wait_for
from test_checkpoint import active_kinds, photons, start_beside
from test_dastard import NAMES, arrived, few, iron_source, summaries
from test_dastard_guest import let_run, source_with

POINTS = [[3 * energy ** 0.88, energy] for energy in (5000, 5898.8, 6490.4)]


def delete(pattern):
    return lambda folder: [path.unlink() for path in folder.glob(pattern)]


def truncate(pattern):
    return lambda folder: [path.write_bytes(b"") for path in folder.glob(pattern)]


def counts(daemon):
    return [result["counts"] for result in daemon.command("refit")["results"]]


def notes(daemon):
    return [mark["text"] for mark in daemon.command("history")["marks"]]


HARMS = {"folder": shutil.rmtree, "all deleted": delete("*"), "file deleted": delete("*.db"),
         "log deleted": delete("*-wal"), "all truncated": truncate("*"), "file truncated": truncate("*.db"),
         "log truncated": truncate("*-wal"), "index truncated": truncate("*-shm")}


@pytest.mark.threaded
@pytest.mark.parametrize("harm", HARMS)
def test_a_store_that_is_taken_away_is_noticed_and_made_afresh(start_daemon, rng, harm):
    daemon = start_daemon("--checkpoint", 0.1)
    daemon.feed(photons(rng, 2, 500))
    daemon.command("configure", disable=[7])
    daemon.command("mark", text="before")
    HARMS[harm](daemon.state_dir)
    daemon.command("mark", text="after")
    daemon.command("configure", alert_fwhm=7)
    wait_for(lambda: active_kinds(daemon) == {"store_set_aside"})
    assert "in use by another" in start_beside(daemon)
    before = counts(daemon), daemon.command("configure")["settings"]
    daemon.stop()
    daemon.start()
    assert (counts(daemon), daemon.command("configure")["settings"]) == before
    assert notes(daemon)[-1] == "after"
    assert "before" in notes(daemon) or harm not in ("log deleted", "index truncated")


def test_an_idle_daemon_notices_and_so_does_one_that_is_stopping(start_daemon, rng):
    daemon = start_daemon("--checkpoint", 3600, "--stale-after", 600)
    shutil.rmtree(daemon.state_dir)
    wait_for(lambda: "store_set_aside" in active_kinds(daemon))
    daemon.feed(photons(rng, 2, 500))
    before = counts(daemon)
    daemon.stop()
    daemon.start()
    shutil.rmtree(daemon.state_dir)
    daemon.stop()
    daemon.start()
    assert counts(daemon) == before


def test_truncation_in_the_middle_of_a_write_does_not_kill_it(start_daemon, rng):
    daemon = start_daemon("--checkpoint", 0.05, "--interval", 0.02)
    done = threading.Event()

    def keep_truncating():
        while not done.wait(0.003):
            truncate("kalpha.db-shm")(daemon.state_dir)
    (thread := threading.Thread(target=keep_truncating)).start()
    try:
        for number in range(60):
            daemon.ask("mark", text=f"mark {number}")
    finally:
        done.set()
        thread.join()
    wait_for(lambda: daemon.ask("configure", alert_fwhm=7)["ok"])
    daemon.stop()
    daemon.start()
    assert daemon.command("configure")["settings"]["alert_fwhm"] == 7


def test_a_last_checkpoint_that_fails_is_an_error(start_daemon, rng):
    daemon = start_daemon("--checkpoint", 3600)
    daemon.feed(photons(rng, 2, 500))
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (4096, 4096))
    daemon.client.close()
    daemon.process.send_signal(signal.SIGTERM)
    assert daemon.process.wait(PATIENCE_S) == 1 and "the last checkpoint failed" in daemon.log


def test_going_back_to_the_flags_line_brings_back_their_range_and_bins(start_daemon):
    daemon = start_daemon("--range", "5870:5920", "--bin-width", 0.5, "--hold", "background_per_ev=0")
    settings = daemon.command("configure", window=300)["settings"]
    daemon.command("configure", line="CuKAlpha", bin_width=1)
    assert daemon.command("configure", line="MnKAlpha")["settings"] == settings
    daemon.stop()
    daemon.start()
    assert daemon.command("configure")["settings"] == settings


def users(daemon):
    """The channels that have a calibration of the user's."""
    calibrations = daemon.command("calibrate")["calibrations"]
    return [each["channel"] for each in calibrations if each["state"] == "user"]


def restart(daemon, *flags):
    daemon.stop()
    daemon.flags += flags
    daemon.start()


def test_a_users_calibration_outlasts_other_channel_numbers(connect, rng):
    dastard, daemon = connect(NAMES, "--interval", 0.05)
    updates = daemon.subscribe("array/")
    dastard.send(few(3))
    arrived(daemon, 10)
    daemon.command("calibrate", channels=[4102], points=POINTS)
    dastard.tell("CHANNELNAMES", ["chan1", "chan2", "chan3", "chan4"])
    daemon.wait_result(4102, lambda result: result["stale"])
    dastard.send(summaries(3, iron_source(rng, 2000, start_s=T0 + 1)))
    assert updates.wait(lambda array: array["yield"] == 1)["channels"] == 1
    restart(daemon)
    dastard.tell("CHANNELNAMES", NAMES["CHANNELNAMES"])
    daemon.wait_status(lambda status: status["channels"] == 1)
    assert users(daemon) == [4102]


def test_a_users_calibration_outlasts_a_spell_without_projectors(connect, rng):
    dastard, daemon = connect(NAMES)

    def send(filtered, start_s):
        total = daemon.command("status")["events_received"] + 10
        dastard.send(summaries(3, iron_source(rng, 10, start_s=T0 + start_s, span_s=1), filtered))
        arrived(daemon, total)
        return users(daemon)
    send(True, 0)
    daemon.command("calibrate", channels=[4102], points=POINTS)
    assert send(False, 1) == []
    restart(daemon)
    dastard.summaries.awaited = 1
    assert send(True, 2) == [4102] and send(False, 3) == []
    daemon.command("calibrate", relearn=True)
    assert send(True, 4) == []


@pytest.mark.parametrize("given_first, expected", [(True, [3]), (False, [4102])])
def test_a_users_calibration_stays_with_what_they_meant_when_names_come(connect, given_first, expected):
    dastard, daemon = connect(None)
    if given_first:
        daemon.command("calibrate", channels=[3], points=POINTS)
    dastard.send(few(3))
    arrived(daemon, 10)
    if not given_first:
        daemon.command("calibrate", channels=[3], points=POINTS)
    dastard.open_status(NAMES)
    source_with(daemon, numbering="names")
    assert users(daemon) == expected


def test_a_users_calibration_outlasts_a_run_on_other_channels(start_daemon):
    daemon = start_daemon()
    daemon.command("calibrate", channels=[1, 2], points=POINTS)
    restart(daemon, "--channels", "2")
    daemon.command("reset", channels=[2], forget=True)
    daemon.flags = []
    restart(daemon)
    daemon.feed(records(T0, [1, 2], 6000, 5000, np.nan))
    assert users(daemon) == [1]


def test_pulses_are_no_longer_uncalibrated_once_they_are_counted(start_daemon, rng):
    daemon = start_daemon()
    times_s, baselines, heights = iron_source(rng, 3000)
    daemon.feed(records(times_s, 1, heights, baselines, np.nan))
    result, = daemon.command("refit")["results"]
    fates = daemon.command("status")["events"]
    assert (fates["uncalibrated"], sum(fates.values())) == (0, 3000)
    assert fates["binned"] == pytest.approx(result["counts"], rel=0.02)


def test_pulses_that_an_early_calibration_cut_are_no_longer_cut_once_they_are_counted(start_daemon, rng):
    daemon = start_daemon()
    times_s, baselines, heights = iron_source(rng, 4000)
    events = records(times_s, 1, heights, baselines + np.clip(times_s - T0 - 20, 0, None) / 3, np.nan)
    daemon.feed(events[:400])
    daemon.command("refit")
    daemon.feed(events[400:])
    result, = daemon.command("refit")["results"]
    status = daemon.command("status")
    assert status["events_on_arrival"]["cut"] > status["events"]["cut"] + 50
    assert sum(status["events"].values()) == 4000
    assert status["events"]["cut"] == pytest.approx(4000 * result["cut_fraction"], abs=10)


@pytest.mark.parametrize("start_s", [100, -5000], ids=["going on", "clock set back"])
def test_renumbered_channels_leave_the_yield(start_daemon, rng, start_s):
    daemon = start_daemon("--interval", 0.05, "--window", 100, "--stale-after", 600)
    updates = daemon.subscribe("array/")
    daemon.feed(photons(rng, 4, 2000))
    renumbered = photons(rng, 4, 4000, start_s, 200)
    renumbered["channel"] += 100
    daemon.feed(renumbered)
    daemon.wait_status(lambda status: status["channels"] == 4)
    assert updates.wait(lambda array: array["channels"] == 4 and array["time"] == pytest.approx(
        T0 + start_s + 200, abs=1))["yield"] >= 0.75


def test_dead_channels_still_count_against_the_yield(start_daemon, rng):
    daemon = start_daemon("--interval", 0.05, "--window", 100, "--stale-after", 600)
    daemon.feed(photons(rng, 8, 500))
    daemon.feed(photons(rng, 4, 1000, 100, 200))
    daemon.feed(records(T0 + 300, 99, 5899))  # one that seldom triggers
    let_run(daemon, 2.5)
    assert daemon.command("status")["channels"] == 9
