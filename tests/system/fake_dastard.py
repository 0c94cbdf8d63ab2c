"""A DASTARD that packs its own bytes, so that the daemon is not tested against our own codec alone."""
import json
import select
import socket
import threading
import time

import numpy as np

from harness import Publisher, free_port

SUMMARY = np.dtype([("index", "<u2"), ("version", "<u2"), ("presamples", "<u4"), ("samples", "<u4"),
                    ("pretrig_mean", "<f4"), ("peak", "<f4"), ("rms", "<f4"), ("average", "<f4"),
                    ("residual", "<f4"), ("time", "<i8"), ("frame", "<i8")])


def pack_summaries(index, times_s, baselines, rms, filtered=None, frames=0):
    """The two frames of each pulse."""
    headers = np.zeros(len(times_s), SUMMARY)
    headers["index"], headers["presamples"], headers["samples"] = index, 256, 1024
    headers["pretrig_mean"], headers["rms"], headers["frame"] = baselines, rms, frames
    headers["time"] = np.round(np.asarray(times_s) * 1e6).astype(np.int64) * 1000
    coefficients = np.zeros((len(headers), 0 if filtered is None else 4), "<f8")
    if filtered is not None:
        coefficients[:, 0], coefficients[:, 2] = baselines, filtered
    return [(header.tobytes(), row.tobytes()) for header, row in zip(headers, coefficients)]


IDLE = {"STATUS": {"Running": False, "ChanGroups": []}, "WRITING": {"Active": False, "Paused": False}}


class FakeDastard:
    """`status` is what it has said so far. It repeats the last of each tag when asked, STATUS first. With
    None, only the summaries' port is open; with IDLE, only the others, until `start`."""

    def __init__(self, status=None, base=None, host="127.0.0.1"):
        self.base, self.host = base or free_port(5), host
        self.address = f"{host}:{self.base}"
        self.calls, self.lock, self.server, self.sent = [], threading.RLock(), None, 0
        self.summaries, self.answers, self.beats = None, True, True
        if status is not IDLE:
            self._open_pulses()
        if status is not None:
            self.open_status(status)

    def _open_pulses(self):
        self.summaries = self.summaries or Publisher(f"tcp://{self.host}:{self.base + 4}")

    def open_status(self, status):
        self.status = dict(status)
        self.status_port = Publisher(f"tcp://{self.host}:{self.base + 1}", subscribers=0)
        self.server = socket.create_server((self.host, self.base))
        self.thread = threading.Thread(target=self._serve, daemon=True)
        self.thread.start()

    def _serve(self):
        beat_s = time.monotonic()
        while True:
            if self.beats and time.monotonic() > beat_s:
                beat_s = time.monotonic() + 2
                self.tell("ALIVE", {"Running": self.summaries is not None})
            if not select.select([self.server], [], [], 0.1)[0]:
                continue
            try:
                connection, _ = self.server.accept()
            except OSError:
                return
            with connection, connection.makefile("rw") as stream:
                if line := stream.readline():
                    self.calls.append(json.loads(line))
                    if self.answers:
                        self.send_all_status()
                    connection.send(b'{"id": 1, "result": true, "error": null}\n')

    def send_all_status(self):
        """As when anybody asks."""
        with self.lock:
            self.status_port.socket.poll(0)  # takes in the latest subscriptions
            for tag in sorted(self.status, key=lambda tag: tag != "STATUS"):
                self.tell(tag, self.status[tag])

    def tell(self, tag, body):
        with self.lock:
            if tag not in ("ALIVE", "NEWDASTARD"):
                self.status[tag] = body
            self.status_port.send_raw(tag.encode(), body if isinstance(body, bytes)
                                      else json.dumps(body).encode())

    def begin_start(self):
        """From now until `start`, its answer to a call crashes the operators' program."""
        with self.lock:
            self.status["STATUS"] = {"Running": True, "ChanGroups": []}

    def start(self, names):
        self._open_pulses()
        self.tell("STATUS", {"Running": True, "ChanGroups": [{"Firstchan": 0, "Nchan": len(names)}]})
        self.tell("CHANNELNAMES", names)

    def write(self, label, time_s, paused=False):
        """Start, pause or unpause the writing, or with no label stop it."""
        self.tell("WRITING", {"Active": bool(label), "Paused": paused, "ExperimentStateLabel": label,
                              "ExperimentStateLabelUnixNano": int(time_s * 10**9)})

    def report(self, end_s, counts):
        self.tell("TRIGGERRATE", {"HiTime": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(end_s)),
                                  "Duration": 10**9, "CountsSeen": counts})

    def send(self, pulses):
        for frames in pulses:
            self.summaries.send_raw(*frames)
        self.sent += len(pulses)

    def close(self):
        if self.summaries:
            self.summaries.close()
        if self.server:
            self.server.shutdown(socket.SHUT_RDWR)
            self.thread.join()
            self.server.close()
            self.status_port.close()
            self.server = None
