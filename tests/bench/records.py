"""Whole records: the filter against NumPy, `kalpha fit` on LJH files, and the daemon under a full array."""
import contextlib
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import loads
import numpy_filter
from harness import wait_for

PROGRAM = "bench/bench_records"
SCALE = float(os.environ.get("KALPHA_BENCH_SCALE", 1))  # below 1, only to see that it runs
BATCH, FILE_RECORDS = 2048, [max(int(count * SCALE), 2048) for count in (20_000, 200_000)]
CHANNELS, SECONDS = max(int(1000 * SCALE), 4), 20
UNFILLED_LOG_BYTES = 24 * (16384 - 50 * SECONDS)  # the run is too short to fill a channel's log of pulses


def output(*command):
    return subprocess.run([str(word) for word in command], check=True, capture_output=True).stdout


def seconds_of(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


@contextlib.contextmanager
def files(build):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"run{i}.ljh") for i in range(len(FILE_RECORDS))]
        for path, count in zip(paths, FILE_RECORDS):
            output(build / PROGRAM, "write", path, count)
        yield paths


def blas():
    return "OpenBLAS" if "openblas" in Path("/proc/self/maps").read_text() else "another BLAS than OpenBLAS"


def batch_times(build, path):
    """Seconds for each record: ours, NumPy's, and its matrix product's alone."""
    samples, presamples = numpy_filter.read(path)
    batch = np.array(samples[:BATCH])
    columns, floats = numpy_filter.learn(batch[:numpy_filter.LESSON], presamples), batch.astype(np.float32)
    repeats = range(20 * loads.REPEATS)
    return ([float(line) for line in output(build / PROGRAM, "filter", path, BATCH, len(repeats)).split()],
            [seconds_of(lambda: numpy_filter.apply(batch, columns)) / BATCH for _ in repeats],
            [seconds_of(lambda: floats @ columns) / BATCH for _ in repeats])


def fit(build, path):
    """The seconds that `kalpha fit` takes, and its most memory."""
    began = time.perf_counter()
    # A child's figure for its memory begins at that of its parent, so it is started by a small one.
    done = subprocess.run(["/usr/bin/time", "-f", "%M", build / "bin/kalpha", "fit", "--json", path],
                          check=True, capture_output=True)
    seconds = time.perf_counter() - began
    assert json.loads(done.stdout)["fwhm_ev"] < 3
    return seconds, 1024 * int(done.stderr.split()[-1])


def file_times(build, path):
    """Seconds for `kalpha fit` and for the script, and the most memory that the former takes."""
    ours, memory, peer = zip(*(
        (*fit(build, path), seconds_of(lambda: output(sys.executable, numpy_filter.__file__, path)))
        for _ in range(loads.REPEATS)))
    return ours, peer, max(memory)


def endpoint_of(on):
    host, base = on.source[1].split(":")
    return f"tcp://{host}:{int(base) + 2}"


def publish(build, on):
    return int(output(build / PROGRAM, "publish", endpoint_of(on), CHANNELS, SECONDS))


def bare_loss(build):
    with loads.rig(dastard=True) as on:
        with subprocess.Popen([build / PROGRAM, "sink", endpoint_of(on)], stdout=subprocess.PIPE) as sink:
            sent = publish(build, on)
            return 1 - int(sink.communicate()[0]) / sent


def daemon_load(build):
    """The share of records that the daemon loses, its most memory for each channel, and its load."""
    with loads.rig(dastard=True) as on:
        daemon = on.daemon("--records")
        before = loads.status(daemon)["memory_bytes"]
        sent, load = publish(build, on), loads.cpu_seconds(daemon) / SECONDS
        wait_for(lambda: loads.status(daemon)["sources"][0]["state"] == "silent")
        assert sum(result["fwhm_ev"] is not None for result in daemon.settle()) > 0.95 * CHANNELS
        filtered = sum(loads.status(daemon)["sources"][0]["records"].values())
        peak_kib = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{daemon.process.pid}/status").read_text())[1]
        return 1 - filtered / sent, (1024 * int(peak_kib) - before) / CHANNELS + UNFILLED_LOG_BYTES, load
