"""History and marks, through the daemon."""
import csv
import io

import numpy as np
import pytest

from harness import T0, kalpha, mn_photons, records, wait_for

pytestmark = pytest.mark.threaded


def expose(daemon, rng, start_s, channels, fwhm_ev=2.5, span_s=10, each=400):
    """Send `each` photons for each channel, and wait until the history has a row for the last of them."""
    count = each * len(channels)
    times = T0 + start_s + np.linspace(0, span_s, count, endpoint=False)
    daemon.feed(records(times, np.resize(channels, count), mn_photons(rng, count, fwhm_ev)))
    last = {"channels": channels[-1:], "start_time": times[-1] - 1e-3}
    wait_for(lambda: daemon.command("history", **last)["results"])


def test_history_holds_the_published_results_across_a_restart(start_daemon, rng):
    daemon = start_daemon("--interval", 0.05)
    expose(daemon, rng, 0, [1, 2])
    expose(daemon, rng, 10, [1, 2])
    live = daemon.command("get", channels=[2])["results"][0]
    before = daemon.command("history")
    row = [row for row in before["results"] if row["channel"] == 2][-1]
    for key in "line status fwhm_ev fwhm_err_ev fwhm_lo_ev fwhm_hi_ev peak_ev counts rate_hz".split():
        assert row[key] == pytest.approx(live[key], rel=1e-5), key
    assert before["array"][-1]["channels"] == 2 and not before["thinned"]
    daemon.stop()
    daemon.start()
    after = daemon.command("history")["results"]
    assert [(r["time"], r["channel"], r["counts"]) for r in after] == \
        [(r["time"], r["channel"], r["counts"]) for r in before["results"]]


def test_a_query_selects_and_thins(start_daemon, rng):
    daemon = start_daemon("--interval", 0.02)
    for step in range(12):
        expose(daemon, rng, 10 * step, [1, 2, 3], each=100)
    whole = daemon.command("history", channels=[2])["results"]
    assert len(whole) >= 12 and {row["channel"] for row in whole} == {2}
    part = daemon.command("history", channels=[2], start_time=whole[3]["time"], end_time=whole[6]["time"])
    assert part["results"] == whole[3:7]
    few = daemon.command("history", channels=[2], limit=4)
    assert few["thinned"] and len(few["results"]) == 4
    assert (few["results"][0], few["results"][-1]) == (whole[0], whole[-1])
    assert daemon.command("history", channels=[])["results"] == []
    for wrong in ({"limit": 0}, {"limit": 10**9}, {"start_time": "today"}):
        assert not daemon.ask("history", **wrong)["ok"], wrong


def test_a_mark_stays_text_and_compare_finds_it(start_daemon, rng):
    daemon = start_daemon("--interval", 0.05)
    text = "=1+1 <script>'; DROP TABLE mark; -- µV"
    expose(daemon, rng, 0, [1], span_s=100, each=5000)
    mark = daemon.command("mark", text=text)["mark"]
    assert mark["time"] == pytest.approx(T0 + 100, abs=0.1)
    expose(daemon, rng, 100, [1], fwhm_ev=4, span_s=100, each=5000)
    daemon.stop()
    daemon.start()
    assert mark in daemon.command("history")["marks"]
    compared = daemon.command("compare", mark=text)
    assert compared["time"] == mark["time"] and compared["sum"]["significance"] > 4
    assert daemon.ask("compare", mark="never set")["error"]["code"] == "bad_value"
    assert not daemon.ask("mark", text="x" * 5000)["ok"]
    exported = kalpha("history", "--marks", "--csv", "--commands", daemon.commands).stdout
    note, = [row for row in csv.DictReader(io.StringIO(exported)) if row["kind"] == "note"]
    assert note["text"].endswith(text) and not note["text"].startswith("=")
