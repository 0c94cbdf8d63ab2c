"""The daemon under load, with its defaults: the store, the HTTP server and the sweeps all run."""
import contextlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "system"))
import harness  # noqa: E402
from harness import BUILD, Daemon, free_port, wait_for  # noqa: E402

LOAD = BUILD / "bench/bench_load"
REPEATS = int(os.environ.get("KALPHA_BENCH_REPEATS", 5))
SECONDS = 5
BATCH = 4096  # events in one of bench_load's messages
MEMORY_CAP = 400 * 10**6
CORES = sorted(os.sched_getaffinity(0))
SWEEPS = 30  # one period of the checkpoint
EVENTS_EACH = 3000  # enough to fill every slice and the log of single events


def use(build):
    """Measure the daemon of this build from now on. Its replies need not suit today's schemas."""
    harness.KALPHAD = str(build / "bin/kalphad")


class Rig:
    """A source's address, and programs on both ends of it."""

    def __init__(self, stack, dastard, apart):
        self.stack, self.apart, base = stack, apart, free_port(5)
        if apart:  # the publisher gets the first core, as if on its own machine
            stack.callback(os.sched_setaffinity, 0, CORES)
            os.sched_setaffinity(0, CORES[1:])
        self.endpoint = f"tcp://127.0.0.1:{base + 4}"
        self.source = ["--dastard", f"127.0.0.1:{base}"] if dastard else ["--source", self.endpoint]

    def daemon(self, *flags):
        daemon = Daemon(self.stack.enter_context(tempfile.TemporaryDirectory()), *self.source, *flags,
                        ready=False)
        self.stack.callback(daemon.close)
        status(daemon)
        return daemon

    def run(self, mode, *arguments):
        pin = ["taskset", "-c", str(CORES[0])] if self.apart and mode != "sink" else []
        process = self.stack.enter_context(
            subprocess.Popen([*pin, LOAD, mode, self.endpoint, *map(str, arguments)], stdout=subprocess.PIPE))
        self.stack.callback(process.kill)
        return process


@contextlib.contextmanager
def rig(dastard=False, apart=False):
    with contextlib.ExitStack() as stack:
        yield Rig(stack, dastard, apart)


def timed(daemon, **request):
    """Seconds from request to the whole reply, and its bytes."""
    frame = json.dumps(request).encode()
    began = time.perf_counter()
    daemon.client.send(frame)
    reply = daemon.client.recv(copy=False)
    return time.perf_counter() - began, reply.bytes


def status(daemon):
    return json.loads(timed(daemon, cmd="status")[1])


def settle(daemon, sent):
    """The status once every event has been fitted and the daemon is at rest."""
    def resting():
        before = cpu_seconds(daemon)
        time.sleep(1)
        now = status(daemon)
        return now["events_received"] == sent and now["sources"][0]["state"] == "silent" and \
            cpu_seconds(daemon) - before < 0.05 and now
    return wait_for(resting, 900)


def cpu_seconds(daemon):
    tasks = Path(f"/proc/{daemon.process.pid}/task").glob("*/schedstat")
    return sum(int(task.read_text().split()[0]) for task in tasks) * 1e-9


def fill(on, daemon, mode, channels, each):
    return settle(daemon, int(on.run(mode, channels, each).communicate()[0]))


def refit_seconds(daemon, channels):
    seconds, reply = timed(daemon, cmd="refit")
    assert reply.count(b'"status":"ok"') > 0.99 * channels and reply.count(b'"fwhm_lo_ev":null') == 0
    return seconds / channels


def refits():
    """Seconds for each channel in a refit of 4,096 with 10,000 photons, by the number of workers."""
    with rig() as one, rig() as two:
        # A short period has the checkpoint of the filling written before the timing begins.
        daemons = {n: on.daemon("--threads", n, "--checkpoint", 2) for n, on in [(1, one), (2, two)]}
        for on, daemon in zip((one, two), daemons.values()):
            fill(on, daemon, "fill", 4096, 10000)
        times = {1: [], 2: []}
        for _ in range(3 * REPEATS):
            for workers, daemon in daemons.items():
                times[workers].append(refit_seconds(daemon, 4096))
        return times


def bare(mode, channels, apart):
    """Events a second, and the share lost, for a subscriber that only receives. Its queue is the daemon's."""
    with rig(apart=apart) as on:
        sink = on.run("sink", 256 if mode == "flood" else 400000)
        sent = int(on.run(mode, channels, SECONDS).communicate()[0])
        events, seconds = map(float, sink.communicate()[0].split())
        return events / seconds, 1 - events / sent


def loaded(mode, channels, apart):
    """The same for the daemon, and how long each `status` took meanwhile."""
    with rig(mode != "flood", apart) as on:
        daemon = on.daemon()
        publisher, waits, samples, queued = on.run(mode, channels, SECONDS), [], [], 0
        while publisher.poll() is None or len(samples) < 20 or samples[-1][1] != samples[-20][1] or queued:
            seconds, reply = timed(daemon, cmd="status")
            last = json.loads(reply)
            queued = last["sources"][0].get("queued_bytes")
            if last["events_received"]:
                samples.append((time.perf_counter(), last["events_received"]))
                waits += [seconds] if publisher.poll() is None else []
            time.sleep(0.02)
        sent, (began, before) = int(publisher.communicate()[0]), samples[0]
        ended, received = next(sample for sample in samples if sample[1] == samples[-1][1])
        assert last["fits" if mode == "flood" else "calibrations"] > 0
        return (received - before) / (ended - began), 1 - received / sent, waits


def stream(mode, channels, apart=False):
    runs = [(*bare(mode, channels, apart), *loaded(mode, channels, apart)) for _ in range(REPEATS)]
    figures = dict(zip(("bare_hz", "bare_loss", "hz", "loss", "waits"), map(list, zip(*runs))))
    figures["waits"] = sorted(wait for run in figures["waits"] for wait in run)
    return figures


def sweeps(on, daemon, channels, count):
    """While 10 counts a second arrive: all of the daemon's processor time for each fit, and how many sweeps
    were skipped during `count` that ran."""
    def after_sweep(number):
        while (now := status(daemon))["sweeps"] < number:
            time.sleep(0.1)
        return now["sweeps_skipped"], now["fits"], cpu_seconds(daemon)
    on.run("live", channels, 300)
    first = status(daemon)["sweeps"] + 3
    skipped, fits, busy = (after - before for before, after in
                           zip(after_sweep(first), after_sweep(first + count)))
    assert fits > 0.99 * count * channels, fits
    return busy / fits, skipped


def periodic(channels, each):
    """Processor time for a requested fit and for a periodic one, and the sweeps skipped in SWEEPS."""
    with rig() as on:
        daemon = on.daemon()
        fill(on, daemon, "fill", channels, each)
        before = cpu_seconds(daemon)
        for _ in range(REPEATS):
            refit_seconds(daemon, channels)
        requested = (cpu_seconds(daemon) - before) / REPEATS / channels
        return requested, *sweeps(on, daemon, channels, SWEEPS)


def size(channels, mode="fill", each=EVENTS_EACH):
    """For each channel with a full window: memory beyond that of 16 channels, refit time, and processor time
    for each event while it fills. And the share of a core that the daemon takes at rest."""
    with rig(mode == "pulses") as small, rig(mode == "pulses") as on:
        few, daemon = small.daemon(), on.daemon()
        fill(small, few, mode, 16, each)
        filled = fill(on, daemon, mode, channels, each)
        figures = {"event_s": cpu_seconds(daemon) / filled["events_received"]}
        time.sleep(40)  # a checkpoint, and the return of its memory
        base = status(few)["memory_bytes"]
        figures["bytes"] = (settle(daemon,
                                   filled["events_received"])["memory_bytes"] - base) / (channels - 16)
        before = cpu_seconds(daemon)
        time.sleep(10)
        figures["idle"] = (cpu_seconds(daemon) - before) / 10
        figures["refit_s"] = [refit_seconds(daemon, channels) for _ in range(REPEATS)]
        return figures


def overrun():
    """A publisher that sends far more than the daemon takes: the ratio, the share that the daemon reports as
    lost and the true one, its memory in each half of the run, and how long `status` took."""
    with rig() as on:
        daemon = on.daemon()
        publisher, waits, memory = on.run("overrun", 4096, 4 * SECONDS), [], []
        while publisher.poll() is None:
            seconds, reply = timed(daemon, cmd="status")
            waits.append(seconds)
            memory.append(json.loads(reply)["memory_bytes"])
            time.sleep(0.02)
        sent = int(publisher.communicate()[0])
        last = wait_for(lambda: (now := status(daemon))["sources"][0]["state"] == "silent" and now)
        return {"ratio": sent / last["events_received"], "reported": last["lost_messages"] * BATCH / sent,
                "lost": 1 - last["events_received"] / sent, "waits": sorted(waits),
                "bytes": (max(memory[:len(memory) // 2]), max(memory[len(memory) // 2:]))}


def oversized():
    """The longest that a daemon under a cap on its memory takes to refuse input that is past a limit."""
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Daemon(folder, ready=False)) as daemon:
        status(daemon)
        resource.prlimit(daemon.process.pid, resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
        waits = []
        for number, frame in enumerate([b"[" * 10**8, b"[" * 10**6, b'{"channel":1},' * 10**6], 1):
            began = time.perf_counter()
            assert daemon.ask_raw(frame)["error"]["code"] == "too_large"
            waits.append(time.perf_counter() - began)
            daemon.publisher.send_raw(frame)
            wait_for(lambda: status(daemon)["bad_messages"] == number)
            waits.append(time.perf_counter() - began - waits[-1])
        return max(waits)


def machine():
    names = [line.split(":")[1].strip() for line in open("/proc/cpuinfo") if line.startswith("model name")]
    return f"{len(CORES)} cores of {names[0] if names else os.uname().machine}"
