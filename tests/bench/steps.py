"""Many steps: the time to close each and to scan them, and what that does to the daemon's other work."""
import json
import tempfile
import time

import loads  # noqa: F401, which finds the harness
import numpy as np
import zmq
from harness import T0, Daemon, mn_photons, new_socket, records

CHANNELS, PHOTONS, STEP_S = 240, 150, 10


def longest_status_during(daemon, request):
    """Ask for the status until a request is answered. Returns the longest wait, and the reply."""
    with new_socket(zmq.REQ) as socket:
        socket.connect(daemon.commands)
        socket.send_json(request)
        longest_s = 0.0
        while not socket.poll(5):
            began = time.perf_counter()
            daemon.ask_raw(b'{"cmd": "status"}')
            longest_s = max(longest_s, time.perf_counter() - began)
        return longest_s, socket.recv()


def measure(steps):
    rng, count = np.random.default_rng(1), CHANNELS * PHOTONS
    events = records(T0 + np.sort(rng.uniform(0.01, STEP_S, count)), np.arange(count) % CHANNELS,
                     mn_photons(rng, count, 2.5))
    with tempfile.TemporaryDirectory() as folder:
        daemon = Daemon(folder)
        try:
            began = time.perf_counter()
            for step in range(steps):
                mark = {"cmd": "mark", "text": f"{step}", "time": T0 + step * STEP_S}
                daemon.ask_raw(json.dumps(mark).encode())
                daemon.publisher.send(events)
                events["time"] += STEP_S * 10**9
            daemon.wait_status(lambda status: status["events_received"] == daemon.publisher.sent)
            closing_wait_s, _ = longest_status_during(daemon, {"cmd": "scan", "channels": [0]})
            closed = time.perf_counter()
            scan_wait_s, reply = longest_status_during(daemon, {"cmd": "scan"})
            scan_s = time.perf_counter() - closed
            assert len(json.loads(reply)["steps"]) == steps
            status = daemon.command("status")
        finally:
            daemon.close()
    return {"close_s": (closed - began) / steps, "scan_s": scan_s / steps, "reply_bytes": len(reply),
            "wait_s": max(closing_wait_s, scan_wait_s), "memory_bytes": status["memory_bytes"],
            "store_bytes": status["store"]["bytes"]}
