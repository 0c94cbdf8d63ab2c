"""Steps: `scan`, `compare` across a change, and what the store keeps of them.

KALPHA_FULL_SIZE=1 runs the statistical tests on whole arrays; `-s` shows their figures.
"""
import os
import signal
import sqlite3

import numpy as np
import pytest

from harness import T0, mn_photons, records, wait_for
from pixels import Pixels, pulls, share_true

FULL_SIZE = bool(os.environ.get("KALPHA_FULL_SIZE"))
GAINS = [0, 0.15, -0.0005, 0, -0.086]  # the last puts K-beta where K-alpha was


def widths(step):
    return np.array([result["fwhm_ev"] for result in step["results"]], float)


def labels(reply):
    return [step["label"] for step in reply["steps"]]


def energies(rng, start_s, span_s, count, fwhm_ev, channels=(1,)):
    return np.sort(np.concatenate([
        records(start_s + rng.uniform(0.01, span_s - 0.01, count), channel, mn_photons(rng, count, fwhm_ev))
        for channel in channels]), order="time")


def in_range(events):
    return int(np.sum((events["energy"] >= 5860) & (events["energy"] < 5930)))


def play(daemon, steps, how, parts=4):
    """Feed (label, start, events) in step with the daemon, or all at once with the marks before or after."""
    for label, start_s, _ in steps if how == "marked_ahead" else []:
        daemon.command("mark", text=label, time=start_s)
    if how == "in_step":
        for label, _, events in steps:
            daemon.command("mark", text=label)
            for part in np.array_split(events, parts):
                daemon.feed(part)
                daemon.command("calibrate")
    else:
        daemon.feed(np.concatenate([events for _, _, events in steps]))
    for label, start_s, _ in steps if how == "marked_afterwards" else []:
        daemon.command("mark", text=label, time=start_s)


def bias_scan(rng, channels, photons, truths_ev):
    pixels, steps = Pixels(rng, channels), []
    for index, fwhm_ev in enumerate(truths_ev):
        pixels.change(GAINS[index % len(GAINS)] * rng.uniform(0.9, 1, channels))
        steps.append((f"bias {index}", pixels.time_s, pixels.run(photons, fwhm_ev)))
    return steps


def test_a_bias_scan_finds_each_pixels_best_step_at_any_speed_and_after_a_restart(start_daemon, rng):
    channels = 48 if FULL_SIZE else 8
    best = np.arange(channels) % 5
    truths_ev = np.where(np.arange(5)[:, None] == best, 2.5, 3.5)
    steps, found = bias_scan(rng, channels, 3000, truths_ev), {}
    for how in ("in_step", "marked_ahead", "marked_afterwards"):
        daemon = start_daemon("--window", 300, "--group-size", 4, "--stale-after", 600)
        play(daemon, steps, how, 60 if FULL_SIZE else 4)
        reply = daemon.command("scan")
        assert labels(reply) == [label for label, _, _ in steps]
        assert [step["open"] for step in reply["steps"]] == [False] * 4 + [True]
        found[how] = np.array([widths(step) for step in reply["steps"]])
        ok = np.mean([result["status"] == "ok" for step in reply["steps"] for result in step["results"]])
        right = np.mean([entry["label"] == f"bias {best[entry['channel']]}" for entry in reply["best"]])
        ratio = np.nanmedian(found[how] / truths_ev)
        print(f"{how}: {ok:.1%} ok, median {ratio:.4f} of the truth, best right for {right:.1%}, at most "
              f"{np.nanmax(np.abs(found[how] - found['in_step'])):.3f} eV from the first")
        assert ok >= 0.95 and abs(ratio - 1) < 0.02 and right >= 0.95
        assert np.nanmedian(np.abs(found[how] - found["in_step"])) < 0.01
        assert len(reply["best_columns"]) == channels // 4 and reply["best_array"]["channels"] == channels
        assert daemon.command("alerts")["active"] == []
        daemon.stop()
        daemon.start()
        again = daemon.command("scan")
        assert again["steps"][:4] == reply["steps"][:4]
        assert widths(again["steps"][4]) == pytest.approx(found[how][4], abs=0.02, nan_ok=True)
        assert [entry["label"] for entry in again["best"]] == [entry["label"] for entry in reply["best"]]
        daemon.stop()
    with sqlite3.connect(daemon.state_dir / "kalpha.db") as store:
        for table in ("step_histogram", "step_calibration"):
            assert store.execute(f"SELECT count(*) FROM {table}").fetchone()[0] >= 4 * channels


@pytest.mark.parametrize("how", ["in_step", "marked_ahead"])
def test_compare_sees_no_change_where_only_the_gain_moved(start_daemon, rng, how):
    channels, count = (8, 401) if FULL_SIZE else (12, 11)
    steps = bias_scan(rng, channels, 1000, np.full(count, 2.5))
    daemon = start_daemon()
    play(daemon, steps, how)
    replies = [daemon.command("compare", mark=label) for label, _, _ in steps[1:]]
    each = np.array([result["significance"] for reply in replies for result in reply["results"]], float)
    sums = np.array([reply["sum"]["significance"] for reply in replies])
    judged, each = np.isfinite(each).mean(), each[np.isfinite(each)]
    beyond = np.mean(np.abs(each) > 1.96)
    print(f"{how}: {judged:.2%} with a verdict; "
          f"{beyond:.1%} of {each.size} channels beyond 1.96 sigma, rms {each.std():.2f}; "
          f"{np.sum(np.abs(sums) > 3)} of {sums.size} sums beyond 3, rms {np.sqrt(np.mean(sums ** 2)):.2f}")
    assert judged >= 0.99 and 0.8 < each.std() < 1.2
    assert 0.03 <= beyond <= 0.08 if FULL_SIZE else beyond < 0.12
    assert np.mean([reply["sum"]["verdict"] != "no_clear_change" for reply in replies]) < 0.01


@pytest.mark.parametrize("gain", [0.0005, 0.01, 0.086, -0.15])
def test_numbers_are_back_within_200_photons_of_a_mark_with_no_alert(start_daemon, rng, gain):
    pixels = Pixels(rng, 48 if FULL_SIZE else 12)
    daemon = start_daemon("--interval", 0.05, "--group-size", 6, "--stale-after", 600)
    daemon.feed(pixels.run(2000, 2.5))
    daemon.settle()
    daemon.command("mark", text="new bias")
    pixels.change(gain)
    for _ in range(4):
        daemon.feed(pixels.run(50, 4))
        results = daemon.settle()
    print(f"{gain:+.2%}: {share_true(results, 4):.1%} true")
    assert share_true(results, 4) >= 0.9
    daemon.feed(pixels.run(3000, 4))
    reply = daemon.command("compare")
    assert (reply["mark"], reply["sum"]["verdict"]) == ("new bias", "worse")
    assert reply["sum"]["change_ev"] == pytest.approx(1.5, abs=0.2)
    daemon.settle()
    alerts = daemon.command("alerts")
    assert alerts["active"] == alerts["recent"] == []
    assert not any(mark["text"] == "gain step" for mark in daemon.command("history")["marks"])


@pytest.mark.threaded
def test_a_mark_that_changes_nothing_keeps_the_window(start_daemon, rng):
    pixels, daemon = Pixels(rng, 4), start_daemon()
    daemon.feed(pixels.run(2000))
    daemon.command("mark", text="helium filled")
    daemon.feed(pixels.run(500))
    assert all(result["counts"] > 2300 for result in daemon.command("refit")["results"])
    assert all(450 < result["counts"] < 510 for result in daemon.command("scan")["steps"][0]["results"])


@pytest.mark.parametrize("late_photons", [100, -100])
def test_a_mark_may_be_a_little_late_or_early(start_daemon, rng, late_photons):
    pixels, daemon = Pixels(rng, 6), start_daemon("--interval", 0.05)
    daemon.command("mark", text="old")
    daemon.feed(pixels.run(2000, 2.5))
    if late_photons < 0:
        daemon.command("mark", text="new")
        daemon.feed(pixels.run(-late_photons, 2.5))
    pixels.change(0.003)
    if late_photons > 0:
        daemon.feed(pixels.run(late_photons, 4))
        daemon.settle()
        daemon.command("mark", text="new")
    daemon.feed(pixels.run(2000, 4))
    old, new = daemon.command("scan")["steps"]
    assert share_true(old["results"], 2.5) > 0.8 and share_true(new["results"], 4) > 0.8
    daemon.settle()
    assert daemon.command("alerts")["active"] == []


def test_a_step_longer_than_the_log_keeps_all_its_pulses(start_daemon, rng):
    pixels, daemon = Pixels(rng, 1), start_daemon("--window", 60)
    daemon.command("mark", text="long")
    for _ in range(10):
        daemon.feed(pixels.run(3000))
        daemon.command("calibrate")
    while_open, = daemon.command("scan")["steps"][0]["results"]
    daemon.command("mark", text="next")
    closed, = daemon.command("scan")["steps"][0]["results"]
    for result in (while_open, closed):
        assert result["counts"] == pytest.approx(0.98 * 30000, rel=0.02) and abs(pulls([result], 2.5)[0]) < 3


@pytest.mark.threaded
def test_a_forgotten_mark_splits_a_closed_step(start_daemon, rng):
    steps = bias_scan(rng, 3, 1500, [2.5, 4, 3])
    daemon = start_daemon()
    daemon.feed(np.concatenate([events for _, _, events in steps]))
    for label, start_s, _ in (steps[0], steps[2], steps[1]):
        daemon.command("mark", text=label, time=start_s)
        daemon.command("scan")
    reply = daemon.command("scan")
    assert labels(reply) == ["bias 0", "bias 1", "bias 2"]
    for step, truth_ev in zip(reply["steps"], [2.5, 4, 3]):
        assert share_true(step["results"], truth_ev) > 0.6 and 1400 < step["results"][0]["counts"] < 1520


@pytest.mark.parametrize("how", ["in_step", "marked_ahead"])
@pytest.mark.threaded
def test_each_energy_is_in_one_step_and_gaps_are_in_none(start_daemon, rng, how):
    plan = [("A", 2.5), ("IGNORE", 9), ("B", 4), ("PAUSE", 9), ("A", 2.5)]
    steps = [(label, T0 + 103.5 * index, energies(rng, T0 + 103.5 * index, 103.5, 5000, fwhm_ev, (1, 2)))
             for index, (label, fwhm_ev) in enumerate(plan)]
    daemon = start_daemon("--window", 60)
    play(daemon, steps, how)
    counts = [in_range(events) for _, _, events in steps[::2]]
    for _ in range(2):
        reply = daemon.command("scan")
        assert labels(reply) == ["A", "B", "A"]
        assert [step["sum"]["counts"] for step in reply["steps"]] == counts
        daemon.stop()
        daemon.start()
    assert [(best["label"], best["tied"]) for best in reply["best"]] == [("A", [])] * 2
    pooled = daemon.command("scan", by_label=True, channels=[2])["steps"]
    assert [(step["label"], step["repeats"]) for step in pooled] == [("A", 2), ("B", 1)]
    assert pooled[0]["sum"]["counts"] == pooled[0]["results"][0]["counts"] == \
        sum(in_range(events[events["channel"] == 2]) for _, _, events in steps[::4])
    assert labels(daemon.command("scan", start_time=T0 + 250, end_time=T0 + 400)) == ["B"]

    last = daemon.command("compare")
    assert (last["before_label"], last["mark"], last["sum"]["verdict"]) == ("B", "A", "better")
    sides = daemon.command("compare", mark="B", by_label=True)["results"][1]
    assert sides["before"]["counts"] == pooled[0]["results"][0]["counts"]


@pytest.mark.threaded
def test_equal_steps_are_tied_and_an_open_one_says_how_long_it_needs(start_daemon, rng):
    daemon = start_daemon()
    play(daemon, [(f"{index}", T0 + 100 * index, energies(rng, T0 + 100 * index, 100, 1000, 2.5, range(20)))
                  for index in range(6)], "marked_ahead")
    reply = daemon.command("scan", precision_ev=0.05)
    least, expected = (np.mean([best[key] for best in reply["best"]])
                       for key in ("fwhm_ev", "expected_fwhm_ev"))
    assert least < 2.35 and abs(expected - 2.5) < 0.1
    assert np.mean([len(best["tied"]) for best in reply["best"]]) > 4
    assert np.mean([best["confidence"] for best in reply["best"]]) < 0.7
    wait_s = reply["steps"][-1]["seconds_to_precision"]
    daemon.feed(energies(rng, T0 + 600, wait_s, round(10 * wait_s), 2.5, range(20)))
    errors = [result["fwhm_err_ev"] for result in daemon.command("scan")["steps"][-1]["results"]]
    assert np.median(errors) == pytest.approx(0.05, rel=0.1)


@pytest.mark.threaded
def test_compare_says_truly_why_it_has_no_verdict(start_daemon, rng):
    daemon = start_daemon("--window", 60)

    def reason(**keys):
        reply = daemon.command("compare", **keys)
        assert reply["sum"]["verdict"] is None and reply["sum"]["reason"] in reply["results"][0]["reason"]
        return reply["sum"]["reason"]

    assert "no mark has been set" in daemon.ask("compare")["error"]["message"]
    daemon.command("mark", text="first")
    daemon.feed(energies(rng, T0, 100, 2000, 2.5))
    assert "no events came before" in reason()
    daemon.command("mark", text="second")
    daemon.feed(records(T0 + 100 + np.arange(30), 1, 5899.0))
    assert reason().startswith("after, there are 30 counts, and a fit needs 100")
    daemon.command("mark", text="to come", time=T0 + 5000)
    assert "not yet reached" in reason(mark="to come")
    daemon.feed(energies(rng, T0 + 130, 200, 4000, 2.5))
    assert "no longer kept" in reason(time=T0 + 50)
    assert "other bins" in reason(bin_width=0.3)
    assert daemon.command("compare")["sum"]["verdict"] == "no_clear_change"


@pytest.mark.threaded
def test_a_killed_daemon_keeps_its_closed_steps(start_daemon, rng):
    daemon = start_daemon()
    play(daemon, [(label, 0, energies(rng, T0 + 100 * index, 100, 1000, 2.5))
                  for index, label in enumerate("ABC")], "in_step")
    before = daemon.command("scan")["steps"]
    daemon.stop(signal.SIGKILL)
    daemon.start()
    after = daemon.command("scan")
    assert [step["results"] for step in after["steps"][:2]] == [step["results"] for step in before[:2]]
    assert labels(after) == ["A", "B", "C"]


@pytest.mark.threaded
def test_the_store_keeps_its_limit_and_says_what_it_has_thinned(start_daemon, rng):
    count, channels, limit_mb = (1000, 240, 64) if FULL_SIZE else (120, 24, 1)
    daemon = start_daemon("--history-limit", limit_mb, "--auto-model=off", "--window", 10)
    events = energies(rng, T0, 10, 150, 2.5, range(channels))
    for index in range(count):
        daemon.command("mark", text=f"step {index}")
        status = daemon.feed(events)
        events["time"] += 10 * 10**9
        assert status["store"]["bytes"] <= limit_mb * 1e6
    reply = daemon.command("scan")
    thinned = [len(step["thinned"]) for step in reply["steps"]]
    print(f"{len(thinned)} steps, {np.bincount(thinned)} with 0 to 3 parts thinned; "
          f"{status['store']['bytes']} bytes")
    assert reply["thinned"] and thinned == sorted(thinned, reverse=True)
    assert (thinned[0], thinned[-2]) == (3, 0)
    assert labels(reply) == [f"step {index}" for index in range(count - len(thinned), count)]
    assert len(thinned) + reply["steps_forgotten"] >= count
    assert all(step["sum"]["counts"] == in_range(events) for step in reply["steps"])
    assert all(len(step["results"]) == channels * (len(step["thinned"]) < 3) for step in reply["steps"])
    assert "thinned" in daemon.command("compare", mark=labels(reply)[2])["sum"]["reason"]
    assert daemon.command("compare")["sum"]["verdict"] == "no_clear_change"
    wait_for(lambda: daemon.command("status")["store"]["bytes"] <= limit_mb * 1e6)
