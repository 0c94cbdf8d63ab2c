"""Alerts, from events to the `alert/` topic."""
import numpy as np
import pytest

from harness import T0, mn_photons, records, wait_for

pytestmark = pytest.mark.threaded


class Array:
    """Channels at 10 counts/s each, in event time."""

    def __init__(self, start_daemon, rng, *flags):
        self.daemon = start_daemon("--interval", 0.02, "--stale-after", 600, *flags)
        self.alerts = self.daemon.subscribe("alert/")
        self.rng, self.time_s = rng, T0

    def run(self, span_s, fwhm_by_channel, step_s=100):
        for _ in range(span_s // step_s):
            count = 10 * step_s
            events = np.concatenate([
                records(self.time_s + self.rng.uniform(0, step_s, count), channel,
                        mn_photons(self.rng, count, fwhm))
                for channel, fwhm in fwhm_by_channel.items()])
            self.daemon.feed(np.sort(events, order="time"))
            self.time_s += step_s
            self.daemon.wait_result(next(iter(fwhm_by_channel)),
                                    lambda result: abs((result["end_time"] or 0) - self.time_s) < 2)

    def expect(self, state, kind, **fields):
        alert = self.alerts.wait()
        assert alert == {**alert, "state": state, "kind": kind, **fields}
        return alert

    def active(self):
        return [(alert["kind"], alert["channel"]) for alert in self.daemon.command("alerts")["active"]]


def test_a_step_raises_one_alert_which_survives_a_restart_and_clears(start_daemon, rng):
    array = Array(start_daemon, rng)
    array.run(3600, {1: 2.5, 2: 2.5}, step_s=400)
    assert array.active() == []
    array.run(500, {1: 2.5, 2: 3.5})
    array.expect("raised", "resolution_degraded", channel=2)
    array.run(800, {1: 2.5, 2: 3.5}, step_s=400)
    assert array.daemon.command("alerts")["recent"] == []
    array.daemon.stop()
    array.daemon.start()
    array.run(100, {1: 2.5, 2: 3.5})
    wait_for(lambda: array.active() == [("resolution_degraded", 2)])
    array.run(1200, {1: 2.5, 2: 2.5}, step_s=400)
    wait_for(lambda: array.active() == [])


def test_the_limit_can_be_set_while_running(start_daemon, rng):
    array = Array(start_daemon, rng)
    array.run(400, {1: 2.5, 2: 4.5}, step_s=400)
    array.daemon.command("configure", alert_fwhm=3.2)
    raised = array.expect("raised", "resolution_limit", channel=2)
    assert array.daemon.command("status")["alerts"] == 1
    assert array.daemon.command("overview")["alerts"] == [raised]
    array.run(800, {1: 2.5, 2: 2.5}, step_s=400)
    cleared = array.expect("cleared", "resolution_limit", id=raised["id"], raised_time=raised["time"])
    assert array.daemon.command("alerts")["recent"] == [cleared]


def test_a_silent_channel_is_reported_until_it_returns_or_is_disabled(start_daemon, rng):
    array = Array(start_daemon, rng)
    array.run(200, {1: 2.5, 2: 2.5, 3: 2.5})
    array.run(1200, {1: 2.5}, step_s=400)
    assert {array.expect("raised", "silent_channel")["channel"] for _ in range(2)} == {2, 3}
    array.run(100, {1: 2.5, 2: 2.5})
    array.expect("cleared", "silent_channel", channel=2)
    array.daemon.command("configure", disable=[3])
    array.expect("cleared", "silent_channel", channel=3)


@pytest.mark.parametrize("cause", ["reset", "clock_step"])
def test_a_channel_that_dies_as_its_window_is_emptied_is_still_missed(start_daemon, rng, cause):
    array = Array(start_daemon, rng)
    array.run(100, {1: 2.5, 2: 2.5})
    if cause == "reset":
        array.daemon.command("reset")
    else:
        array.time_s -= 86400
    array.run(100, {1: 2.5})
    assert array.alerts.wait(lambda alert: alert["kind"] == "silent_channel")["channel"] == 2


def test_a_reset_accepts_a_worse_resolution(start_daemon, rng):
    array = Array(start_daemon, rng)
    array.run(800, {1: 2.5}, step_s=400)
    array.run(400, {1: 5}, step_s=400)
    array.expect("raised", "resolution_degraded")
    array.daemon.command("reset")
    array.expect("cleared", "resolution_degraded")
    array.run(800, {1: 5}, step_s=400)
    assert array.active() == []


def test_a_pause_of_the_whole_source_silences_no_channel(start_daemon, rng):
    array = Array(start_daemon, rng)
    array.run(100, {1: 2.5, 2: 2.5})
    array.time_s += 200
    array.run(5, {1: 2.5}, step_s=5)
    array.run(100, {1: 2.5, 2: 2.5})
    alerts = array.daemon.command("alerts")
    assert alerts["active"] == alerts["recent"] == []


@pytest.mark.parametrize("failure", ["silent", "degraded"])
def test_a_whole_column_is_one_alert(start_daemon, rng, failure):
    array = Array(start_daemon, rng, "--group-size", 8)
    healthy = dict.fromkeys(range(1, 17), 2.5)
    array.run(1600, healthy, step_s=400)
    layout = array.daemon.command("overview")["channels"]
    members = [channel for channel, column in zip(layout["channel"], layout["column"]) if column == 1]
    failing = {channel: 3.8 if channel in members else 2.5 for channel in healthy
               if failure == "degraded" or channel not in members}
    array.run(500, failing, step_s=20)
    array.expect("raised", "column_failed", column=1, channel=None)
    array.run(800, healthy, step_s=400)
    array.expect("cleared", "column_failed", column=1)
    alerts = array.daemon.command("alerts")
    assert alerts["active"] == [] and len(alerts["recent"]) == 1


def test_a_lost_source_is_one_alert(start_daemon, rng):
    array = Array(start_daemon, rng)
    array.run(100, {1: 2.5, 2: 2.5})
    array.daemon.command("configure", stale_after=0.5)
    array.expect("raised", "source_lost", source=array.daemon.publisher.endpoint)
    assert array.active() == [("source_lost", None)]
    array.run(10, {1: 2.5, 2: 2.5}, step_s=10)
    array.expect("cleared", "source_lost")


def test_a_clock_step_raises_an_alert_and_leaves_a_mark(start_daemon, rng):
    array = Array(start_daemon, rng)
    array.run(100, {1: 2.5})
    array.time_s += 86400
    array.run(100, {1: 2.5})
    array.expect("raised", "clock_step")
    assert [mark["kind"] for mark in array.daemon.command("history")["marks"]] == ["clock"]
