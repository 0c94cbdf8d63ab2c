"""What the system tests share: the programs, real sockets, and waiting on conditions."""
import collections
import functools
import json
import os
import random
import re
import signal
import socket
import struct
import subprocess
import time
from pathlib import Path

import jsonschema
import numpy as np
import zmq

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("KALPHA_BUILD", ROOT / "build"))
KALPHAD, KALPHA = str(BUILD / "bin/kalphad"), str(BUILD / "bin/kalpha")
DATA = Path(os.environ.get("KALPHA_DATA", ROOT.parent / "shared/data"))
PATIENCE_S = 60
T0 = 1_700_000_000
ENERGY = np.dtype([("time", "<i8"), ("channel", "<u4"), ("energy", "<f4")])
HEIGHT = np.dtype([("time", "<i8"), ("channel", "<u4"), ("height", "<f4"), ("baseline", "<f4"),
                   ("residual", "<f4")])
PHASED = np.dtype(HEIGHT.descr + [("phase", "<f4")])

# Hölzer et al., Phys. Rev. A 56, 4554 (1997), with NIST's corrections: centre, full width, area.
MN_KALPHA = np.array([
    [5898.853, 5897.867, 5894.829, 5896.532, 5899.417, 5902.712, 5887.743, 5886.495],
    [1.715, 2.043, 4.499, 2.663, 0.969, 1.553, 2.361, 4.216],
    [0.35282525, 0.14045614, 0.07966973, 0.06657495, 0.01791639, 0.00404427, 0.2287217, 0.10979158]])

_ports_taken = collections.deque(maxlen=64)  # the latest, which may not be bound yet


def _own_ports():
    """Below the range that the kernel gives to outgoing sockets. A port is bound only some time after it was
    found free, so each of pytest's workers has its own share."""
    share = 22000 // int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    low = 10000 + share * int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    return range(low, low + share)


def free_port(span=1):
    """The first of `span` free loopback ports."""
    while True:
        ports = range(first := random.SystemRandom().choice(_own_ports()[:-span]), first + span)
        try:
            for port in ports:
                with socket.socket() as probe:
                    probe.bind(("127.0.0.1", port))
        except OSError:
            continue
        if set(ports).isdisjoint(_ports_taken):
            _ports_taken.extend(ports)
            return first


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def wait_for(condition, timeout_s=PATIENCE_S):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return value


def kalpha(*arguments, status=0, **options):
    """Run the client to its end, and check its exit status."""
    done = subprocess.run([KALPHA, *map(str, arguments)], capture_output=True, text=True, timeout=240,
                          **options)
    assert done.returncode == status, done.stderr
    return done


def cached(name):
    """A variable of the build."""
    return re.search(rf"^{name}:\w+=(.*)", (BUILD / "CMakeCache.txt").read_text(), re.M)[1]


def broken_links(page):
    """The links of a Markdown page that name no file, or no heading in it."""
    def exists(path, anchor):
        target = page.parent / path if path else page
        if not anchor or not target.is_file():
            return target.exists()
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
        return anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text())
    return ["#".join(link) for link in links if not exists(*link)]


def new_socket(kind):
    made = zmq.Context.instance().socket(kind)
    made.linger, made.rcvtimeo, made.sndtimeo = 0, PATIENCE_S * 1000, PATIENCE_S * 1000
    return made


def mn_photons(rng, count, fwhm_ev):
    centers, widths, areas = MN_KALPHA
    part = rng.choice(len(areas), count, p=areas / areas.sum())
    return centers[part] + widths[part] / 2 * rng.standard_cauchy(count) + rng.normal(0, fwhm_ev / 2.35482,
                                                                                      count)


def records(times_s, channels, *fields):
    """Binary records: energies, or with three or four fields pulse heights."""
    columns = np.broadcast_arrays(np.round(np.asarray(times_s, float) * 1e6).astype(np.int64) * 1000,
                                  channels,
                                  *fields)
    made = np.zeros(columns[0].size, {1: ENERGY, 3: HEIGHT, 4: PHASED}[len(fields)])
    for name, column in zip(made.dtype.names, columns):
        made[name] = column
    return made


def pack(events, sequence):
    return struct.pack("<4sBBHQ", b"KAEV", 1, int(events.dtype != ENERGY), events.itemsize, sequence) + \
        events.tobytes()


@functools.cache
def _validator(name):
    path = ROOT / f"proto/schemas/{name}.json"
    schema = json.loads(path.read_text())
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema, resolver=jsonschema.RefResolver(path.as_uri(), schema))


def _sample(value):
    if isinstance(value, dict):
        return {key: _sample(item) for key, item in value.items()}
    return [_sample(item) for item in value[::len(value) // 16 + 1]] if isinstance(value, list) else value


def check_message(schema, message):
    """Check a message against its schema in proto/schemas. Of a long list, only a sample is checked."""
    _validator(schema).validate(message if schema == "reply-calibrate" else _sample(message))


def parse(frame):
    def refuse(name):
        raise AssertionError(f"{name} in JSON")
    return json.loads(frame, parse_constant=refuse)


class Publisher:
    """A native source that loses nothing: it waits for its subscriber, and blocks when that is slow."""

    def __init__(self, endpoint=None, subscribers=1):
        self.endpoint = endpoint or free_endpoint()
        self.socket = new_socket(zmq.XPUB)
        self.socket.setsockopt(zmq.XPUB_NODROP, 1)
        self.socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        wait_for(self._bind)
        self.awaited, self.sequence, self.sent = subscribers, 0, 0

    def _bind(self):
        try:
            self.socket.bind(self.endpoint)
        except zmq.ZMQError:  # a socket just closed gives up its port in the background
            return False
        return True

    def send_raw(self, *frames):
        while self.awaited:
            self.awaited -= self.socket.recv() == b"\x01"
        self.socket.send_multipart(frames)

    def send(self, events, batch=4096):
        for first in range(0, len(events), batch):
            self.send_raw(pack(events[first:first + batch], self.sequence))
            self.sequence += 1
        self.sent += len(events)

    def close(self):
        self.socket.close()


class Subscriber:
    def __init__(self, endpoint, *topics):
        self.socket = new_socket(zmq.SUB)
        self.socket.rcvhwm = 0
        self.topics = topics
        for topic in (*topics, "status/"):
            self.socket.subscribe(topic)
        self.socket.connect(endpoint)
        while self.socket.recv_multipart()[0] != b"status/":  # the last subscription has arrived
            pass

    def wait(self, condition=lambda message: True):
        """The next message on the topics that meets the condition."""
        deadline = time.monotonic() + PATIENCE_S
        while True:
            assert time.monotonic() < deadline, "no such update came"
            topic, body = self.socket.recv_multipart()
            self.topic, message = topic.decode(), parse(body)
            if self.topic.startswith(self.topics):
                kind = self.topic.split("/")[0]
                check_message("result" if kind in ("resolution", "line") else kind, message)
                if condition(message):
                    return message


class Daemon:
    """A real kalphad on free ports. Unless flags name a source, `publisher` feeds it."""

    def __init__(self, folder, *flags, env=None, ready=True):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.state_dir, self.log_path = self.folder / "state", self.folder / "kalphad.log"
        self.updates, self.commands, self.http = free_endpoint(), free_endpoint(), f"127.0.0.1:{free_port()}"
        self.flags, self.env, self.subscribers = [str(flag) for flag in flags], env or {}, []
        self.publisher = None if {"--source", "--dastard"} & set(self.flags) else Publisher()
        self.start(ready)

    def start(self, ready=True):
        """Start it, or start it again on the same ports and state. Later flags win over earlier ones."""
        source = ["--source", self.publisher.endpoint] if self.publisher else []
        with open(self.log_path, "ab") as log:
            self.process = subprocess.Popen(
                [KALPHAD, "--updates", self.updates, "--commands", self.commands, "--http", self.http,
                 "--state-dir", str(self.state_dir), *source, *self.flags],
                stdout=log, stderr=log, env={**os.environ, **self.env})
        self.client = new_socket(zmq.REQ)
        self.client.reconnect_ivl = 10
        self.client.connect(self.commands)
        if self.publisher:
            self.publisher.awaited, self.publisher.sent = 1, 0
        if ready:
            self.command("status")

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def ask_raw(self, frame):
        self.client.send(frame)
        wait_for(lambda: self.client.poll(100) or self.process.poll() is not None)
        assert self.client.poll(0), self.log
        return parse(self.client.recv())

    def ask(self, cmd, **keys):
        """The reply, which may be a refusal."""
        request = {"cmd": cmd, **keys}
        reply = self.ask_raw(json.dumps(request).encode())
        check_message(f"reply-{cmd}" if reply["ok"] else "error", reply)
        if reply["ok"]:
            check_message("request", request)
        return reply

    def command(self, cmd, **keys):
        reply = self.ask(cmd, **keys)
        assert reply["ok"], reply
        return reply

    def wait_status(self, condition):
        return wait_for(lambda: condition(status := self.command("status")) and status)

    def feed(self, events, batch=4096):
        """Publish events, and return the status once all have arrived."""
        self.publisher.send(events, batch)
        return self.wait_status(lambda status: status["events_received"] >= self.publisher.sent)

    def finish_sweep(self):
        """Wait until the array's summary and the alerts have taken in the results seen so far."""
        seen = self.command("status")
        if seen["sweeping"]:
            self.wait_status(lambda status: status["sweeps"] > seen["sweeps"])

    def wait_result(self, channel, condition):
        def latest():
            return [r for r in self.command("get")["results"] if r["channel"] == channel and condition(r)]
        result = wait_for(latest)[0]
        self.finish_sweep()
        return result

    def settle(self):
        """Wait until the results have caught up with all that has arrived, and return them."""
        self.wait_status(lambda status: status["settled"])
        return self.command("get")["results"]

    def subscribe(self, *topics):
        self.subscribers.append(Subscriber(self.updates, *topics))
        return self.subscribers[-1]

    def stop(self, how=signal.SIGTERM):
        """End it. After SIGTERM it must exit with 0, which also means that no sanitizer objected."""
        self.client.close()
        if self.process.poll() is None:
            self.process.send_signal(how)
        try:
            status = self.process.wait(PATIENCE_S)
        finally:
            self.process.kill()
        assert status == (-how if how == signal.SIGKILL else 0), self.log

    def close(self):
        try:
            if not self.client.closed:
                self.stop()
        finally:
            for subscriber in self.subscribers:
                subscriber.socket.close()
            if self.publisher:
                self.publisher.close()
