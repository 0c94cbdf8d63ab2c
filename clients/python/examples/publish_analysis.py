"""Publish the pulses of an offline analysis, and print the daemon's resolutions.

MASS keeps one set of arrays for each channel. Here they come from a CSV file with the columns time, channel
and energy; with MASS, fill `pulses` from each channel's good pulses instead.
"""
import argparse
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

import kalpha


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--bind", default="tcp://127.0.0.1:5600")
    parser.add_argument("--commands", default="tcp://127.0.0.1:5611")
    flags = parser.parse_args()

    pulses: NDArray[Any] = np.genfromtxt(flags.file, delimiter=",", names=True, encoding="utf-8-sig")
    # The window runs on event time, so the channels go out interleaved, not one after the other.
    pulses.sort(order="time")

    with kalpha.Client(flags.commands) as client, kalpha.Publisher(flags.bind) as publisher:
        expected = client.status()["events_received"] + len(pulses)
        publisher.send_energies(pulses["channel"], pulses["energy"], pulses["time"])
        while client.status()["events_received"] < expected:
            time.sleep(0.05)
        for result in kalpha.records(client.refit(np.unique(pulses["channel"]).astype(int))):
            print("channel {channel}: {fwhm_ev:.3f} +/- {fwhm_err_ev:.3f} eV on {counts} counts, {status}"
                  .format(**result))


if __name__ == "__main__":
    main()
