"""A DASTARD that packs its own bytes, so that the daemon is not tested against our own codec alone."""
import json
import socket
import threading

import numpy as np

from harness import Publisher, free_port

SUMMARY = np.dtype([("index", "<u2"), ("version", "<u2"), ("presamples", "<u4"), ("samples", "<u4"),
                    ("pretrig_mean", "<f4"), ("peak", "<f4"), ("rms", "<f4"), ("average", "<f4"),
                    ("residual", "<f4"), ("time", "<i8"), ("frame", "<i8")])


def pack_summaries(index, times_s, baselines, rms, filtered=None):
    """The two frames of each pulse."""
    headers = np.zeros(len(times_s), SUMMARY)
    headers["index"], headers["presamples"], headers["samples"] = index, 256, 1024
    headers["pretrig_mean"], headers["rms"] = baselines, rms
    headers["time"] = np.round(np.asarray(times_s) * 1e6).astype(np.int64) * 1000
    coefficients = np.zeros((len(headers), 0 if filtered is None else 4), "<f8")
    if filtered is not None:
        coefficients[:, 0], coefficients[:, 2] = baselines, filtered
    return [(header.tobytes(), row.tobytes()) for header, row in zip(headers, coefficients)]


class FakeDastard:
    """`status` is what it sends when asked; with None, only the summaries' port is open."""

    def __init__(self, status=None, base=None):
        self.base = base or free_port(5)
        self.address = f"127.0.0.1:{self.base}"
        self.summaries = Publisher(f"tcp://127.0.0.1:{self.base + 4}")
        self.calls, self.lock, self.server, self.sent = [], threading.Lock(), None, 0
        if status is not None:
            self.open_status(status)

    def open_status(self, status):
        self.status = status
        self.status_port = Publisher(f"tcp://127.0.0.1:{self.base + 1}")
        self.server = socket.create_server(("127.0.0.1", self.base))
        self.thread = threading.Thread(target=self._serve, daemon=True)
        self.thread.start()

    def _serve(self):
        while True:
            try:
                connection, _ = self.server.accept()
            except OSError:
                return
            with connection, connection.makefile("rw") as stream:
                if line := stream.readline():
                    self.calls.append(json.loads(line))
                    for tag, body in self.status.items():
                        self.tell(tag, body)
                    connection.send(b'{"id": 1, "result": true, "error": null}\n')

    def tell(self, tag, body):
        with self.lock:
            self.status_port.send_raw(tag.encode(), body if isinstance(body, bytes)
                                      else json.dumps(body).encode())

    def send(self, pulses):
        for frames in pulses:
            self.summaries.send_raw(*frames)
        self.sent += len(pulses)

    def close(self):
        self.summaries.close()
        if self.server:
            self.server.shutdown(socket.SHUT_RDWR)
            self.thread.join()
            self.server.close()
            self.status_port.close()
            self.server = None
