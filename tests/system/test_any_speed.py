"""A replay gives the same numbers at any speed and on any number of threads, and those of `kalpha fit`.

KALPHA_FULL_SIZE=1 runs slower speeds too; `-s` shows the figures.
"""
import itertools
import os
import shutil

import numpy as np
import pytest

from clients import at, captured, objects, save_events
from harness import KALPHA, T0, free_endpoint, free_port, kalpha, mn_photons, records, wait_for
from pulse_records import KBETA_EV, POWER, Detector

FULL_SIZE = bool(os.environ.get("KALPHA_FULL_SIZE"))
QUICK_REPLAY_S = 1.5
pytestmark = pytest.mark.timeout(1800 if FULL_SIZE else 300)  # the longest run takes 5 minutes at speed 100


def figures(results):
    return {result["channel"]: (result["fwhm_ev"], result["counts"]) for result in results}


def assert_agree(found, expected, fwhm_ev, counts_share, where):
    assert found == {channel: (pytest.approx(fwhm, abs=fwhm_ev), pytest.approx(counts, rel=counts_share))
                     for channel, (fwhm, counts) in expected.items()}, where


@pytest.fixture
def check(start_daemon, spawn):
    """Replay a file at each speed, into a window and a step that hold all of it, and compare the figures."""
    def replay(file, times_s, line, point, whole_records, speed, threads):
        address = f"127.0.0.1:{free_port(5)}" if whole_records else free_endpoint()
        source = ["--dastard", address, "--records"] if whole_records else ["--source", address]
        daemon = start_daemon(*source, *line, "--threads", threads, "--window", round(2 * np.ptp(times_s)))
        if point:
            kalpha("calibrate", *at(daemon), "--channels", point[0], "--point", point[1])
        daemon.command("mark", text="run", time=times_s.min() - 0.001)
        sink = "--dastard" if whole_records else "--bind"
        assert spawn(KALPHA, "replay", *file, sink, address, "--speed", speed).wait() == 0
        daemon.wait_status(lambda status: status["events_received"] == len(times_s))
        window = daemon.settle()
        daemon.command("mark", text="after")
        daemon.command("reset")  # which first closes the step
        step = daemon.command("scan")["steps"][0]
        daemon.stop()
        return {"window": figures(window), "step": figures(step["results"])}

    def run(file, times_s, line=(), point=None, whole_records=False, like_fit=True):
        """`point` is a channel and its HEIGHT=EV."""
        offline = figures(objects("fit", *file, *line, *(["--point", point[1]] if point else [])))
        print(f"\nkalpha fit: {offline}")
        assert offline and all(fwhm_ev for fwhm_ev, _ in offline.values())
        quick = [(round(np.ptp(times_s) / QUICK_REPLAY_S), 2), ("max", 1)]
        found = {}
        for speed, threads in itertools.product([100, 1000, "max"], [1, 2]) if FULL_SIZE else quick:
            name = f"speed {speed}, threads {threads}"
            found[name] = replay(file, times_s, line, point, whole_records, speed, threads)
            print(f"{name}: {found[name]}")
        for (one, other), kind in itertools.product(itertools.combinations(found, 2), ["window", "step"]):
            assert_agree(found[one][kind], found[other][kind], 0.005, 0.001, f"{kind}: {one}, and {other}")
        for name, kind in itertools.product(found, ["window", "step"] * like_fit):
            assert_agree(found[name][kind], offline, 0.05, 0.01, f"{kind}: {name}, and kalpha fit")
    return run


def wandering_pulses(rng, channel, photons):
    """Heights under iron-55, at 10 K-alpha photons a second, with a gain that the baseline does not show."""
    kbeta = KBETA_EV + 2 * rng.standard_cauchy(photons // 8)
    energies = rng.permutation(np.r_[mn_photons(rng, photons, 2.5), kbeta]).clip(500, 12000)
    count, span_s = len(energies), photons / 10
    times_s = np.sort(rng.uniform(0, span_s, count))
    gains = 1 + 0.0002 * np.sin(2 * np.pi * times_s / 4000 + channel)  # 0.04% from peak to peak
    return records(T0 + times_s, channel, 3 * gains * energies ** POWER, rng.normal(5000, 1, count),
                   rng.normal(10, 0.3, count))


@pytest.mark.parametrize("photons", [pytest.param(3000, marks=pytest.mark.threaded), 60_000])
def test_pulse_heights_whose_gain_wanders(check, rng, tmp_path, photons):
    events = np.sort(np.concatenate([wandering_pulses(rng, channel, photons) for channel in (1, 2, 3)]),
                     order="time")
    check([save_events(tmp_path / "run.csv", events)], events["time"] / 1e9)


def test_whole_records(check, rng, tmp_path):
    pulses = Detector.simulated(rng).iron_55(rng, 5000)
    check([pulses.save(tmp_path / "run_chan1.ljh")], pulses.times_s, whole_records=True)


# The whole of the first run takes a minute. Its changes of source pass for steps of the gain, which the
# daemon and `kalpha fit` find at other pulses, so there only the speeds are compared.
@pytest.mark.parametrize("name, state, line, point", [
    ("20240722_run0006_chan1.off", "START", "MnKAlpha", None),
    ("20240405_run0002_chan4.off", "SCAN1", "gaussian:750", (4, "13265=750")),
    *[("20240722_run0006_chan1.off", None, "AlKAlpha", None)] * FULL_SIZE])
def test_measured_runs(check, data, tmp_path, name, state, line, point):
    path = data / "dastard/whole" / name
    if not state:  # away from its states, which a native stream lacks and `kalpha fit` would calibrate apart
        path = shutil.copyfile(path, tmp_path / name)
    file = [path, "--state", state] if state else [path]
    check(file, captured("replay", *file)["time"] / 1e9, ["--line", line], point, like_fit=bool(state))


def test_a_daemon_that_is_behind_says_that_it_has_stopped_reading(start_daemon, rng):
    daemon = start_daemon("--threads", 1)
    daemon.publisher.send(wandering_pulses(rng, 1, 100_000), batch=1000)
    wait_for(lambda: "reading has stopped" in kalpha("status", *at(daemon)).stdout)
