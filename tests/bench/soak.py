#!/usr/bin/python3
"""A month-long run in fast time: memory must stay flat, the store under its limit, and the counts exact."""
import argparse
import contextlib
import itertools
import socket
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zmq

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "system"))
import harness  # noqa: E402

WINDOW_S = 600
STEPS_FOR_VISIT, STEPS_FOR_RESTART = 12, 72


class Sample(NamedTuple):
    memory_bytes: int
    store_bytes: int


def folder_bytes(folder: Path) -> int:
    total = 0
    for path in folder.iterdir():
        with contextlib.suppress(FileNotFoundError):
            total += path.stat().st_size
    return total


def visit(daemon: Any, number: int, channels: int, lingering: contextlib.ExitStack) -> None:
    """The last visit's clients go. Of those that come, some behave, and some never read their answers."""
    lingering.close()
    subscriber = lingering.enter_context(harness.new_socket(zmq.SUB))
    subscriber.subscribe("")
    subscriber.connect(daemon.updates)
    impatient = lingering.enter_context(harness.new_socket(zmq.DEALER))
    impatient.connect(daemon.commands)
    impatient.send_multipart([b"", b'{"cmd": "get"}'])
    host, port = daemon.http.split(":")
    page = lingering.enter_context(socket.create_connection((host, int(port))))
    path = ("/api/events", "/metrics", "/")[number % 3]
    page.sendall(f"GET {path} HTTP/1.1\r\nHost: {daemon.http}\r\n\r\n".encode())
    assert b" 200 " in page.recv(64), path
    daemon.command("refit", channels=[number % channels], window_s=120)
    daemon.command("history", channels=[number % channels], limit=200)
    daemon.command("mark", text=f"visit {number}")


def soak(folder: Path, days: float, channels: int, rate_hz: float, limit_mb: int) -> None:
    rng = np.random.default_rng(30)
    count, steps = round(channels * rate_hz * WINDOW_S), round(days * 86400 / WINDOW_S)
    energies = harness.mn_photons(rng, 8 * count + 1000000, 2.5).astype(np.float32)
    inside = (energies >= 5860) & (energies < 5930)
    events = harness.records(np.zeros(count), 0, 0)
    offsets_ns = np.arange(count) * (WINDOW_S * 10**9 // count)
    sent = binned = 0
    samples: list[Sample] = []
    visits, started = itertools.count(), time.monotonic()
    daemon = harness.Daemon(folder, "--history-limit", limit_mb, "--checkpoint", 5, "--interval", 0.1)
    with contextlib.closing(daemon), contextlib.ExitStack() as lingering:
        for step in range(steps):
            if step and step % STEPS_FOR_RESTART == 0:
                daemon.publisher.close()
                daemon.publisher = harness.Publisher(daemon.publisher.endpoint)
            first = int(rng.integers(len(energies) - count))
            events["time"] = (harness.T0 + step * WINDOW_S) * 10**9 + offsets_ns
            events["channel"] = rng.integers(channels, size=count)
            events["energy"] = energies[first:first + count]
            daemon.publisher.send(events)
            sent += count
            binned += int(inside[first:first + count].sum())
            status = daemon.wait_status(lambda status: status["events_received"] >= sent)
            samples.append(Sample(status["memory_bytes"], max(folder_bytes(daemon.state_dir),
                                                              status["store"]["bytes"])))
            if step % STEPS_FOR_VISIT == 0:
                visit(daemon, next(visits), channels, lingering)
        history = daemon.command("history", channels=[0], limit=100000)
        alerts = daemon.command("alerts")

    memory_mb = [tenth.max() / 1e6 for tenth in np.array_split([s.memory_bytes for s in samples], 10)]
    store_mb = max(sample.store_bytes for sample in samples) / 1e6
    took_s = time.monotonic() - started
    times = [row["time"] for row in history["results"]]
    print(f"{days:g} days of {channels} channels at {rate_hz:g} counts/s in {took_s:.0f} s, "
          f"with {(steps - 1) // STEPS_FOR_RESTART} restarts of the source and {next(visits)} visits")
    print(f"events: {sent} sent, {status['events_received']} received, {status['events']['binned']} binned")
    print(f"memory: {samples[0].memory_bytes / 1e6:.1f} MB after the first window; "
          f"at most, in each tenth of the run: {' '.join(f'{mb:.1f}' for mb in memory_mb)}")
    print(f"store: at most {store_mb:.2f} of {limit_mb} MB; {len(times)} rows of a channel, over "
          f"{(times[-1] - times[0]) / 86400:.1f} days")
    raised = max((alert["id"] for alert in alerts["active"] + alerts["recent"]), default=0)
    print(f"alerts: {raised} in {days * 24 * channels:.0f} channel-hours")
    assert status["events_received"] == sent and status["lost_messages"] == status["bad_messages"] == 0
    assert {key: value for key, value in status["events"].items() if value} == \
        {"binned": binned, "out_of_range": sent - binned}
    assert status["store"]["state"] == "ok" and store_mb <= limit_mb
    assert max(memory_mb[5:]) <= 1.05 * max(memory_mb[:3]), "memory grows"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=30)
    parser.add_argument("--channels", type=int, default=240)
    parser.add_argument("--rate", type=float, default=1, help="counts/s on each channel")
    parser.add_argument("--history-limit", type=int, default=8, metavar="MB")
    options = parser.parse_args()
    if options.days < 0.1:
        parser.error("--days must be 0.1 or more")
    with tempfile.TemporaryDirectory() as folder:
        soak(Path(folder), options.days, options.channels, options.rate, options.history_limit)


if __name__ == "__main__":
    main()
