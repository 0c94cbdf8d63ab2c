"""A run's ordinary upsets: nothing is lost, no `ok` is far wrong, and the numbers are soon back."""
import numpy as np
import pytest

from harness import T0, mn_photons, records, wait_for
from pixels import Pixels, share_true


def calibrated(start_daemon, rng, channels=8, *flags):
    pixels, daemon = Pixels(rng, channels), start_daemon("--interval", 0.05, "--stale-after", 600, *flags)
    daemon.feed(pixels.run(2000))
    assert share_true(daemon.settle(), 2.5) > 0.8
    return pixels, daemon


def watch(daemon, events, parts):
    """Feed them in parts, and return the share of true numbers after each. No `ok` may be far wrong."""
    shares = []
    for part in np.array_split(events, parts):
        daemon.feed(part)
        share_true(daemon.command("get")["results"], 2.5)
        shares.append(share_true(daemon.settle(), 2.5))
    print(np.round(shares, 2))
    return shares


def alerts_of(daemon):
    reply = daemon.command("alerts")
    return [(alert["kind"], alert["channel"]) for alert in reply["active"] + reply["recent"]]


def counts(daemon):
    return np.array([result["counts"] for result in daemon.command("refit")["results"]])


def test_stray_triggers_do_not_hide_a_gain_step_which_is_one_alert(start_daemon, rng):
    pixels, daemon = calibrated(start_daemon, rng, 12, "--group-size", 4)
    watch(daemon, pixels.strays(200, 3 * 3600), 2)
    before = alerts_of(daemon)
    pixels.change(0.03)
    assert watch(daemon, pixels.run(500), 10)[-1] >= 0.9
    wait_for(lambda: ("gain_step", None) in alerts_of(daemon))
    assert [alert for alert in alerts_of(daemon) if alert not in before] == [("gain_step", None)]


@pytest.mark.threaded
def test_one_channels_gain_step_is_its_own_alert_until_it_is_marked(start_daemon, rng):
    pixels, daemon = calibrated(start_daemon, rng, 4)
    pixels.change(np.array([0, 0.02, 0, 0]))
    changed_s = pixels.time_s
    daemon.feed(pixels.run(400))
    assert wait_for(lambda: alerts_of(daemon)) == [("gain_step", 1)]
    daemon.command("mark", text="that was me", time=changed_s)
    daemon.feed(pixels.run(100))
    wait_for(lambda: daemon.command("alerts")["active"] == [])


@pytest.mark.parametrize("settling_s, rate_hz", [(300, 10), (75, 10), (300, 2)])
@pytest.mark.parametrize("marked", [False, True])
def test_a_settling_gain_is_followed_or_flagged(start_daemon, rng, settling_s, rate_hz, marked):
    pixels, daemon = calibrated(start_daemon, rng)
    daemon.feed(pixels.strays(20, 3 * 3600))
    if marked:
        daemon.command("mark", text="cold again")
    pixels.change(0.03)
    pixels.rate_hz = rate_hz
    events = pixels.run(3000, settling=lambda elapsed_s: 0.01 * np.exp(-elapsed_s / settling_s))
    shares = watch(daemon, events, 18)
    assert min(shares[2:]) >= 0.75
    if marked:
        daemon.command("mark", text="later")
        assert share_true(daemon.command("scan")["steps"][0]["results"], 2.5) >= 0.75


@pytest.mark.parametrize("back_s", [8, 5000])
def test_a_clock_that_steps_back_keeps_the_calibrations_and_the_step(start_daemon, rng, back_s):
    pixels, daemon = calibrated(start_daemon, rng)
    daemon.command("mark", text="A")
    daemon.feed(pixels.run(1000))
    before = counts(daemon)
    pixels.time_s -= back_s
    status = daemon.feed(pixels.run(20))
    assert status["clock_steps"] == 1
    assert {entry["state"] for entry in daemon.command("calibrate")["calibrations"]} == {"learned"}
    assert watch(daemon, pixels.run(300), 2)[-1] > 0.8
    assert counts(daemon) == pytest.approx(before * (back_s == 8) + 314, rel=0.05)
    daemon.command("mark", text="B")
    daemon.feed(pixels.run(500))
    steps = daemon.command("scan")["steps"]
    assert [step["sum"]["counts"] / 8 for step in steps] == pytest.approx([1295, 490], rel=0.03)


@pytest.mark.parametrize("off_s, odd, disabled", [(3600, 3, False), (3600, 3, True), (-3600, 3, False),
                                                  (100, 3, False), (-100, 3, False), (3600, 0, False),
                                                  (100, 0, False)])
@pytest.mark.threaded
def test_one_channels_wrong_clock_harms_no_other(start_daemon, rng, off_s, odd, disabled):
    daemon = start_daemon("--interval", 0.02, "--stale-after", 600)
    daemon.command("configure", disable=[odd] if disabled else [])
    for turn in range(50):
        for channel in range(8):
            times_s = T0 + off_s * (channel == odd) + 4 * turn + np.arange(40) / 10
            daemon.publisher.send(records(times_s, channel, mn_photons(rng, 40, 2.5).clip(5861, 5929)))
        if turn == 24:
            daemon.wait_status(lambda status: status["events_received"] == daemon.publisher.sent)
            daemon.command("mark", text="half")
    status = daemon.wait_status(lambda status: status["events_received"] == daemon.publisher.sent)
    assert [result["counts"] for result in daemon.settle()] == [2000] * (8 - disabled)
    assert status["sources"][0]["time"] == pytest.approx(T0 + 200, abs=1)
    assert [result["counts"] for result in daemon.command("scan")["steps"][0]["results"]
            if result["channel"] != odd] == [1000] * 7
    assert [alert for alert in alerts_of(daemon) if odd or alert[0] != "clock_step"] == []


@pytest.mark.parametrize("step_s", [10000, -10000])
@pytest.mark.threaded
def test_a_clock_step_is_followed_when_channels_come_in_turn(start_daemon, step_s):
    daemon = start_daemon()
    for start_s in (T0, T0 + 4, T0 + step_s, T0 + step_s + 4):
        for channel in range(8):
            status = daemon.feed(records(start_s + np.arange(40) / 10, channel, 5899.0))
    assert status["clock_steps"] == 1 and list(counts(daemon)) == [80] * 8


@pytest.mark.parametrize("change", ["load", "point", "expect"])
@pytest.mark.threaded
def test_a_restored_window_outlasts_a_change_of_calibration(start_daemon, rng, change):
    pixels, daemon = calibrated(start_daemon, rng, 2)
    daemon.stop()
    daemon.start()
    daemon.feed(pixels.run(20))
    before, calibrations = counts(daemon), daemon.command("calibrate")["calibrations"]
    if change == "load":
        daemon.command("calibrate", calibrations=calibrations)
    elif change == "expect":
        daemon.command("configure", expect=["Mn"])
    for entry in calibrations if change == "point" else []:
        daemon.command("calibrate", channels=[entry["channel"]],
                       points=[[line["height"], line["energy_ev"] + 2] for line in entry["lines"]])
    assert counts(daemon) == pytest.approx(before, rel=0.01)
    assert watch(daemon, pixels.run(2400), 3) == [1] * 3
    assert counts(daemon) == pytest.approx(before + 2350, rel=0.02)


def test_compare_reaches_back_past_the_window_while_the_pulses_are_kept(start_daemon, rng):
    pixels, daemon = calibrated(start_daemon, rng, 4)
    changed_s = pixels.time_s
    pixels.change(0.02)
    daemon.feed(pixels.run(7000, 3.5))
    by_time = daemon.command("compare", time=changed_s)
    daemon.command("mark", text="bias", time=changed_s)
    for reply in (by_time, daemon.command("compare"), daemon.command("compare", span_s=150)):
        assert reply["sum"]["verdict"] == "worse"
        assert share_true([result["before"] for result in reply["results"]], 2.5) >= 0.75
