"""`kalpha watch` on a pipe."""
import re
import signal
import subprocess

import pytest

from clients import array_events, at, objects, start_fed, start_shares
from harness import KALPHA, PATIENCE_S, T0, kalpha, parse

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


def read_until(process, condition):
    return next(update for update in map(parse, process.stdout) if condition(update))


def test_watch_starts_from_get_and_follows_a_restart(start_daemon, spawn, rng):
    daemon = start_fed(start_daemon, array_events(rng, {1: 2.5, 12: 3.0}))
    watch = spawn(KALPHA, "watch", *at(daemon), "--json", "--timeout", PATIENCE_S, **PIPES)
    first = [parse(watch.stdout.readline()) for _ in range(3)]
    assert [update["topic"] for update in first] == ["resolution/1/", "resolution/12/", "array/"]
    assert first[0]["fwhm_ev"] == daemon.command("get")["results"][0]["fwhm_ev"]
    daemon.stop()
    daemon.start()
    assert "restarted" in watch.stderr.readline()
    daemon.feed(array_events(rng, {7: 4.0}, start_s=T0 + 100))
    update = read_until(watch, lambda update: update.get("channel") == 7 and update["counts"] > 2800)
    assert update["fwhm_ev"] == pytest.approx(4, abs=0.6)
    watch.send_signal(signal.SIGINT)
    assert watch.wait(PATIENCE_S) == 0


def test_watch_picks_channels_and_topics(start_daemon, rng):
    daemon = start_fed(start_daemon, array_events(rng, {1: 2.5, 12: 3.0}))
    line, = kalpha("watch", *at(daemon), 12, "--count", 1).stdout.splitlines()
    assert "channel 12" in line and f"{daemon.command('get')['results'][1]['fwhm_ev']:.3f} +/-" in line
    heartbeat, = objects("watch", "--updates", daemon.updates, "--topic", "status/", "--count", 1)
    assert heartbeat["channels"] == 2
    assert {update["channel"] for update in objects("watch", *at(daemon), 1, "--seconds", 0.01)} == {1}


@pytest.mark.parametrize("channels", [240, 4096])
def test_watch_fits_an_array_on_a_screen(start_daemon, rng, channels):
    widths = {channel: 25.0 if channel == 77 else 3.0 for channel in range(1, channels + 1)}
    daemon = start_fed(start_daemon, array_events(rng, widths, 1200 if channels < 1000 else 150))
    lines = kalpha("watch", *at(daemon), "--count", 1).stdout.splitlines()
    reply = daemon.command("get")
    assert len(lines) <= 24 and max(map(len, lines[:-1])) <= 110
    assert f"median FWHM {reply['array']['median_fwhm_ev']:.3f} eV" in lines[-1]
    assert f"{channels} channels" in lines[-1]
    if channels == 240:
        shown = [float(word.rstrip("?")) for line in lines[1:-1] for word in line.split()[1:]]
        assert shown == pytest.approx([result["fwhm_ev"] for result in reply["results"]], rel=0.006)
    else:
        assert lines[1].split()[0].startswith("77:")


def test_watch_merges_daemons_and_misses_none_that_dies(start_daemon, cleanup, spawn, rng):
    events = array_events(rng, {channel: 2 + channel / 10 for channel in range(20)}, 1000)
    (whole, low, high), publisher = start_shares(start_daemon, cleanup, events, "0-19", "0-4", "5-19")
    median = re.search(r"median FWHM (\S+)", kalpha("watch", *at(low, high), "--count", 1).stdout)[1]
    assert float(median) == pytest.approx(whole.command("get")["array"]["median_fwhm_ev"], abs=2e-3)
    watch = spawn(KALPHA, "watch", *at(low, high), "--json", "--timeout", 3, "3,15", **PIPES)
    assert [parse(watch.stdout.readline())["channel"] for _ in range(2)] == [3, 15]
    for step, channel in enumerate((15, 3)):
        publisher.send(array_events(rng, {channel: 3.0}, 1000, T0 + 100 + step, 1))
        read_until(watch, lambda update: update["channel"] == channel and update["counts"] > 1500)
    high.stop()
    assert "1 of 2 daemons" in watch.communicate(timeout=PATIENCE_S)[1] and watch.returncode == 1
