"""Commands and their refusals."""
import json

import numpy as np
import pytest
import zmq

from harness import T0, check_message, mn_photons, new_socket, parse, records

pytestmark = pytest.mark.threaded


def steady(rng, count, fwhm_ev=2.5, channel=1, start_s=T0, span_s=400):
    return records(start_s + np.arange(count) * span_s / count, channel, mn_photons(rng, count, fwhm_ev))


def recount(events, low_ev=5860, high_ev=5930, width_ev=0.25, start_s=0, end_s=2 * T0):
    inside = \
        events[(events["time"] >= round(start_s * 1e6) * 1000) & (events["time"] < round(end_s * 1e6) * 1000)]
    places = np.floor((inside["energy"].astype(float) - low_ev) / width_ev)
    bins = round((high_ev - low_ev) / width_ev)
    return np.bincount(places[(places >= 0) & (places < bins)].astype(int), minlength=bins).tolist()


def test_histogram_gives_the_counts_and_the_model(start_daemon, rng):
    daemon = start_daemon()
    daemon.feed(events := steady(rng, 20000))
    reply = daemon.command("histogram", channel=1)
    assert (reply["channel"], reply["low_ev"], reply["bin_width_ev"]) == (1, 5860, 0.25)
    assert reply["counts"] == recount(events)
    assert sum(reply["model"]) == pytest.approx(sum(reply["counts"]), rel=1e-4)
    merged = daemon.command("histogram", channel=1, range="5870:5920", bin_width=1)
    assert merged["counts"] == recount(events, 5870, 5920, 1)


def test_any_bins_and_span_are_exact_while_the_log_reaches(start_daemon, rng):
    daemon = start_daemon()
    daemon.feed(events := steady(rng, 2000))
    reply = daemon.command("histogram", channel=1, range=[5850, 5940], bin_width=0.3, start_time=T0 + 33,
                           end_time=T0 + 277)
    assert reply["counts"] == recount(events, 5850, 5940, 0.3, T0 + 33, T0 + 277)
    assert daemon.command("histogram", channel=1, window_s=123.8)["counts"] == recount(events,
                                                                                       start_s=T0 + 276)


def test_beyond_the_log_the_result_says_what_was_fitted(start_daemon, rng):
    daemon = start_daemon()
    daemon.feed(events := steady(rng, 40000))
    reply = daemon.command("histogram", channel=1, start_time=T0 + 33, end_time=T0 + 277)
    assert (reply["result"]["start_time"], reply["result"]["end_time"]) == (T0 + 40, T0 + 270)
    assert reply["counts"] == recount(events, start_s=T0 + 40, end_s=T0 + 270)
    reply = daemon.command("histogram", channel=1, bin_width=0.2)
    assert "only the last" in reply["result"]["hint"]
    assert reply["counts"] == recount(events, width_ev=0.2, start_s=reply["result"]["start_time"])


def test_refit_options_hold_for_this_once(start_daemon, rng):
    daemon = start_daemon()
    daemon.feed(np.concatenate([steady(rng, 1500, channel=1), steady(rng, 1500, channel=2)]))
    plain, = daemon.command("refit", channels=[2])["results"]
    methods = {r["method"]: r["fwhm_ev"]
               for r in daemon.command("refit", channels=[2], compare=True)["results"]}
    assert len(methods) == 6 and methods["neyman"] < methods["mle"] == plain["fwhm_ev"]
    held, = daemon.command("refit", channels=[2], hold={"peak_ev": 5899.5}, free_scale=True)["results"]
    assert held["peak_ev"] == 5899.5 and held["scale_err"] > 0
    own = {"name": "mine", "center_ev": [5898.8, 5887.6], "lorentz_fwhm_ev": [2.5, 3], "area": [2, 1]}
    assert daemon.command("refit", channels=[2], line=own)["results"][0]["line"] == "mine"
    assert daemon.command("refit", channels=[2])["results"][0]["fwhm_ev"] == plain["fwhm_ev"]


def test_more_lines_can_be_fitted_than_are_kept(start_daemon, rng):
    daemon = start_daemon()
    daemon.feed(records(T0, 1, rng.normal(7020, 5 / 2.35482, 2000)))
    for energy in range(7000, 7040):
        result, = daemon.command("refit", line=f"gaussian:{energy}", range=[6980, 7060],
                                 bin_width=0.5)["results"]
        assert result["fwhm_ev"] == pytest.approx(5, abs=0.3)
    assert daemon.command("configure", line="CuKAlpha")["settings"]["line"] == "CuKAlpha"


def test_compare_tells_a_change_from_none(start_daemon, rng):
    daemon = start_daemon()
    daemon.feed(np.concatenate([steady(rng, 8000, 2.5, channel, span_s=200) for channel in (1, 2)]))
    daemon.command("mark", text="bias up")
    daemon.feed(np.concatenate([steady(rng, 8000, fwhm, channel, T0 + 200, 200) for channel,
                                fwhm in [(1, 2.5), (2, 3.5)]]))
    reply = daemon.command("compare", mark="bias up")
    same, worse = reply["results"]
    assert abs(same["significance"]) < 3 and worse["significance"] > 5 and worse["p_value"] < 1e-6
    assert worse["change_ev"] == pytest.approx(1, abs=3 * worse["change_err_ev"])
    assert worse["before"]["end_time"] <= reply["time"] <= worse["after"]["start_time"]
    assert reply["sum"]["change_ev"] == pytest.approx((same["change_ev"] + worse["change_ev"]) / 2, abs=0.05)


def test_a_bad_channel_that_dies_is_no_improvement(start_daemon, rng):
    daemon = start_daemon()
    daemon.feed(np.concatenate([steady(rng, 20000, 6, channel=2, span_s=100),
                                steady(rng, 80000, 2.5, channel=1)]))
    reply = daemon.command("compare", time=T0 + 100)
    for key in ("change_ev", "change_err_ev"):
        assert reply["sum"][key] == pytest.approx(reply["results"][0][key], abs=1e-3)


def test_reset_empties_only_the_named_windows(start_daemon, rng):
    daemon = start_daemon("--interval", 0.05)
    daemon.feed(np.concatenate([steady(rng, 500, channel=1), steady(rng, 500, channel=2)]))
    daemon.wait_result(1, lambda result: result["fwhm_ev"])
    assert daemon.command("reset", channels=[1])["channels"] == 1
    emptied, kept = daemon.command("get")["results"]
    assert (emptied["counts"], emptied["fwhm_ev"], kept["status"]) == (0, None, "ok")
    assert daemon.command("refit", channels=[1], bin_width=0.3)["results"][0]["counts"] == 0
    daemon.command("reset", channels=[1], forget=True)
    assert [result["channel"] for result in daemon.command("get")["results"]] == [2]


def test_configure_keeps_the_counts_that_it_can(start_daemon, rng):
    daemon = start_daemon()
    few, many = steady(rng, 2000, channel=1), steady(rng, 20000, channel=2)
    daemon.feed(np.concatenate([few, many]))
    daemon.command("configure", method="pearson", window=1200, extra_lines=["MnKBeta"])
    assert [(r["method"], r["counts"]) for r in daemon.command("get")["results"]] == \
        [("pearson", sum(recount(events))) for events in (few, many)]
    daemon.command("configure", bin_width=0.5)
    assert daemon.command("histogram", channel=2)["counts"] == recount(many, width_ev=0.5)
    daemon.command("configure", bin_width=0.1, window=120)
    assert daemon.command("histogram", channel=1)["counts"] == recount(few, width_ev=0.1, start_s=T0 + 280)
    assert daemon.command("configure", line="Cu Kα")["settings"]["range"][0] > 7900


def test_a_disabled_channel_is_left_out_until_it_is_enabled(start_daemon, rng):
    daemon = start_daemon()
    daemon.feed(steady(rng, 500, span_s=10))
    assert daemon.command("configure", disable=[1, 9])["settings"]["disabled"] == [1, 9]
    assert daemon.feed(records(T0 + 11, [1, 9, 2], 5899.0))["events"]["disabled"] == 2
    assert [result["channel"] for result in daemon.command("refit")["results"]] == [2]
    assert daemon.command("overview")["channels"]["disabled"] == [True, False, True]
    daemon.command("configure", enable=[1])
    assert [result["channel"] for result in daemon.command("get")["results"]] == [1, 2]


REFUSALS = [
    (b"", "bad_json", "JSON"), (b"[1]", "bad_json", "object"),
    (b'{"cmd": "status"} x', "bad_json", "byte 18"),
    (b'{"cmd": "mark", "text": "\xff"}', "bad_json", "UTF-8"), (b"[" * 10000, "too_large", "nested"),
    (b" " * (9 << 20), "too_large", "limit"), (b'{"cmd": "get", "cmd": "reset"}', "bad_value", "twice"),
    ({}, "unknown_command", "cmd"), ({"CMD": "status"}, "unknown_command", "cmd"),
    ({"cmd": "explode"}, "unknown_command", "explode"),
    ({"cmd": "reset", "channel": 1}, "unknown_key", "channel"),
    ({"cmd": "reset", "Channels": [1]}, "unknown_key", "Channels"),
    ({"cmd": "reset", "channels": [1, 77]}, "unknown_channel", "77"),
    ({"cmd": "reset", "channels": 1}, "bad_value", "channels"),
    ({"cmd": "refit", "channels": [1.5]}, "bad_value", "channels"),
    ({"cmd": "refit", "window_s": -1}, "bad_value", "window_s"),
    ({"cmd": "refit", "method": "guess"}, "bad_value", "guess"),
    ({"cmd": "refit", "line": "/etc/hostname"}, "bad_value", "unknown line"),
    ({"cmd": "refit", "bin_width": 1e-9}, "bad_value", "bins"),
    ({"cmd": "refit", "range": [100, 200]}, "bad_value", "does not hold"),
    ({"cmd": "histogram"}, "bad_value", "channel"),
    ({"cmd": "get", "line": "cuka"}, "bad_value", "not followed"),
    ({"cmd": "compare", "mark": "never set"}, "bad_value", "never set"),
    ({"cmd": "configure", "interval": 5, "window": 0}, "bad_value", "window"),
    ({"cmd": "configure", "disable": [1], "hold": {"colour": 1}}, "bad_value", "colour"),
    ({"cmd": "configure", "state_dir": "elsewhere"}, "unknown_key", "state_dir"),
    ({"cmd": "calibrate", "channels": [1], "points": [[1, 2]]}, "bad_value", "energies"),
]


def test_a_refusal_names_its_cause_and_changes_nothing(start_daemon, rng):
    daemon = start_daemon()
    settings = daemon.feed(events := steady(rng, 500))["settings"]
    for request, code, cause in REFUSALS:
        reply = daemon.ask_raw(request if isinstance(request, bytes) else json.dumps(request).encode())
        check_message("error", reply)
        assert reply["error"]["code"] == code and cause in reply["error"]["message"], reply
    assert daemon.command("status")["settings"] == settings
    assert daemon.command("histogram", channel=1)["counts"] == recount(events)


@pytest.mark.parametrize("given", [7, "é\n", 1_700_000_000_123_456_789, 0.5, None, {"a": [1]}])
def test_the_id_is_echoed(start_daemon, given):
    daemon = start_daemon("--state-dir", "off", "--http", "off")
    assert daemon.ask("status", id=given)["id"] == daemon.ask("get", id=given, colour=1)["id"] == given


def test_every_request_of_a_flood_gets_exactly_one_reply(start_daemon, rng):
    daemon = start_daemon()
    daemon.feed(steady(rng, 2000))
    commands = [{"cmd": "refit"}, {"cmd": "status"}, {"cmd": "get"}, {"cmd": "configure", "interval": 2},
                {"cmd": "no"}]
    with new_socket(zmq.DEALER) as client:
        client.sndhwm = 0
        client.connect(daemon.commands)
        for number in range(1500):
            client.send_json({**commands[number % 5], "id": number})
        client.send_multipart([b"two", b"frames"])
        replies = [parse(client.recv()) for _ in range(1501)]
    assert sorted(reply.get("id", -1) for reply in replies) == list(range(-1, 1500))
    assert {reply["error"]["code"] for reply in replies if not reply["ok"]} <= {"unknown_command", "busy",
                                                                                "bad_json"}
