"""What the tests of the command-line client, the simulator and the Python package share."""
import csv
import importlib
import io
import sys

import numpy as np

from harness import ROOT, T0, Publisher, kalpha, mn_photons, parse, records

sys.path.insert(0, str(ROOT / "clients/python/src"))
package = importlib.import_module("kalpha")

HOSTILE = "=cmd|' /C calc'!A0, \"<script>alert(1)</script>\""


def at(*daemons):
    """The flags that name these daemons."""
    return [word for daemon in daemons for word in ("--commands", daemon.commands)]


def objects(*arguments):
    return [parse(line) for line in kalpha(*arguments, "--json").stdout.splitlines()]


def csv_rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def array_events(rng, widths_ev, photons=3000, start_s=T0, span_s=100):
    """Mn photons in order of time, for channels given as {channel: FWHM}."""
    events = np.concatenate([records(start_s + rng.uniform(0, span_s, photons), channel,
                                     mn_photons(rng, photons, fwhm_ev))
                             for channel, fwhm_ev in widths_ev.items()])
    return events[np.argsort(events["time"], kind="stable")]


def start_fed(start_daemon, events, *flags):
    daemon = start_daemon("--interval", 0.1, "--stale-after", 1000, *flags)
    daemon.feed(events)
    daemon.settle()
    return daemon


def start_shares(start_daemon, cleanup, events, *shares):
    """Daemons on one stream, each with its share of the channels."""
    publisher = Publisher(subscribers=len(shares))
    cleanup.callback(publisher.close)
    daemons = [start_daemon("--source", publisher.endpoint, "--interval", 0.1, "--stale-after", 1000,
                            "--channels", share) for share in shares]
    publisher.send(events)
    for daemon in daemons:
        daemon.wait_status(lambda status: status["events_received"] == len(events))
        daemon.settle()
    return daemons, publisher
