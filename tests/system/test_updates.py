"""Sweeps, and what subscribers get."""
import numpy as np
import pytest

from harness import T0, mn_photons, parse, records

pytestmark = pytest.mark.threaded


def array_events(rng, fwhms, each, start_s=T0):
    """Channel n has the n-th resolution."""
    energies = np.stack([mn_photons(rng, each, fwhm) for fwhm in fwhms], axis=1).ravel()
    return records(np.linspace(start_s, start_s + 100, len(energies)),
                   np.arange(len(energies)) % len(fwhms), energies)


def test_a_subscriber_gets_every_update_of_4096_channels(start_daemon, rng):
    daemon = start_daemon("--interval", 86400, "--stale-after", 86400)
    updates = daemon.subscribe("resolution/", "array/")
    daemon.feed(array_events(rng, [2.5] * 4096, 300))
    daemon.command("configure", interval=3600)
    assert len(daemon.command("get")["results"]) == 4096  # the sweep is over, and nothing has been read
    seen = []
    while (message := updates.socket.recv_multipart())[0] != b"array/":
        if message[0] != b"status/":
            seen.append(parse(message[1])["channel"])
            assert message[0] == b"resolution/%d/" % seen[-1]
    assert sorted(seen) == list(range(4096))
    assert parse(message[1])["sum"]["fwhm_ev"] == pytest.approx(2.5, abs=0.03)


def test_the_array_sums_up_its_channels_columns_and_rows(start_daemon, rng):
    daemon = start_daemon("--interval", 0.05, "--group-size", 3)
    updates = daemon.subscribe("array/")
    daemon.feed(np.concatenate([array_events(rng, [2, 2.5, 3, 4, 5], 5000), records(T0 + 100, 5, 5899.0)]))
    array = updates.wait(lambda array: array["channels"] == 6)
    results = daemon.command("get")["results"]
    fwhms = [result["fwhm_ev"] for result in results[:5]]
    assert fwhms == pytest.approx([2, 2.5, 3, 4, 5], abs=0.5)
    assert [array[f"{name}_fwhm_ev"] for name in ("q25", "median", "q75")] == \
        pytest.approx(np.percentile(fwhms, [25, 50, 75]))
    assert (array["by_status"]["ok"], array["by_status"]["too_few_counts"]) == (5, 1)
    assert array["sum"]["counts"] == sum(result["counts"] for result in results)
    assert array["sum"]["fwhm_ev"] == daemon.command("refit", sum=True)["results"][0]["fwhm_ev"]
    assert [(c["median_fwhm_ev"], c["yield"]) for c in array["columns"]] == \
        [pytest.approx(pair, rel=1e-5) for pair in [(np.median(fwhms[:3]), 1), (np.median(fwhms[3:]), 2 / 3)]]
    assert [row["channels"] for row in array["rows"]] == [2, 2, 2]
    assert results[0]["rate_hz"] == pytest.approx(50, rel=0.01)


def test_the_last_runs_channels_do_not_count_in_this_ones_array(start_daemon, rng):
    daemon = start_daemon("--interval", 0.05)
    daemon.feed(array_events(rng, [2.5] * 5, 1100))
    daemon.stop()
    daemon.start()
    assert daemon.command("get")["array"]["channels"] == 5
    updates = daemon.subscribe("array/")
    daemon.feed(array_events(rng, [4], 1100, start_s=T0 - 1e6))
    array = updates.wait(lambda array: array["time"] < T0)
    assert (array["channels"], array["yield"]) == (1, 1)


def test_an_unchanged_window_is_not_refitted(start_daemon, rng):
    daemon = start_daemon("--interval", 0.02, "--stale-after", 0.2)
    daemon.feed(array_events(rng, [2.5] * 3, 2000))
    daemon.wait_result(2, lambda result: result["stale"] and result["end_time"] == T0 + 100)
    fits = daemon.command("status")["fits"]
    daemon.feed(records(T0 + 101, [0, 1], [5899, 100]))
    daemon.wait_result(1, lambda result: result["stale"] and result["end_time"] == T0 + 101)
    assert daemon.command("status")["fits"] == fits + 1


def test_sweeps_that_overrun_are_skipped_and_counted(start_daemon, rng):
    daemon = start_daemon("--interval", 0.001, "--tail", "--threads", 1)
    daemon.feed(array_events(rng, [2.5] * 300, 1100), batch=1 << 19)
    daemon.wait_result(299, lambda result: result["end_time"] == T0 + 100)
    assert daemon.command("status")["sweeps_skipped"] > 0


@pytest.mark.parametrize("energies, status", [
    (np.linspace(5860.01, 5929.99, 5600), "no_line"), (np.full(5000, 5899.0), "no_line"),
    (np.full(5000, 100.0), "too_few_counts")])
def test_a_flat_single_bin_or_empty_histogram_gets_no_fwhm(start_daemon, energies, status):
    daemon = start_daemon("--interval", 0.05)
    daemon.feed(records(T0, 1, energies), batch=10000)
    result = daemon.wait_result(1, lambda result: True)
    assert (result["status"], result["fwhm_ev"]) == (status, None)


def test_the_debiased_resolution_follows_by_itself(start_daemon, rng):
    daemon = start_daemon("--interval", 0.05)
    updates = daemon.subscribe("resolution/0/")
    daemon.feed(array_events(rng, [2.5], 300))
    result = updates.wait(lambda result: result["fwhm_debiased_ev"])
    assert result["fwhm_ev"] < result["fwhm_debiased_ev"] < 1.1 * result["fwhm_ev"]


def test_a_further_line_changes_nothing_for_subscribers_to_the_first(start_daemon, rng):
    events = rng.permutation(np.concatenate([records(T0, 1, mn_photons(rng, 9000, 2.5)),
                                             records(T0, 1, rng.normal(7000, 5 / 2.35482, 9000))]))
    seen = []
    for more in ([], ["--line", "gaussian:7000"]):
        daemon = start_daemon("--interval", 0.05, "--stale-after", 0.1, "--line", "mnka", *more)
        updates, further = daemon.subscribe("resolution/"), daemon.subscribe("line/gaussian:7000/1/")
        daemon.feed(events, batch=20000)
        seen.append(updates.wait(lambda result: result["line"] != "MnKAlpha" or result["stale"]))
    assert seen[0] == seen[1]
    assert further.wait()["fwhm_ev"] == pytest.approx(5, abs=0.15)
    assert daemon.command("get", line="gaussian:7000")["results"][0]["counts"] == 9000
