"""A channel's pulses one by one, and what limits it."""
import json

import numpy as np
import pytest
import zmq

from clients import array_events, at, csv_rows, objects, package, start_fed
from harness import T0, kalpha, mn_photons, new_socket, parse, records

LISTS = ["time", "height_raw", "height_corrected", "baseline", "residual", "phase", "energy_ev", "cut"]
KEPT = 16384


def test_the_measured_pulses_come_back_with_their_corrections_and_cuts(start_daemon, data):
    raw = np.genfromtxt(data / "real/mn_cu_raw.csv", delimiter=",", names=True)
    time = raw["time"]
    events = records(time, 4102, raw["filt_value"], raw["pretrig_mean"], np.nan)
    daemon = start_fed(start_daemon, events, "--window", 3600)
    result, = daemon.settle()
    assert result["status"] == "ok"
    reply = daemon.command("pulses", channel=4102)
    got = {key: np.array(reply[key], float) for key in LISTS}
    photons = np.isin(np.round(time, 5), np.round(got["time"], 5)) | (raw["filt_value"] > 200)
    events, time = events[photons], time[photons]  # a few records are too small to hold one
    assert {len(values) for values in got.values()} == {len(events)} == {reply["kept"]}
    assert len(raw) - 10 < len(events)
    for key, field in (("height_raw", "height"), ("baseline", "baseline")):
        assert np.allclose(got[key], events[field], rtol=1e-7)
    assert np.allclose(got["time"], time, rtol=0, atol=1e-5)
    assert np.array_equal(np.isnan(got["energy_ev"]), got["cut"])
    assert got["cut"].mean() == pytest.approx(result["cut_fraction"], abs=1e-4)
    line = (got["energy_ev"] >= 5860) & (got["energy_ev"] < 5930)
    assert line.sum() == result["counts"]

    # The corrected heights are the energies on another scale; the raw ones follow the baseline.
    def correlation(first, second):
        return np.corrcoef(got[first][line], got[second][line])[0, 1]
    assert correlation("height_corrected", "energy_ev") > 0.9999
    assert abs(correlation("height_raw", "baseline")) > 0.5 > 0.1 > abs(correlation("energy_ev", "baseline"))


def test_pulses_are_bounded_by_the_log_a_limit_and_a_span(start_daemon, rng):
    count = KEPT + 3000
    times = T0 + np.arange(count) / 100
    daemon = start_fed(start_daemon, records(times, 7, rng.uniform(1000, 9000, count), np.nan, np.nan))

    def times_of(**keys):
        return daemon.command("pulses", channel=7, **keys)["time"]
    assert times_of() == times_of(limit=2**32 - 1) == pytest.approx(times[-KEPT:], abs=1e-5, rel=0)
    assert times_of(limit=3) == times_of()[-3:] == times_of(window_s=0.025)
    assert times_of(start_time=T0 + 100, end_time=T0 + 100.015) == [T0 + 100, T0 + 100.01]
    assert times_of(end_time=T0) == []
    reply = daemon.command("pulses", channel=7, limit=2)
    assert reply["kept"] == KEPT and reply["energy_ev"] == reply["baseline"] == [None, None]
    for keys, code in (({}, "bad_value"), ({"channel": 8}, "unknown_channel"),
                       ({"channel": 7, "limit": 0}, "bad_value"), ({"channels": [7]}, "unknown_key")):
        assert daemon.ask("pulses", **keys)["error"]["code"] == code


def test_pulses_keep_their_energies_across_a_step_of_the_gain(start_daemon, rng):
    def pulses(start_s, gain):
        energies = np.where(rng.random(4000) < 0.88, mn_photons(rng, 4000, 2.5), rng.normal(6490, 3, 4000))
        return records(start_s + np.arange(4000) / 40, 1, gain * energies.clip(100) ** 0.9, 0, 1)
    daemon = start_fed(start_daemon, pulses(T0, 2.0), "--expect", "MnKAlpha")
    assert daemon.command("refit")["results"][0]["status"] == "ok"
    daemon.command("mark", text="new bias")
    daemon.feed(pulses(T0 + 100, 2.2))
    assert daemon.command("refit")["results"][0]["status"] == "ok"
    before, after = np.array(daemon.command("pulses", channel=1)["energy_ev"], float).reshape(2, -1)
    assert np.nanmedian(before) == pytest.approx(np.nanmedian(after), abs=1)
    assert np.isnan(before).mean() < 0.05


def test_a_flood_of_requests_is_answered_or_refused_while_events_are_counted(start_daemon, rng, cleanup):
    heights = rng.uniform(1000, 9000, KEPT)
    daemon = start_fed(start_daemon, records(T0 + np.arange(KEPT) / 100, 7, heights, 0, 1), "--threads", 1)
    asker = cleanup.enter_context(new_socket(zmq.DEALER))
    asker.connect(daemon.commands)
    requests = 300
    for _ in range(requests):
        asker.send_multipart([b"", json.dumps({"cmd": "pulses", "channel": 7}).encode()])
    assert daemon.feed(array_events(rng, {1: 2.5}, start_s=T0 + 200))["events"]["binned"] > 2900
    replies = [asker.recv_multipart()[-1] for _ in range(requests)]
    assert {parse(reply)["error"]["code"] for reply in replies if len(reply) < 1000} == {"busy"}
    assert len(daemon.command("pulses", channel=7)["time"]) == KEPT


def test_the_client_and_python_list_energies(start_daemon, rng):
    events = array_events(rng, {3: 2.5}, photons=500)
    daemon = start_fed(start_daemon, events)
    table = kalpha("pulses", 3, *at(daemon))
    assert len(table.stdout.splitlines()) == 21 and "the last 20 of 500" in table.stderr
    rows = csv_rows(kalpha("pulses", 3, "--csv", *at(daemon)).stdout)
    assert list(rows[0]) == LISTS and rows[0]["height_raw"] == ""
    assert np.allclose([float(row["energy_ev"]) for row in rows], events["energy"], rtol=1e-7)
    with package.Client(daemon.commands) as client:
        printed, = objects("pulses", 3, "--limit", 5, *at(daemon))
        assert client.pulses(3, limit=5)["time"] == printed["time"] and len(printed["cut"]) == 5
    for flags in ([], ["--csv"]):
        assert "kept for that span" in kalpha("pulses", 3, "--end", 1e6, *flags, *at(daemon)).stderr
    assert "one channel" in kalpha("pulses", *at(daemon), status=2).stderr


def test_a_scale_is_set_before_the_first_event(start_daemon, rng):
    daemon = start_daemon("--interval", 0.1)
    kalpha("calibrate", "5,7-8", "--point", "2949.4=MnKAlpha", "--point", "4000=8000", *at(daemon))
    with package.Client(daemon.commands) as client:
        client.calibrate(6, points=[(2949.4, 5898.8), (4000, 8000)])
    assert daemon.command("pulses", channel=8)["time"] == []
    daemon.feed(records(T0 + np.arange(6000) / 100, [5, 6] * 3000, mn_photons(rng, 6000, 2.5) / 2, 0, 1))
    for result in daemon.settle()[:2]:
        assert abs(result["fwhm_ev"] - 2.5) < 4 * result["fwhm_err_ev"] < 1


def test_each_limit_is_named_from_what_was_measured(start_daemon, rng):
    count = 6000
    times = T0 + np.linspace(0, 500, count)

    def line():
        return mn_photons(rng, count, 2.5)
    piled = rng.random(count) < 0.3
    energies = {1: line(), 2: line() + 1.5 * np.sqrt(2) * np.sin((times - T0) * 2 * np.pi / 500),
                3: line() - (rng.random(count) < 0.3) * rng.exponential(10, count)}
    steady = dict.fromkeys(range(10, 50), 2.5)
    daemon = start_daemon("--interval", 0.1, "--stale-after", 1000)
    daemon.command("calibrate", channels=[6], points=[[5898.8, 5898.8], [8000, 8000]])
    events = np.concatenate([*(records(times, channel, values) for channel, values in energies.items()),
                             records(times[::30], 4, line()[::30]), records(times[::200], 5, line()[::200]),
                             array_events(rng, steady, span_s=500)])
    daemon.feed(events[np.argsort(events["time"], kind="stable")])
    daemon.feed(records(T0 + 500 + np.arange(count) / 100, 6, line() + 200 * piled * rng.random(count), 0,
                        rng.normal(10, 0.3, count) + 50 * piled))
    daemon.wait_result(6, lambda result: result["limited_by"] == "pile_up")
    results = {result["channel"]: result for result in daemon.settle()}
    assert [results[channel]["limited_by"] for channel in range(1, 7)] == \
        ["noise", "drift", "tail", "photons", "photons", "pile_up"]
    assert {results[channel]["limited_by"] for channel in steady} == {"noise"}
    assert "no large drift or tail shows" in results[1]["limit_text"]
    wander_ev, steady_ev = [float(word) for word in results[2]["limit_text"].split() if word[0].isdigit()]
    assert wander_ev == pytest.approx(1.5, abs=0.35) and steady_ev == pytest.approx(2.5, abs=0.8)
    assert daemon.command("get")["array"]["sum"]["limited_by"] is None
    assert daemon.command("overview")["channels"]["limited_by"][:3] == ["noise", "drift", "tail"]
    assert results[3]["limit_text"] in kalpha("get", 3, *at(daemon)).stdout
