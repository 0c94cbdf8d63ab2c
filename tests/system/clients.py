"""What the tests of the command-line client, the simulator and the Python package share."""
import csv
import importlib
import io
import struct
import sys

import numpy as np
import zmq

from harness import (ENERGY, HEIGHT, PHASED, ROOT, T0, Publisher, free_endpoint, kalpha,
                     mn_photons, new_socket, parse, records)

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


def unpack(frame):
    size, = struct.unpack_from("<H", frame, 6)
    layout, = (one for one in (ENERGY, HEIGHT, PHASED) if one.itemsize == size)
    return np.frombuffer(frame, layout, offset=16)


def captured(*arguments):
    """All the native events of `kalpha sim` or `kalpha replay`."""
    with new_socket(zmq.SUB) as socket:
        socket.rcvhwm, socket.reconnect_ivl = 0, 10
        socket.subscribe("")
        socket.connect(endpoint := free_endpoint())
        said = kalpha(*arguments, "--bind", endpoint, "--speed", "max").stderr
        left, parts = int(said.split()[-2]), []
        while left:
            parts.append(unpack(socket.recv()))
            left -= len(parts[-1])
        return np.concatenate(parts)


def save_events(path, events):
    names = ["time_ns", *events.dtype.names[1:]]
    np.savetxt(path, events, ["%d", "%d"] + ["%.9g"] * (len(names) - 2), ",", header=",".join(names))
    return path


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
