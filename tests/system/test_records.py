"""Whole records, live: `kalphad --dastard HOST --records`."""
import csv
import io
import statistics
import struct

import numpy as np
import pytest

from clients import package
from fake_dastard import FakeDastard
from harness import T0, Publisher, free_port, kalpha, parse, wait_for
from pulse_records import PERIOD_S, Detector, read_ljh

NAMES = {"STATUS": {"Running": True, "ChanGroups": [{"Firstchan": 1, "Nchan": 3}]},
         "CHANNELNAMES": ["chan1", "chan2", "chan3"]}


@pytest.fixture(scope="module")
def detector():
    return Detector.simulated(np.random.default_rng(1))


@pytest.fixture
def rig(start_daemon, cleanup):
    """Start a DASTARD with a port for records, and a kalphad with these flags that takes them."""
    def made(*flags, status=NAMES):
        dastard = FakeDastard(status)
        cleanup.callback(dastard.close)
        dastard.records = Publisher(f"tcp://127.0.0.1:{dastard.base + 2}")
        cleanup.callback(dastard.records.close)
        return dastard, start_daemon("--dastard", dastard.address, "--records", "--interval", 0.2, *flags)
    return made


def send(dastard, daemon, messages):
    """Returns the source's status, once all have been through the filter or are held by it."""
    seen = daemon.command("status")["events_received"] + len(messages)
    for frames in messages:
        dastard.records.send_raw(*frames)
    return daemon.wait_status(lambda status: status["events_received"] == seen and
                              not status["sources"][0]["queued_bytes"])["sources"][0]


def settled(daemon, channel, counts):
    daemon.wait_result(channel, lambda result: result["counts"] >= counts)
    return next(result for result in daemon.settle() if result["channel"] == channel)


def test_live_records_give_the_ideal_filter_s_number(data, rig, rng, tmp_path):
    measured = Detector(read_ljh(data / "records/20230626_run0000_chan4102.ljh").ravel().astype(float))
    records = measured.iron_55(rng, 3000, pile_up=0.02)
    ideal = parse(kalpha("fit", "--json", measured.save_ideal(records, tmp_path / "ideal.csv")).stdout)
    dastard, daemon = rig()
    source = send(dastard, daemon, records.messages(index=1))
    result = settled(daemon, 2, 0.99 * ideal["counts"])
    assert (result["status"], result["height"]) == ("ok", "own_filter")
    assert 0.96 < result["fwhm_ev"] / ideal["fwhm_ev"] < 1.05
    assert result["predicted_fwhm_ev"] == pytest.approx(measured.ideal_filter()[1], rel=0.1)
    assert result["cut_fraction"] == pytest.approx(0.02, abs=0.01)
    assert sum(source["records"].values()) == len(records) and source["records_lost"] == 0
    assert not dastard.summaries.socket.poll(0)  # nobody asked for summaries as well

    shown = daemon.command("filter", channel=2)
    assert shown["predicted_fwhm_ev"] == result["predicted_fwhm_ev"]
    assert daemon.command("overview")["channels"]["predicted_fwhm_ev"] == [result["predicted_fwhm_ev"]]
    assert shown["average_pulse"] == pytest.approx(measured.shape(np.linspace(0, 1, 99)).mean(0), abs=90)
    assert shown["frequency_hz"][-1] == pytest.approx(0.5 / PERIOD_S)
    variance = np.mean([np.var(piece) for piece in np.split(measured.noise, 610)])
    assert sum(shown["noise_psd"]) * shown["frequency_hz"][0] == pytest.approx(variance, rel=0.05)
    assert any(abs(line["frequency_hz"] - 5600) < 250 for line in shown["noise_lines"])
    assert (shown["state"], shown["learned_from"]["noise"]) == ("ready", "residuals")

    link = ("--commands", daemon.commands)
    assert f"predicted FWHM   {shown['predicted_fwhm_ev']:.2f} eV" in kalpha("filter", 2, *link).stdout
    rows = list(csv.DictReader(io.StringIO(kalpha("filter", 2, "--csv", *link).stdout)))
    assert [float(row["average_pulse"]) for row in rows] == shown["average_pulse"]
    assert "predicted" in kalpha("get", *link).stdout
    assert "one channel" in kalpha("filter", "1-2", *link, status=2).stderr


def test_a_channel_says_what_it_waits_for(detector, rig, rng):
    dastard, daemon = rig()
    noise_run = detector.record(rng, np.zeros(700))
    send(dastard, daemon, detector.iron_55(rng, 20).messages(0) + noise_run.messages(1))
    assert daemon.wait_result(1, lambda r: "enough records" in r["hint"])["status"] == "uncalibrated"
    assert daemon.wait_result(2, lambda r: "noise run" in r["hint"])["status"] == "uncalibrated"
    shown = daemon.command("filter", channel=1)
    assert (shown["state"], shown["average_pulse"], shown["records"]["held"]) == ("learning", None, 22)
    assert "enough records" in kalpha("filter", 1, "--commands", daemon.commands).stdout
    assert daemon.ask("filter", channel=3)["error"]["code"] == "unknown_channel"

    send(dastard, daemon, detector.iron_55(rng, 600, start_s=T0 + 40).messages(1))
    assert settled(daemon, 2, 560)["status"] == "ok"
    assert daemon.command("filter", channel=2)["learned_from"]["noise"] == "empty_records"


def test_bad_messages_are_named_and_cost_nothing(detector, rig, rng):
    dastard, daemon = rig()
    header, samples = detector.iron_55(rng, 1).messages()[0]
    for count, (frames, complaint) in enumerate([
            ((header[:-1], samples), "header of the wrong length: 35 bytes"),
            ((header, samples[:-2]), "wrong length: 1998 bytes, where its header says 1000 samples"),
            ((header[:3] + b"\x05" + header[4:], samples), "sample type 5"),
            ((header[:2] + b"\x01" + header[3:], samples), "version 1"),
            ((header[:8] + struct.pack("<I", 20000) + header[12:], bytes(40000)), "limits are 1 and 16384"),
            ((header,), "1 frame")], 1):
        dastard.records.send_raw(*frames)
        status = daemon.wait_status(lambda status: status["sources"][0]["bad_messages"] == count)
        assert complaint in status["sources"][0]["last_error"]
    records = detector.iron_55(rng, 500)
    records.samples = 4000 - records.samples  # negative pulses, through zero
    send(dastard, daemon, records.messages(signed=True))
    assert settled(daemon, 1, 460)["status"] == "ok"


def test_only_the_share_is_asked_for(rig):
    names = [f"{kind}{number}" for number in range(1, 1500) for kind in ("err", "chan")]
    dastard, _ = rig("--channels", "2-1300", status={**NAMES, "CHANNELNAMES": names})
    topics = {dastard.records.socket.recv() for _ in range(1299)}
    assert topics == {struct.pack("<BH", 1, 2 * number - 1) for number in range(2, 1301)}
    assert not dastard.records.socket.poll(100)


def test_the_filter_outlives_a_restart(detector, rig, rng):
    dastard, daemon = rig()
    records = detector.iron_55(rng, 1200)
    send(dastard, daemon, records[:1300].messages())
    before, shown = settled(daemon, 1, 1000), daemon.command("filter", channel=1)
    daemon.stop()
    daemon.start()
    again = daemon.command("filter", channel=1)
    assert [again[key] for key in ("weights", "noise_psd", "predicted_fwhm_ev")] == \
        [shown[key] for key in ("weights", "noise_psd", "predicted_fwhm_ev")]
    dastard.records.awaited = 1
    send(dastard, daemon, records[1300:].messages())  # too few to learn from
    assert daemon.wait_result(1, lambda result: result["counts"] > before["counts"] + 60)["status"] == "ok"
    assert daemon.command("filter", channel=1)["filters_learned"] == 0


@pytest.mark.threaded
@pytest.mark.parametrize("marked", [True, False])
def test_a_new_bias_gets_a_new_filter_and_a_new_calibration(detector, rig, rng, marked):
    """The gain stays, so nothing but the new filter could tell the calibration to start again."""
    slow = Detector(2 * detector.noise, decay=1.3 * detector.decay)
    dastard, daemon = rig()
    first = detector.iron_55(rng, 2000)
    send(dastard, daemon, first.messages())
    settled(daemon, 1, 1900)
    if marked:
        daemon.command("mark", text="new bias")
    send(dastard, daemon, slow.iron_55(rng, 2000, start_s=first.times_s[-1] + 0.01).messages())
    truths = [one.ideal_filter()[1] for one in (detector, slow)]
    daemon.wait_result(1, lambda result: (result["predicted_fwhm_ev"] or 0) > 0.9 * truths[1])
    result = settled(daemon, 1, 1880)
    assert result["counts"] < 2000 and abs(result["fwhm_ev"] - truths[1]) < 3 * result["fwhm_err_ev"]
    assert daemon.command("filter", channel=1)["filters_learned"] == 2
    if marked:
        change, = daemon.command("compare", mark="new bias")["results"]
        assert change["verdict"] == "worse"
        for side, truth in zip(("before", "after"), truths):
            assert change[side]["counts"] > 1880
            assert abs(change[side]["fwhm_ev"] - truth) < 3 * change[side]["fwhm_err_ev"]


def test_the_filter_turns_to_the_followed_line(detector, rig, rng):
    dastard, daemon = rig()
    messages = Detector(detector.noise, lengthening=1.2).iron_55(rng, 800, copper=1700).messages()
    send(dastard, daemon, messages[:590])  # as many as are kept
    wait_for(lambda: daemon.command("filter", channel=1)["filters_learned"] == 2)
    send(dastard, daemon, messages[590:])
    assert settled(daemon, 1, 760)["status"] == "ok"
    assert daemon.command("filter", channel=1)["learned_from"]["height"] == \
        pytest.approx(detector.shape().max(), rel=0.02)
    assert sum(daemon.command("status")["events"].values()) == len(messages)


def test_a_slow_channel_s_held_records_do_not_move_the_clock(detector, rig, rng):
    dastard, daemon = rig("--window", 60)
    fast, slow = detector.iron_55(rng, 2600, rate_hz=10), detector.iron_55(rng, 220, rate_hz=1)
    messages = fast.messages(0) + slow.messages(1)
    source = send(dastard, daemon, [messages[i] for i in np.argsort(np.r_[fast.times_s, slow.times_s])])
    wait_for(lambda: daemon.command("filter", channel=2)["state"] == "ready")
    assert settled(daemon, 1, 400)["status"] == "ok"
    assert source["clock_steps"] == daemon.command("status")["sources"][0]["clock_steps"] == 0
    assert not [alert for alert in daemon.command("alerts")["active"] if "clock" in alert["kind"]]


@pytest.mark.threaded
def test_a_simulated_array_reaches_its_ideal_resolution(start_daemon, tmp_path):
    def run(seconds):
        address = f"127.0.0.1:{free_port(5)}"
        daemon = start_daemon("--dastard", address, "--records", "--interval", 0.2)
        sent = kalpha("sim", "--dastard", address, "--channels", 16, "--uniform", "--rate", 26,
                      "--speed", "max", "--seconds", seconds).stderr.split()[-2]
        daemon.wait_status(lambda status: sum(status["sources"][0]["records"].values()) == int(sent))
        return daemon.settle()
    early, late = run(25), run(100)
    assert statistics.median(result["counts"] for result in early) < 520
    assert sum(result["status"] == "ok" for result in early) >= 15
    assert statistics.mean(result["fwhm_ev"] for result in late) == pytest.approx(2.5, rel=0.05)
    assert statistics.median(result["predicted_fwhm_ev"] for result in late) == pytest.approx(2.5, rel=0.05)


def test_results_from_pulse_rms_point_to_records(start_daemon):
    daemon = start_daemon("--dastard", address := f"127.0.0.1:{free_port(5)}", "--interval", 0.2)
    kalpha("sim", "--dastard", address, "--no-projectors", "--channels", 1, "--speed", "max", "--seconds", 40)
    assert any("--records" in hint for hint in daemon.wait_result(1, lambda r: r["fwhm_ev"])["hints"])
    assert "--records" in daemon.ask("filter", channel=1)["error"]["message"]


def test_the_python_client_shows_a_filter(detector, rig, rng):
    dastard, daemon = rig()
    send(dastard, daemon, detector.iron_55(rng, 300).messages(2))
    with package.Client(daemon.commands) as client:
        assert len(wait_for(lambda: client.filter(3)["average_pulse"])) == detector.length


def test_the_dashboard_shows_and_maps_the_prediction(detector, rig, browser, rng):
    dastard, daemon = rig("--stale-after", 3600)
    noisy = Detector(1.8 * detector.noise).iron_55(rng, 2000, rate_hz=45)
    send(dastard, daemon, detector.iron_55(rng, 900).messages(0) + noisy.messages(1))
    results = settled(daemon, 1, 850), settled(daemon, 2, 1850)
    for result in results:
        browser.open(daemon, f"#channel={result['channel']}")
        browser.wait_text("#filter summary", f"{result['predicted_fwhm_ev']:.2f} eV from noise alone")
        browser.wait_text("#filter-facts", f"{result['fwhm_ev']:.2f} ±")
        for plot in "pulse", "noise":
            wait_for(lambda: browser.painted(f"#filter-{plot} canvas")[0] > 100)
    browser.click('#map-metric [value="predicted_fwhm_ev"]')
    browser.wait_text("main", "Predicted FWHM, eV")
