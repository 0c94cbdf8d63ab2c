"""The client's commands, against real daemons."""
import json
import re
import subprocess

import numpy as np
import pytest

from clients import HOSTILE, array_events, at, csv_rows, objects, start_fed, start_shares
from harness import KALPHA, T0, free_endpoint, kalpha, mn_photons, records, wait_for

WIDTHS = {1: 2.0, 2: 3.0, 5: 4.0, 12: 5.0}
DAEMON_COMMANDS = [["status"], ["get"], ["refit"], ["histogram", 1], ["history"], ["mark", "x"],
                   ["compare", "x"], ["alerts"], ["reset"], ["configure"], ["calibrate"], ["watch"]]


@pytest.fixture
def daemon(start_daemon, rng):
    return start_fed(start_daemon, array_events(rng, WIDTHS))


def test_every_command_has_regular_help():
    commands = re.findall(r"^  ([a-z]+)  ", kalpha("--help").stdout, re.M)
    assert {words[0] for words in DAEMON_COMMANDS} | {"top", "sim", "keygen"} <= set(commands)
    for command in commands:
        head, flags = kalpha(command, "--help").stdout.split("\nFlags:\n")
        assert head.startswith(f"Usage: kalpha {command} ")
        assert all(re.fullmatch(r"  --[a-z-]+( \S+)?  +\S.*", line) for line in flags.splitlines())
    assert re.fullmatch(r"kalpha \d+\.\d+\.\d+\n", kalpha("--version").stdout)


@pytest.mark.parametrize("arguments, named", [
    (["frobnicate"], "frobnicate"), (["get", "--bogus"], "--bogus"), (["get", "-x"], "-x"),
    (["get", "--timeout"], "--timeout"), (["get", "--timeout", "soon"], "--timeout"),
    (["get", "--channels", "5-1"], "--channels"), (["get", "one"], "one"), (["status", "extra"], "extra"),
    (["get", "--json", "--csv"], "--csv"), (["refit", "--method", "best"], "--method"),
    (["refit", "--bin-width", "0"], "--bin-width"), (["refit", "--start", "today"], "--start"),
    (["refit", "--window", "-5"], "--window"), (["histogram"], "channel"), (["mark"], "text"),
    (["calibrate", "--point", "1=2"], "--point"), (["top"], "terminal"),
    (["calibrate", "1", "--point", "5087"], "--point"), (["get", "--commands", "udp:://x"], "--commands"),
    (["get", "--key", "mine.key"], "--server-key"), (["keygen"], "NAME"),
])
def test_wrong_usage_is_one_line_that_names_it(arguments, named):
    if arguments[0] not in ("frobnicate", "keygen"):
        arguments = [arguments[0], "--commands", free_endpoint(), *arguments[1:]]
    done = kalpha(*arguments, status=2)
    assert named in done.stderr and done.stderr.count("\n") == 1 and not done.stdout


@pytest.mark.parametrize("command", DAEMON_COMMANDS, ids=lambda words: words[0])
def test_a_dead_daemon_times_out(command):
    commands, updates = free_endpoint(), free_endpoint()
    done = kalpha(*command, "--commands", commands, "--updates", updates, "--timeout", 0.05, status=1)
    assert "timed out" in done.stderr and (commands in done.stderr or updates in done.stderr)


def test_results_agree_in_every_format(daemon):
    expected = daemon.command("refit", tail=True, range=[5870, 5920], window_s=50)["results"]
    command = ["refit", *at(daemon), "--tail", "--range", "5870:5920", "--window", "50s"]
    assert objects(*command) == expected
    rows = csv_rows(kalpha(*command, "--csv").stdout)
    assert [float(row["fwhm_ev"]) for row in rows] == [result["fwhm_ev"] for result in expected]
    assert list(rows[0]) == [*expected[0], "name", "column", "row", "x", "y"]
    heading, *lines = kalpha(*command).stdout.splitlines()
    assert "tail" in heading
    assert [line.split()[4] for line in lines] == [f"{result['fwhm_ev']:.3f}" for result in expected]


def test_ranges_take_the_channels_that_exist(daemon):
    def channels(*words):
        return [result["channel"] for result in objects("get", *at(daemon), *words)]
    assert channels("--channels", "2-11") == [2, 5]
    assert channels("12", "--channel", 1, "1") == [1, 12]
    assert channels("0-4294967295") == list(WIDTHS)
    assert "channel 3" in kalpha("reset", *at(daemon), "1,3", status=1).stderr
    assert "range" in kalpha("reset", *at(daemon), "100-200", status=1).stderr
    assert all(result["counts"] for result in daemon.command("refit")["results"])


def test_sums_and_methods(daemon):
    counts = {result["channel"]: result["counts"] for result in objects("get", *at(daemon))}
    summed, = objects("refit", *at(daemon), "--sum", "1,2")
    assert summed["channel"] is None and summed["counts"] == counts[1] + counts[2]
    assert len({result["method"] for result in objects("refit", *at(daemon), 1, "--compare")}) == 6
    assert sum(objects("histogram", *at(daemon), "1-2")[0]["counts"]) == summed["counts"]


def test_a_histogram_is_drawn_and_can_be_fitted_again(daemon, tmp_path):
    reply, = objects("histogram", *at(daemon), 2)
    drawn, _ = kalpha("histogram", *at(daemon), 2).stdout.split("\n\n")
    plot = [line.split() for line in drawn.splitlines()[1:]]
    assert sum(int(words[1]) for words in plot) == reply["result"]["counts"]
    assert max(plot, key=lambda words: "".join(words).count("#"))[0] in ("5897.00", "5898.00")
    (tmp_path / "saved.csv").write_text(kalpha("histogram", *at(daemon), 2, "--csv").stdout)
    again, = objects("fit", tmp_path / "saved.csv")
    assert again["fwhm_ev"] == pytest.approx(reply["result"]["fwhm_ev"], abs=1e-3)


def test_status_and_reset(daemon):
    assert objects("status", *at(daemon))[0]["events_received"] == 12000
    text = kalpha("status", *at(daemon)).stdout
    assert daemon.publisher.endpoint in text and re.search(r"events +12000", text) and "nan" not in text
    assert kalpha("reset", *at(daemon), "2-5").stdout == "emptied 2 windows\n"
    assert [result["channel"] for result in objects("refit", *at(daemon)) if result["counts"]] == [1, 12]


def test_configure_changes_only_what_is_named(daemon):
    def configure(*flags):
        return objects("configure", *at(daemon), *flags)[0]["settings"]
    before = configure()
    changed = configure("--tail", "--hold", "tail_tau_ev=12", "--disable", "2-5", "--window", "20m",
                        "--extra-lines", "MnKBeta", "--expect", "MnKAlpha,CuKAlpha", "--alert-fwhm", 9)
    assert changed == {**before, "tail": True, "hold": {"tail_tau_ev": 12}, "disabled": [2, 5],
                       "window": 1200, "extra_lines": ["MnKBeta"], "expect": ["MnKAlpha", "CuKAlpha"],
                       "alert_fwhm": 9}
    assert "bins" in kalpha("configure", *at(daemon), "--bin-width", 50, "--enable", 2, status=1).stderr
    assert configure() == changed
    assert configure("--tail=off") == {**changed, "tail": False, "auto_terms": ["high_tail", "neighbours"]}
    assert configure("--tail=auto", "--hold", "none", "--enable", "2,5", "--window", 600,
                     "--extra-lines", "none", "--expect", "none", "--alert-fwhm", 0) == before


def test_compare_tells_whether_a_change_helped(daemon, rng):
    kalpha("mark", *at(daemon), "--time", T0 + 100, "new", "bias")
    daemon.feed(array_events(rng, {1: 2.0, 12: 2.5}, start_s=T0 + 100))
    same, better, summed = objects("compare", *at(daemon), "new bias", "--channels", "1,12")
    assert abs(same["significance"]) < 3 and better["significance"] < -5 and summed["channel"] is None
    assert ": better" in kalpha("compare", *at(daemon), "new", "bias", "--channel", 12).stdout
    assert ": no clear change" in kalpha("compare", *at(daemon), "--time", T0 + 100, "--channel", 1).stdout
    assert "No verdict" in kalpha("compare", *at(daemon), "new bias", "--channel", 2).stdout
    row = csv_rows(kalpha("compare", *at(daemon), "new bias", "--channel", 12, "--csv").stdout)[0]
    assert float(row["after_fwhm_ev"]) == better["after"]["fwhm_ev"]


def test_history_exports(daemon, rng):
    daemon.feed(array_events(rng, WIDTHS, start_s=T0 + 100))
    rows = wait_for(lambda: csv_rows(kalpha("history", *at(daemon), "2-5", "--csv").stdout))
    assert {row["channel"] for row in rows} == {"2", "5"}
    assert all(T0 <= float(row["time"]) <= T0 + 200 for row in rows)
    assert objects("history", *at(daemon), "--array")[-1]["channels"] == 4
    assert "thinned" in kalpha("history", *at(daemon), "--limit", 1).stderr
    assert objects("history", *at(daemon), "--line", "MnKBeta") == []
    empty = kalpha("history", *at(daemon), "--end", T0 - 1, "--csv").stdout
    assert empty.startswith("time,channel,") and not csv_rows(empty)


def test_marks_stay_text(daemon):
    marked = kalpha("mark", *at(daemon), HOSTILE).stdout
    assert HOSTILE in marked and HOSTILE in kalpha("history", *at(daemon), "--marks").stdout
    assert objects("history", *at(daemon), "--marks")[-1]["text"] == HOSTILE
    assert csv_rows(kalpha("history", *at(daemon), "--marks", "--csv").stdout)[-1]["text"] == "'" + HOSTILE
    escapes = "\x1b]0;title\x07\x9b2J\x7f"
    daemon.ask("mark", text=escapes)
    for flags in [], ["--csv"], ["--json"]:
        assert kalpha("history", *at(daemon), "--marks", *flags).stdout.replace("\n", "").isprintable()
    assert kalpha("compare", *at(daemon), "no" + escapes, status=1).stderr[:-1].isprintable()


def test_alerts_are_listed(start_daemon, rng):
    daemon = start_daemon("--interval", 0.1, "--stale-after", 1000, "--alert-fwhm", 4)
    assert kalpha("alerts", *at(daemon)).stdout == "no alerts\n"
    starts = iter(range(T0, T0 + 10**6, 20))

    def feed_and_list():
        daemon.feed(array_events(rng, {1: 2.5, 7: 8.0}, 500, next(starts), 20))
        return objects("alerts", *at(daemon))
    alert, = wait_for(feed_and_list)
    assert alert["channel"] == 7 and "channel 7" in kalpha("alerts", *at(daemon), "--recent").stdout


def test_calibrations_are_set_saved_and_loaded(start_daemon, rng, tmp_path):
    heights = records(T0 + np.linspace(0, 100, 3000), 3, mn_photons(rng, 3000, 3.0) / 2, np.nan, np.nan)
    first, second = start_daemon("--interval", 0.1), start_daemon("--interval", 0.1)
    first.feed(heights)
    own, = objects("calibrate", *at(first), 3, "--point", "2949.401=MnKAlpha", "--point", "4000=8000")
    assert own["state"] == "user" and "user" in kalpha("calibrate", *at(first)).stdout
    saved = tmp_path / "calibrations.json"
    kalpha("calibrate", *at(first), "--export", saved)
    text = saved.read_text()
    assert "no channel is calibrated" in kalpha("calibrate", *at(second), "--export", saved, status=1).stderr
    assert saved.read_text() == text
    saved.write_text(json.dumps([json.loads(text)], indent=2), encoding="utf-16")
    assert objects("calibrate", *at(second), "--load", saved)[0]["state"] == "user"
    second.feed(heights)
    result = second.wait_result(3, lambda result: result["counts"] > 2800)
    assert result["fwhm_ev"] == pytest.approx(3, abs=0.5)
    saved.write_text(text + text[:200])
    assert f"{saved}:2" in kalpha("calibrate", *at(second), "--load", saved, status=1).stderr
    assert objects("calibrate", *at(first), "--relearn")[0]["state"] != "user"


def test_two_shares_give_what_one_daemon_gives(start_daemon, cleanup, rng):
    events = array_events(rng, WIDTHS)
    (whole, low, high), _ = start_shares(start_daemon, cleanup, events, "0-100", "1,5", "2,12")
    for command in ["refit"], ["refit", "5-12"], ["refit", 2, "--tail"], ["histogram", 12]:
        merged = objects(*command, *at(low, high))
        assert [{**one, "daemon": None} for one in merged] == \
            [{**one, "daemon": None} for one in objects(*command, *at(whole))]
    sums = objects("refit", "--sum", *at(low, high))
    assert [one["daemon"] for one in sums] == [low.commands, high.commands]
    assert "channel 7" in kalpha("refit", *at(low, high), "1,7", status=1).stderr
    assert "2 daemons" in kalpha("histogram", *at(low, high), "1,2", status=1).stderr
    replies = objects("configure", *at(low, high), "--disable", "5,12")
    assert [reply["settings"]["disabled"] for reply in replies] == [[5], [12]]
    high.stop()
    assert high.commands in kalpha("reset", *at(low, high), "--timeout", 1, status=1).stderr
    assert low.command("refit", channels=[1])["results"][0]["counts"] > 0


def test_a_full_disk_is_a_failure(daemon):
    with open("/dev/full", "w") as full:
        done = subprocess.run([KALPHA, "get", "--csv", *at(daemon)], stdout=full, stderr=subprocess.PIPE,
                              text=True)
    assert done.returncode == 1 and "cannot write" in done.stderr


def test_one_file_of_calibrations_serves_several_daemons(start_daemon, cleanup, rng, tmp_path):
    heights = records(T0 + np.linspace(0, 10, 200), [1, 2] * 100, rng.uniform(0, 4000, 200), np.nan, np.nan)
    (whole, low, high), _ = start_shares(start_daemon, cleanup, heights, "1-2", "1", "2")
    kalpha("calibrate", *at(whole), "1-2", "--point", "3000=6000", "--export", tmp_path / "saved.json")
    loaded = objects("calibrate", *at(low, high), "--load", tmp_path / "saved.json")
    assert [(one["channel"], one["state"]) for one in loaded] == [(1, "user"), (2, "user")]
    assert [daemon.command("status")["channels"] for daemon in (low, high)] == [1, 1]
