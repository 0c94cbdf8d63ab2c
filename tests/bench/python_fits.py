"""kalpha.fit_histogram against lmfit, in one process, on the histograms and with the peer of fits.py.

    python_fits.py [BUILD]

The counts are integers, as numpy.histogram gives them. Times are of the CPU, for one thread, and include
making the results and freeing them. lmfit gives errors but no interval, as `interval=False` does.
"""
import importlib
import json
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import fits

BATCH = 4096


def seconds_each(work, count):
    began = time.thread_time()
    work()
    return (time.thread_time() - began) / count


def measure(build: Path) -> dict[str, list[float]]:
    """Seconds for one fit, once for each repeat. Raises RuntimeError if lmfit finds another optimum."""
    sys.path.insert(0, str(build / "python"))
    fit_histogram = importlib.import_module("kalpha").fit_histogram
    program = build / "bench" / "bench_fit"
    line, rng = fits.Line(program), np.random.default_rng(1)
    batch = np.array([line.histogram(rng, 10000) for _ in range(BATCH)], dtype=int)
    rows, few = list(batch), batch[:fits.PEER_HISTOGRAMS].astype(float)
    samples = np.repeat(batch[:fits.HISTOGRAMS], 3, axis=0).astype(float).tobytes()
    starts = json.loads(subprocess.check_output([program], input=samples))["starts"]["kalpha"]

    def by_lmfit():
        return [fits.fit_lmfit(line, counts, start) for counts, start in zip(few, starts)]

    def singly(**options):
        for counts in rows:
            fit_histogram(fits.EDGES, counts, **options)

    fits.check("lmfit", by_lmfit(),
               [(result["fwhm_ev"], result["fwhm_err_ev"]) for result in fit_histogram(fits.EDGES, few)])
    cases = {"lmfit": (by_lmfit, len(few)),
             "call": (lambda: singly(interval=False), BATCH),
             "call_interval": (singly, BATCH),
             "batch": (lambda: fit_histogram(fits.EDGES, batch, interval=False), BATCH),
             "batch_interval": (lambda: fit_histogram(fits.EDGES, batch), BATCH)}
    seconds: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(fits.REPEATS):
        for name, case in cases.items():
            seconds[name].append(seconds_each(*case))
    return seconds


def main():
    seconds = measure(Path(sys.argv[1] if len(sys.argv) > 1 else "build"))
    for name, times in seconds.items():
        median = statistics.median(times)
        print(f"{name:16} {median * 1e6:10.2f} µs {statistics.median(seconds['lmfit']) / median:8.0f} ×")


if __name__ == "__main__":
    main()
