"""Straight from DASTARD, with no calibration given."""
import numpy as np
import pytest

from fake_dastard import FakeDastard, pack_summaries
from harness import T0, mn_photons, records, wait_for

NAMES = {"CHANNELNAMES": ["err4101", "chan4101", "err4102", "chan4102"]}


@pytest.fixture(scope="module")
def measured(data):
    return np.genfromtxt(data / "real/mn_cu_raw.csv", delimiter=",", names=True)


def arrived(daemon, total):
    return daemon.wait_status(lambda status: status["events_received"] == total)


def iron_source(rng, count, fwhm_ev=3, gain=1, start_s=T0, span_s=200):
    """Times, baselines and heights under an iron-55 source."""
    k_beta = 6490.4 + 1.5 * rng.standard_cauchy(count) + rng.normal(0, fwhm_ev / 2.35482, count)
    energies = np.clip(np.where(rng.random(count) < 0.12, k_beta, mn_photons(rng, count, fwhm_ev)), 100,
                       20000)
    return start_s + np.arange(count) * span_s / count, rng.normal(5000, 1,
                                                                   count), gain * 3 * energies ** 0.88


def summaries(index, pulses, filtered=True):
    times_s, baselines, heights = pulses
    return pack_summaries(index, times_s, baselines, heights / 3, heights if filtered else None)


def few(index, start_s=T0):
    return pack_summaries(index, start_s + np.arange(10) / 10, 5000, 900)


@pytest.mark.parametrize("scale", [1, 0.2, 5])
@pytest.mark.parametrize("height, low_ev, high_ev", [("filt_value", 2.8, 3.3), ("pulse_rms", 4.0, 4.7)])
def test_the_measured_channel(connect, measured, scale, height, low_ev, high_ev):
    dastard, daemon = connect(NAMES, "--window", 3600)
    updates = daemon.subscribe("resolution/4102/")
    dastard.send(pack_summaries(3, measured["time"], measured["pretrig_mean"], scale * measured["pulse_rms"],
                                scale * measured["filt_value"] if height == "filt_value" else None))
    arrived(daemon, len(measured))
    result, = daemon.command("refit")["results"]
    assert (result["channel"], result["status"], result["height"]) == (4102, "ok", height)
    assert low_ev <= result["fwhm_ev"] <= high_ev and result["counts"] >= 1200
    assert 0 < result["cut_fraction"] < 0.1 and result["drift_ev"] > 1
    updates.wait(lambda update: update["fwhm_ev"] == result["fwhm_ev"])


def test_noise_and_a_bare_continuum_stay_uncalibrated_and_say_why(start_daemon, rng):
    daemon = start_daemon()
    for channel, heights in enumerate([rng.normal(40, 4, 9000), rng.exponential(4000, 9000)]):
        daemon.feed(records(T0 + np.arange(9000) / 90, channel, heights, rng.normal(5000, 1, 9000), np.nan))
    results, calibrations = daemon.command("refit")["results"], daemon.command("calibrate")["calibrations"]
    assert [result["status"] for result in results] == ["uncalibrated"] * 2
    assert all(result["hint"] == calibration["reason"] != "" for result,
               calibration in zip(results, calibrations))


def test_an_element_that_is_only_assumed_is_said_to_be(start_daemon, rng):
    daemon = start_daemon()
    times_s, baselines, heights = iron_source(rng, 600, fwhm_ev=4)
    daemon.feed(records(times_s, 1, heights, baselines, np.nan))
    assert "assumed" in daemon.command("refit")["results"][0]["hint"]
    daemon.command("configure", expect=["MnKAlpha"])
    result, = daemon.command("refit")["results"]
    assert (result["status"], result["hint"]) == ("ok", None)


@pytest.mark.threaded
def test_names_columns_the_map_and_labels_are_picked_up(connect):
    pixels = [{"X": 10 * n, "Y": -n, "Name": f"p{n}"} for n in range(4)]
    dastard, daemon = connect({
        "STATUS": {"Running": True,
                   "ChanGroups": [{"Firstchan": 1, "Nchan": 2}, {"Firstchan": 11, "Nchan": 2}]},
        "TESMAP": {"Spacing": 10, "Pixels": pixels}, "STATELABEL": "START",
        "CHANNELNAMES": [f"{kind}{n}" for n in (1, 2, 11, 12) for kind in ("err", "chan")]}, "--interval",
                              0.05)
    daemon.wait_status(lambda status: status["sources"][0]["numbering"] == "names")
    dastard.send([pulse for index in range(8) for pulse in few(index)])
    status = arrived(daemon, 80)
    assert (status["events"]["not_detector"], status["sources"][0]["running"]) == (40, True)
    daemon.wait_result(12, lambda result: True)
    channels = daemon.command("overview")["channels"]
    assert [channels[key] for key in ("channel", "column", "row", "x", "name")] == \
        [[1, 2, 11, 12], [0, 0, 1, 1], [0, 1, 0, 1], [0, 10, 20, 30], ["p0", "p1", "p2", "p3"]]
    assert {call["method"] for call in dastard.calls} == {"SourceControl.SendAllStatus"}

    dastard.tell("STATELABEL", "bias B")
    wait_for(lambda: {"bias B"} == {mark["text"] for mark in daemon.command("history")["marks"]})


@pytest.mark.threaded
def test_without_status_it_goes_by_index_until_the_names_come(connect, rng):
    dastard, daemon = connect(None, "--interval", 0.05)
    dastard.send(few(2) + summaries(3, iron_source(rng, 3000)))
    source, = arrived(daemon, 3010)["sources"]
    assert source["numbering"] == "index" and "by index" in source["note"]
    error_channel, before = daemon.command("refit")["results"]
    assert (error_channel["channel"], before["channel"], before["status"]) == (2, 3, "ok")

    dastard.open_status(NAMES)
    daemon.wait_status(lambda status: status["sources"][0]["numbering"] == "names")
    assert daemon.wait_result(4102, lambda result: True)["counts"] == before["counts"]
    assert daemon.command("status")["channels"] == 1


def test_it_survives_a_restart_with_other_channels(connect, cleanup):
    dastard, daemon = connect(NAMES)
    daemon.wait_status(lambda status: status["sources"][0]["numbering"] == "names")
    dastard.send(few(1) + few(3))
    arrived(daemon, 20)
    dastard.close()
    restarted = FakeDastard({"CHANNELNAMES": ["chan4102", "chan7"]}, dastard.base)
    cleanup.callback(restarted.close)
    daemon.wait_status(lambda status: status["channels"] == 1)
    restarted.send(few(0, T0 + 2) + few(1, T0 + 2))
    arrived(daemon, 40)
    assert [result["channel"] for result in daemon.command("refit")["results"]] == [7, 4102]


def test_projectors_loaded_in_a_run_start_the_channel_afresh(connect, rng):
    dastard, daemon = connect(NAMES)
    for start_s, fwhm_ev, filtered, height in [(T0, 5, False, "pulse_rms"),
                                               (T0 + 200, 2.5, True, "filt_value")]:
        dastard.send(summaries(3, iron_source(rng, 4000, fwhm_ev, start_s=start_s), filtered))
        arrived(daemon, dastard.sent)
        result, = daemon.command("refit")["results"]
        assert (result["height"], result["start_time"]) == (height, start_s)
        assert result["fwhm_ev"] == pytest.approx(fwhm_ev, abs=0.5)


def test_the_height_can_be_chosen(connect, rng):
    dastard, daemon = connect(NAMES, "--height", "pulse_rms")
    dastard.send(summaries(3, iron_source(rng, 200)))
    arrived(daemon, 200)
    assert daemon.command("refit")["results"][0]["height"] == "pulse_rms"


@pytest.mark.threaded
def test_a_gain_step_is_followed_and_announced(connect, rng):
    dastard, daemon = connect(NAMES, "--interval", 0.05)
    alerts, updates = daemon.subscribe("alert/"), daemon.subscribe("resolution/4102/")
    dastard.send(summaries(3, iron_source(rng, 4000)))
    updates.wait(lambda result: result["counts"] > 3000)
    dastard.send(summaries(3, iron_source(rng, 3000, gain=1.03, start_s=T0 + 200)))
    assert alerts.wait(lambda alert: alert["kind"] == "gain_step")["channel"] == 4102
    result = updates.wait(lambda result: result["fwhm_ev"] and result["end_time"] > T0 + 399)
    assert result["fwhm_ev"] == pytest.approx(3, abs=0.6) and result["start_time"] >= T0 + 199
    assert "gain step" in [mark["text"] for mark in daemon.command("history")["marks"]]


def test_the_trigger_rate_shows_the_loss(connect):
    dastard, daemon = connect(NAMES)
    daemon.wait_status(lambda status: status["sources"][0]["numbering"] == "names")
    dastard.send(pack_summaries(3, T0 + np.linspace(0, 1, 300), 5000, 900))
    arrived(daemon, 300)
    dastard.tell("TRIGGERRATE",
                 {"HiTime": "2023-11-14T22:13:21Z", "Duration": 10**9, "CountsSeen": [0, 0, 0, 400]})
    source, = daemon.wait_status(lambda status: status["sources"][0]["trigger_loss"] is not None)["sources"]
    assert source["trigger_loss"] == 0.25


def test_bad_summaries_and_status_are_named(connect):
    dastard, daemon = connect(NAMES)
    daemon.wait_status(lambda status: status["sources"][0]["numbering"] == "names")
    header, coefficients = pack_summaries(3, [T0], 5000, 900, [2700])[0]
    for number, (send, frames, cause) in enumerate([
            (dastard.summaries.send_raw, (header[:36], coefficients), "wrong length: 36 bytes, not 48"),
            (dastard.summaries.send_raw, (header, coefficients[:-4]), "multiple of 8"),
            (dastard.summaries.send_raw, (header,), "1 frame"),
            (dastard.tell, ("CHANNELNAMES", [1]), "CHANNELNAMES"),
            (dastard.tell, ("STATUS", b"{"), "STATUS")], 1):
        send(*frames)
        assert cause in \
            daemon.wait_status(lambda status: status["bad_messages"] == number)["sources"][0]["last_error"]
    dastard.send([(header, coefficients)])
    arrived(daemon, 1)
    assert daemon.command("refit")["results"][0]["channel"] == 4102


@pytest.mark.parametrize("offset, channels, conflicts", [("", [4102], 10), ("+10000", [4102, 14102], 0)])
def test_two_instruments_never_share_a_channel(connect, cleanup, offset, channels, conflicts):
    other = FakeDastard(NAMES)
    cleanup.callback(other.close)
    dastard, daemon = connect(NAMES, "--dastard", other.address + offset, "--stale-after", 600)
    daemon.wait_status(lambda status: all(source["numbering"] == "names" for source in status["sources"]))
    dastard.send(few(3))
    other.send(few(3))
    assert arrived(daemon, 20)["events"]["conflict"] == conflicts
    assert [result["channel"] for result in daemon.command("refit")["results"]] == channels


@pytest.mark.threaded
def test_calibrations_are_shown_loaded_set_and_relearned(start_daemon, rng):
    times_s, baselines, heights = iron_source(rng, 4000)
    events = records(times_s, 5, heights, baselines, np.nan)
    first, second = start_daemon(), start_daemon()
    first.feed(events)
    learned = first.command("calibrate")["calibrations"]
    result, = first.command("refit")["results"]
    assert (learned[0]["state"], result["height"]) == ("learned", "pulse_height")

    second.command("calibrate", calibrations=learned)
    assert second.feed(events[:90])["events"]["uncalibrated"] == 0

    points = [[3 * energy ** 0.88, energy + 2] for energy in (5000, 5898.8, 6490.4)]
    assert first.command("calibrate", channels=[5], points=points)["calibrations"][0]["state"] == "user"
    assert first.command("get")["results"][0]["peak_ev"] == pytest.approx(5900.8, abs=0.3)
    assert first.command("calibrate", relearn=True)["calibrations"][0]["state"] == "learned"
    assert first.command("refit")["results"][0]["fwhm_ev"] == pytest.approx(result["fwhm_ev"], abs=0.05)
