"""The checkpoint through restarts and crashes, and stores that are damaged, newer, in use or full."""
import contextlib
import itertools
import json
import os
import resource
import signal
import sqlite3
import subprocess
import threading
import time

import numpy as np
import pytest
import zmq

from harness import KALPHAD, PATIENCE_S, ROOT, T0, free_endpoint, mn_photons, pack, records, wait_for

KILLS = int(os.environ.get("KALPHA_KILLS", 5))


def photons(rng, channels, each, start_s=0, span_s=100):
    count = channels * each
    return records(T0 + start_s + np.linspace(0, span_s, count, endpoint=False), np.arange(count) % channels,
                   mn_photons(rng, count, 2.5))


def active_kinds(daemon):
    return {alert["kind"] for alert in daemon.command("alerts")["active"]}


def start_beside(daemon):
    """Run another daemon on the same state, which must refuse to start. Returns what it says."""
    done = subprocess.run([KALPHAD, "--state-dir", daemon.state_dir, "--source", free_endpoint(), "--updates",
                           free_endpoint(), "--commands", free_endpoint(), "--http", "off"],
                          capture_output=True, text=True, timeout=PATIENCE_S)
    assert done.returncode == 1, done.stderr
    return done.stderr


@pytest.mark.threaded
def test_every_result_is_the_same_after_a_restart(start_daemon, rng):
    daemon = start_daemon("--interval", 0.05, "--stale-after", 600)
    daemon.command("configure", bin_width=0.5, disable=[2])
    daemon.feed(photons(rng, 4, 4000, span_s=900))
    energies = np.where(rng.random(6000) < 0.88, mn_photons(rng, 6000, 3), rng.normal(6490.4, 2.5, 6000))
    heights = 5000 * (energies.clip(1) / 5898.8) ** 0.9
    daemon.feed(records(T0 + np.linspace(900, 1000, 6000), 9, heights, 0, np.nan))
    daemon.wait_result(9, lambda result: result["fwhm_ev"])

    def snapshot():
        return daemon.settle(), daemon.command("calibrate")["calibrations"]
    results, calibrations = snapshot()
    settings = daemon.command("configure")["settings"]
    daemon.stop()
    daemon.start()
    again, calibrations_again = snapshot()
    assert daemon.command("configure")["settings"] == settings
    assert calibrations_again == calibrations
    assert len(again) == len(results) >= 4
    for before, after in zip(results, again):
        assert after["stale"] and not before["stale"]
        assert after == {**before, "stale": True}
    daemon.feed(photons(rng, 1, 10, start_s=1000, span_s=1))
    daemon.wait_result(0, lambda result: not result["stale"])


def test_a_state_with_other_bins_is_not_mixed_in(start_daemon, rng):
    daemon = start_daemon("--interval", 0.05)
    daemon.feed(photons(rng, 1, 5000))
    daemon.stop()
    daemon.flags += ["--range", "5865:5935"]  # as many bins, in other places
    daemon.start()
    daemon.feed(photons(rng, 1, 5000, start_s=100))
    result, = daemon.command("refit")["results"]
    assert result["status"] == "ok" and abs(result["fwhm_ev"] - 2.5) < 4 * result["fwhm_err_ev"]


def test_a_checkpoint_of_format_1_is_restored(start_daemon):
    daemon = start_daemon()
    daemon.stop()
    (daemon.state_dir / "kalpha.db").unlink()
    with contextlib.closing(sqlite3.connect(daemon.state_dir / "kalpha.db")) as store:
        for name in ("unit/store_format_1.sql", "system/checkpoint_format_1.sql"):
            store.executescript((ROOT / "tests" / name).read_text())
        store.commit()
    daemon.start()
    settings = daemon.command("configure")["settings"]
    assert (settings["bin_width"], settings["disabled"], settings["alert_fwhm"]) == (1, [5], 4)
    result = daemon.wait_result(1, lambda result: result["fwhm_ev"])
    assert result["counts"] == 2938 and result["fwhm_ev"] == pytest.approx(2.666, abs=0.01)
    calibration, = daemon.command("calibrate", channels=[2])["calibrations"]
    assert calibration["state"] == "user" and calibration["power"] == pytest.approx(0.9017, abs=1e-3)


def load_until_killed(daemon, rng, events, clock, limits, life_s):
    """Send events and settings while a timer kills the daemon.
    Returns when it died, the (time, events binned) seen, and the last setting answered and sent."""
    killed_at, seen, answered, sent = [], [], None, None
    timer = threading.Timer(life_s, lambda: (killed_at.append(time.monotonic()), daemon.process.kill()))

    def ask(**request):
        daemon.client.send_json(request)
        while not daemon.client.poll(20):
            if daemon.process.poll() is not None:
                return None
        reply = json.loads(daemon.client.recv())
        assert reply["ok"], reply
        return reply
    daemon.publisher.send(events[:1])
    timer.start()
    while status := ask(cmd="status"):
        seen.append((time.monotonic(), status["events"]["binned"]))
        events["time"] = T0 * 10**9 + next(clock) * 10**6
        with contextlib.suppress(zmq.Again):
            daemon.publisher.socket.send(pack(events, len(seen)), zmq.NOBLOCK)
        if rng.random() < 0.1:
            sent = next(limits)
            if not ask(cmd="configure", alert_fwhm=sent):
                break
            answered = sent
        time.sleep(0.005)
    timer.join()
    return killed_at[0], seen, answered, sent


@pytest.mark.timeout(300 + 10 * KILLS)
def test_kill_9_loses_no_setting_and_at_most_one_period(start_daemon, rng):
    """KALPHA_KILLS sets how often. The manual allows a quarter of the period for writing."""
    period_s = 4
    daemon = start_daemon("--checkpoint", period_s, "--interval", 0.1, "--window", 3600)
    events = photons(rng, 240, 2, span_s=0)
    events["energy"] = events["energy"].clip(5870, 5920)
    clock, limits = itertools.count(1), itertools.count(100)
    kept, setting, worst_s = 0, daemon.command("configure")["settings"]["alert_fwhm"], 0
    for kill in range(KILLS):
        life_s = period_s * rng.uniform(*((1, 1.75) if kill % 5 == 1 else (0, 0.4)))
        killed_at, seen, answered, sent = load_until_killed(daemon, rng, events, clock, limits, life_s)
        daemon.stop(signal.SIGKILL)
        daemon.start()
        status = daemon.command("status")
        assert status["store"]["state"] == "ok" and not list(daemon.state_dir.glob("*damaged*"))
        assert status["settings"]["alert_fwhm"] in (answered or setting, sent or setting)
        setting = status["settings"]["alert_fwhm"]
        before, kept = kept, sum(result["counts"] for result in daemon.command("refit")["results"])
        assert kept >= before
        worst_s = max([worst_s] + [killed_at - at for at, binned in seen if binned > kept - before])
        assert worst_s <= period_s
    print(f"{KILLS} kills; at most {worst_s:.2f} s missing, at a period of {period_s} s; {kept} events kept")


def test_a_damaged_store_is_set_aside_with_an_alert(start_daemon, rng):
    daemon = start_daemon()
    daemon.stop()
    damaged = rng.bytes(20000)
    (daemon.state_dir / "kalpha.db").write_bytes(damaged)
    daemon.start()
    aside, = daemon.state_dir.glob("kalpha.db.damaged-*Z")
    assert aside.read_bytes() == damaged and aside.name in daemon.log
    wait_for(lambda: "store_set_aside" in active_kinds(daemon))
    daemon.command("mark", text="the new store works")


def test_a_newer_store_is_refused_untouched(start_daemon):
    daemon = start_daemon()
    daemon.stop()
    with contextlib.closing(sqlite3.connect(daemon.state_dir / "kalpha.db")) as store:
        store.execute("PRAGMA user_version = 99")
    before = {path: path.read_bytes() for path in daemon.state_dir.iterdir()}
    assert "newer kalphad" in start_beside(daemon)
    assert {path: path.read_bytes() for path in daemon.state_dir.iterdir()} == before


def test_a_second_daemon_on_the_folder_is_refused(start_daemon):
    daemon = start_daemon()
    assert "in use by another kalphad" in start_beside(daemon)
    daemon.command("mark", text="the first is unharmed")


@pytest.mark.threaded
def test_a_full_disk_stops_storing_and_nothing_else(start_daemon, rng):
    daemon = start_daemon("--interval", 0.05, "--checkpoint", 0.2)
    unlimited = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (4096, unlimited[1]))
    daemon.feed(photons(rng, 2, 2000))
    wait_for(lambda: "store_failing" in active_kinds(daemon))
    assert daemon.command("status")["store"]["state"] == "failing"
    results = daemon.settle()
    assert all(result["fwhm_ev"] for result in results)
    settings = daemon.command("configure")["settings"]
    assert daemon.ask("configure", alert_fwhm=7)["error"]["code"] == "store_failed"
    assert daemon.command("configure")["settings"] == settings
    assert daemon.ask("mark", text="lost")["error"]["code"] == "store_failed"

    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, unlimited)
    wait_for(lambda: "store_failing" not in active_kinds(daemon))
    daemon.stop()
    daemon.start()
    assert [r["counts"] for r in daemon.settle()] == [r["counts"] for r in results]
    assert daemon.command("configure")["settings"] == settings
