"""The Python package, against real daemons."""
import datetime
import os
import signal

import numpy as np
import pandas as pd
import pytest

import harness
from clients import array_events, package, start_fed, start_shares
from harness import T0, free_endpoint, mn_photons, wait_for

WIDTHS = {1: 2.0, 2: 3.0, 5: 4.0, 12: 5.0}


@pytest.fixture
def connect(cleanup):
    return lambda *daemons, timeout=harness.PATIENCE_S: cleanup.enter_context(
        package.Client([daemon.commands for daemon in daemons], timeout=timeout))


def test_every_command(start_daemon, connect, rng):
    daemon = start_fed(start_daemon, array_events(rng, WIDTHS))
    client = connect(daemon)
    assert client.status()["version"] == package.__version__
    assert client.array()["channels"] == 4 and [row["channel"] for row in client.overview()] == list(WIDTHS)
    result, = client.get(np.int64(5))
    assert result["channel"] == 5 and package.Result.__required_keys__ <= set(result)
    assert client.get([]) == [] and client.reset([]) == 0
    middle = datetime.datetime.fromtimestamp(T0 + 50, datetime.timezone.utc)
    assert client.refit(np.array([1, 2]), start_time=middle, range=(5870, 5920), tail=np.True_) == \
        daemon.command("refit", channels=[1, 2], start_time=T0 + 50, range=[5870, 5920], tail=True)["results"]
    assert client.refit(range(1, 3), sum=True)[0]["counts"] == sum(client.histogram([1, 2])["counts"])
    spectrum = client.histogram(1)
    assert spectrum["energy_ev"][np.argmax(spectrum["model"])] == pytest.approx(5898.7, abs=0.3)
    assert client.mark("half", middle)["time"] == T0 + 50
    assert [mark["text"] for mark in client.history()["marks"]] == ["half"]
    changes = pd.DataFrame(package.records(client.compare("half")["results"])).set_index("channel")
    assert np.allclose(changes.after_fwhm_ev - changes.before_fwhm_ev, changes.change_ev)
    assert client.alerts(recent=True) == []
    assert client.configure(disable=2, min_counts=50)["disabled"] == [2]
    assert client.reset({1, 5}) == 2
    assert pd.DataFrame(package.records(client.refit([1, 5]))).fwhm_ev.dtype == float
    with pytest.raises(package.CommandError, match="tial") as refusal:
        client.refit(tial=True)
    assert refusal.value.code == "unknown_key"


def test_a_late_reply_is_never_taken_for_the_next(start_daemon, connect):
    daemon = start_daemon()
    client = connect(daemon)
    client.status()
    client.timeout = 0.05
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        os.waitpid(daemon.process.pid, os.WUNTRACED)
        with pytest.raises(package.Timeout, match=daemon.commands):
            client.request("alerts")
    finally:
        daemon.process.send_signal(signal.SIGCONT)
    client.timeout = harness.PATIENCE_S
    assert "uptime_s" in client.status()


def test_a_command_that_timed_out_does_not_run_later(start_daemon, connect):
    daemon = start_daemon()
    daemon.stop()
    client = connect(daemon, timeout=0.05)
    with pytest.raises(TimeoutError):
        client.configure(min_counts=7)
    daemon.start()
    client.timeout = harness.PATIENCE_S
    assert client.configure()["min_counts"] == 100


def test_updates_start_from_get_and_end_with_the_daemon(start_daemon, connect, rng):
    daemon = start_fed(start_daemon, array_events(rng, WIDTHS))
    client = connect(daemon, timeout=2)
    assert [update.kind for update in client.updates(seconds=0.01)][-5:] == ["resolution"] * 4 + ["array"]
    results = client.results([1, 7])
    assert next(results)["channel"] == 1
    daemon.feed(array_events(rng, {7: 3.0, 12: 3.0}, start_s=T0 + 100))
    for result in results:
        assert result["channel"] in (1, 7)
        if result["channel"] == 7:
            break
    daemon.stop()
    with pytest.raises(package.Timeout):
        list(results)


def test_two_shares_give_what_one_daemon_gives(start_daemon, cleanup, connect, rng):
    events = array_events(rng, WIDTHS)
    (whole, low, high), _ = start_shares(start_daemon, cleanup, events, "0-99", "1,5", "2,12")
    one, two = connect(whole), connect(low, high)
    assert two.refit() == one.refit() and two.refit([12, 1]) == one.refit([12, 1])
    assert two.histogram(2) == one.histogram(2)
    results = two.results()
    assert [next(results)["channel"] for _ in WIDTHS] == list(WIDTHS)
    results.close()
    assert two.configure(disable=[5, 12])["disabled"] == [5, 12]
    with pytest.raises(package.CommandError, match="channel 7"):
        two.reset([1, 7])
    with pytest.raises(ValueError, match="2 daemons"):
        two.refit(sum=True)


def test_published_arrays_arrive_whole(start_daemon, connect, cleanup, rng):
    publisher = cleanup.enter_context(package.Publisher("tcp://127.0.0.1:*", timeout=harness.PATIENCE_S))
    daemon = start_daemon("--source", publisher.endpoint, "--interval", 0.1)
    client = connect(daemon)
    energies = np.ma.masked_array(mn_photons(rng, 20000, 2.5), np.arange(20000) < 10)
    publisher.send_energies(3, energies, pd.Series(pd.to_datetime(T0 + np.linspace(0, 10, 20000), unit="s")))
    publisher.send_pulse_heights(np.full(3000, 4), mn_photons(rng, 3000, 4.0) / 2, T0 + 10, baseline=100)
    status = daemon.wait_status(lambda status: status["events_received"] == 23000)
    assert status["events"]["invalid"] == 10 and status["lost_messages"] == 0
    saved = client.calibrate(4, points=[(2000, 4000), (3000, 6000)])
    assert client.calibrate(4, relearn=True)[0]["state"] != "user"
    assert client.load_calibrations(saved)[0]["state"] == "user"
    results = wait_for(lambda: all(one["fwhm_ev"] for one in client.refit()) and client.refit())
    assert [result["fwhm_ev"] for result in results] == pytest.approx([2.5, 4.0], rel=0.1)
    assert results[0]["end_time"] == pytest.approx(T0 + 10)


@pytest.mark.parametrize("arguments, named", [
    ((-1, 5900), "channel"), ((1.5, 5900), "channel"), ((2**32, 5900), "channel"),
    (("chan1", 5900), "channel"), ((1, 5900, T0 * 10**9), "nanoseconds"), ((1, 5900, np.nan), "time"),
    (([1, 2], [1, 2, 3]), "shape")])
def test_wrong_events_are_refused(arguments, named):
    with package.Publisher(free_endpoint(), subscribers=0) as publisher:
        with pytest.raises(ValueError, match=named):
            publisher.send_energies(*arguments)


def test_publishing_to_nobody_times_out():
    with package.Publisher(free_endpoint(), timeout=0.05) as publisher:
        with pytest.raises(package.Timeout, match="--source"):
            publisher.send_energies(1, 5900)
