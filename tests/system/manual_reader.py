"""Follow one page of the manual as a reader would: manual_reader.py PAGE

It runs the page's `sh`, `python` and `c` blocks in order, in the current folder, and prints what it ran. The
commands use the default ports, so test_manual.py starts it in a network namespace of its own. Until the page
starts a daemon itself, one with a simulated array is there for it.
"""
import fcntl
import json
import os
import pty
import re
import select
import signal
import socket
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import BUILD, PATIENCE_S, ROOT, wait_for

# What a test cannot do, or others do at length. Of these, only the syntax and our own flags are checked.
NOT_RUN = [
    r"\./run ", r"\.ci/run",                       # they build and test the project
    r"kalpha study checks$",                       # minutes long; test_study.py runs a short one
    r"python3 -m venv|build/venv/",                # test_python_install.py
    r"git |ctest |/usr/bin/python3 -m pytest",     # a developer's tools
    r"sudo|.*\| sudo|journalctl|ssh |.*/etc/kalpha|cp -r /usr/share/doc",  # test_package.py, test_systemd.py
    r".*\bcryostat\b"]                             # another host; test_client_keys.py
# How long a command that goes on and on must run without an error before it is interrupted.
ENDLESS_S = 2
ENDLESS = r"kalpha (sim|replay|watch)\b"


def blocks(page):
    return re.findall(r"^```(sh|python|c)\n(.*?)^```", Path(page).read_text(), re.M | re.S)


def commands(block):
    lines = (re.sub(r"(^|\s+)# .*", "", line).strip() for line in block.replace("\\\n", " ").splitlines())
    return [line for line in lines if line]


def bring_up_loopback():
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "this must run in a network namespace"
    siocsifflags, up_loopback_running = 0x8914, 0x49
    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, siocsifflags, struct.pack("16sH22x", b"lo", up_loopback_running))


class Job:
    def __init__(self, command, exports=""):
        self.command, self.log = command, tempfile.NamedTemporaryFile("r")
        simple = not re.search(r"[|;(]|&&", command)
        with open(self.log.name, "w") as log:
            self.process = subprocess.Popen(["bash", "-ec", f"{exports}\n{'exec ' * simple}{command}"],
                                            stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    @property
    def output(self):
        return Path(self.log.name).read_text(errors="replace")

    def ended_within(self, seconds):
        try:
            self.process.wait(seconds)
        except subprocess.TimeoutExpired:
            return False
        return True

    def check(self):
        assert self.process.wait(4 * PATIENCE_S) == 0, f"{self.command}\n{self.output}"
        return self

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        self.check()

    def listening(self):
        wait_for(lambda: "commands on" in self.output or self.process.poll() is not None)
        assert self.process.poll() is None, f"{self.command}\n{self.output}"
        return self


class Reader:
    def __init__(self):
        self.exports, self.standing, self.background = "", [], []

    def has_own_daemon(self):
        return any(job.command.startswith("kalphad") for job in self.background)

    def need_daemon(self):
        """It also listens where the page's simulators and replays publish."""
        if self.standing or self.has_own_daemon():
            return
        self.standing = [
            Job(f"kalphad --state-dir {tempfile.mkdtemp(dir='.')} --interval 0.2 --dastard 127.0.0.1:15500 "
                "--dastard 127.0.0.1:5500+10000 --source tcp://127.0.0.1:5600").listening(),
            Job("kalpha sim --dastard 127.0.0.1:15500 --channels 60 --uniform --prefill 40")]
        wait_for(lambda: sum(json.loads(line)["status"] == "ok"
                             for line in Job("kalpha get --json").check().output.splitlines()) > 55)

    def stop(self, jobs):
        while jobs:
            jobs.pop().stop()

    def run_top(self, command):
        ours, theirs = pty.openpty()
        top = subprocess.Popen(["bash", "-ec", f"{self.exports}\nTERM=xterm {command}"], stdin=theirs,
                               stdout=theirs)
        shown = bytearray()

        def until(condition):
            if select.select([ours], [], [], 0.1)[0]:
                shown.extend(os.read(ours, 65536))
            return condition() or top.poll() is not None
        wait_for(lambda: until(lambda: b"q quit" in shown))
        os.write(ours, b"q")
        wait_for(lambda: until(lambda: False))
        assert top.returncode == 0, command

    def run_to_its_end(self, command):
        """With a daemon that the page has just started, a reader would try again until the data are there."""
        job = Job(command, self.exports)
        if re.match(ENDLESS, command) and not job.ended_within(ENDLESS_S):
            return job.stop()
        for _ in range(PATIENCE_S if self.has_own_daemon() else 0):
            if job.process.wait() != 1:
                break
            select.select([], [], [], 1)
            job = Job(command, self.exports)
        print(job.check().output[:1500], end="")

    def run(self, command):
        if any(re.match(pattern, command) for pattern in NOT_RUN):
            return check_unrun(command)
        print("$", command, flush=True)
        if command.startswith(("export ", "cd ")):
            self.exports += command + "\n"
        elif command.startswith("kalphad") and not re.search("--check-config|--help|--version", command):
            self.stop(self.standing)
            daemon = Job(command.rstrip("& "), self.exports).listening()
            self.background.append(daemon) if command.endswith("&") else daemon.stop()
        elif command.endswith("&"):
            self.background.append(Job(command.rstrip("& "), self.exports))
        else:
            if not re.match(r"kalpha (fit|study|keygen)", command):
                self.need_daemon()
            self.run_top(command) if command.startswith("kalpha top") else self.run_to_its_end(command)

    def run_program(self, language, text):
        print(f"$ ({language})", flush=True)
        if language == "python":
            self.need_daemon()
            Path("example.py").write_text(text)
            self.run_to_its_end(f"env {os.environ['PYTHON_VARIABLES']} {sys.executable} example.py")
        elif "main(" in text:
            Path("example.c").write_text(text)
            self.run_to_its_end(f"cc $CFLAGS -I{ROOT}/daemon/fit example.c -L{BUILD}/lib -lkalpha -lm && "
                                f"LD_LIBRARY_PATH={BUILD}/lib ./a.out")


def check_unrun(command):
    print("not run:", command)
    subprocess.run(["bash", "-n", "-c", command], check=True)
    for name in re.findall(r"\./run (\w+)", command):
        assert re.search(rf"^{name}\)", (ROOT / "run").read_text(), re.M), command
    if ours := re.match(r"(?:sudo )?(kalphad? [^|&>]*)", command):
        Job(re.sub(r"--config \S+", "", ours[1]) + " --help").check()


def main(page):
    bring_up_loopback()
    reader = Reader()
    for language, text in blocks(page):
        if language == "sh":
            for command in commands(text):
                reader.run(command)
        else:
            reader.run_program(language, text)
    reader.stop(reader.background)
    reader.stop(reader.standing)


if __name__ == "__main__":
    main(sys.argv[1])
