"""`kalpha fit` on files of pulse heights, from reading them to the results, learning included.

The files are those of tools/detectors.py, which lies beside the measured data.
"""
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import loads

DETECTORS = loads.harness.DATA.parent / "tools/detectors.py"
FOLDER = tempfile.TemporaryDirectory()


def table(scenario, photons, channels):
    """A file of these pulses, which is made once, and how many they are."""
    path = Path(FOLDER.name) / f"{scenario}_{photons}_{channels}.csv"
    if not path.exists():
        subprocess.run([sys.executable, DETECTORS, "write", scenario, str(photons), path,
                        "--channels", str(channels)], check=True, stdout=subprocess.DEVNULL)
    return path, path.read_bytes().count(b"\n") - 1


def measure(build, scenario, photons, channels):
    """Processor time for each pulse, once for each repeat."""
    path, pulses = table(scenario, photons, channels)
    seconds = []
    for _ in range(loads.REPEATS):
        process = subprocess.Popen([build / "bin/kalpha", "fit", path], stdout=subprocess.DEVNULL)
        _, process.returncode, used = os.wait4(process.pid, 0)
        assert process.returncode == 0
        seconds.append((used.ru_utime + used.ru_stime) / pulses)
    return seconds
