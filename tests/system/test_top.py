"""`kalpha top`, and tables, on a real terminal."""
import os
import re
import shlex
import subprocess

import pytest

from clients import array_events, at, start_fed, start_shares
from harness import KALPHA, wait_for


class Terminal:
    """A program in a tmux server of its own."""

    def __init__(self, folder, command, columns, lines, environment):
        self.socket, self.status = folder / "tmux", folder / "status"
        script = f"{shlex.join(['env', *environment, *map(str, command)])}; echo $? > {self.status}; cat"
        self.tmux("-f", os.devnull, "new-session", "-d", "-x", columns, "-y", lines, "sh", "-c", script)

    def tmux(self, *arguments):
        return subprocess.run(["tmux", "-u", "-S", self.socket, *map(str, arguments)], check=True, text=True,
                              capture_output=True).stdout

    def wait(self, pattern, *flags):
        return wait_for(lambda: re.search(pattern, self.tmux("capture-pane", "-p", *flags), re.M))

    def quit(self):
        self.tmux("send-keys", "q")
        assert wait_for(lambda: self.status.exists() and self.status.read_text()) == "0\n"


@pytest.fixture
def top(tmp_path_factory, cleanup):
    def start(*flags, columns=100, lines=30, environment=("TERM=screen-256color", "LC_ALL=C.UTF-8")):
        terminal = Terminal(tmp_path_factory.mktemp("top"), [KALPHA, "top", "--interval", 0.1, *flags],
                            columns, lines, environment)
        cleanup.callback(terminal.tmux, "kill-server")
        return terminal
    return start


def test_top_shows_the_array_and_every_kind_of_silence(start_daemon, top, rng):
    daemon = start_daemon("--interval", 0.1, "--stale-after", 1000)
    terminal = top(*at(daemon), "--timeout", 1)
    terminal.wait("Waiting for events")
    daemon.feed(array_events(rng, {channel: 9.0 if channel == 17 else 2.5 for channel in range(1, 31)}))
    array = wait_for(lambda: (array := daemon.command("get")["array"])["by_status"]["ok"] > 25 and array)
    terminal.wait(r"median 2\.[3-6]\d\d eV.*\n.*%d channels" % array["channels"])
    terminal.wait(r"status\s*\n.* 17 +[89]\.\d\d ")
    terminal.wait(r"\x1b\[48;5;226m", "-e")
    terminal.tmux("send-keys", "s", "Down")
    terminal.wait(r"^ channel 2\b(.|\n)*sort \(channel\)")
    daemon.command("configure", stale_after=1)
    terminal.wait(r"\A STALE")
    daemon.stop()
    terminal.wait(r"\A CONNECTION LOST")
    daemon.start()
    terminal.wait(r"\A (STALE|kalpha top)")
    terminal.quit()


def test_names_stay_text(start_daemon, top, rng, tmp_path):
    (tmp_path / "map").write_text("spacing: 520\n1 0 0 =<script>\u009b2J\n2 520 0 plain\n")
    daemon = start_fed(start_daemon, array_events(rng, {1: 6.0, 2: 2.0}), "--map", tmp_path / "map")
    top(*at(daemon)).wait(r"channel 1 =<script>\?2J")


@pytest.mark.parametrize("environment",
                         [("TERM=vt100", "LC_ALL=C"), ("TERM=screen-256color", "LC_ALL=C.UTF-8")])
def test_top_survives_any_size(start_daemon, top, rng, environment):
    daemon = start_fed(start_daemon, array_events(rng, dict.fromkeys(range(2000), 3.0), 110))
    terminal = top(*at(daemon), environment=environment)
    for columns, lines in (200, 60), (80, 24), (40, 10), (12, 3), (90, 8):
        terminal.tmux("resize-window", "-x", columns, "-y", lines)
        terminal.tmux("send-keys", "m", "End")
        terminal.wait(r"\A kalpha top.*\n(.*\n){%d} q quit" % (lines - 2))
    terminal.quit()


def test_top_follows_a_column(start_daemon, top, rng):
    widths = {channel: 5.0 if 11 <= channel <= 20 else 2.5 for channel in range(1, 31)}
    daemon = start_fed(start_daemon, array_events(rng, widths), "--group-size", 10, "--group-first", 1)
    summed, = daemon.command("refit", channels=list(range(11, 21)), sum=True)["results"]
    terminal = top(*at(daemon), columns=80, lines=24)
    terminal.wait("30 channels")
    terminal.tmux("send-keys", "c")
    terminal.wait(rf"^ column 1 +median [45]\.\d+ eV.* sum {summed['fwhm_ev']:.2f} eV.*\n.* 10 channels")
    terminal.tmux("send-keys", "Right")
    terminal.wait(r"^ column 2 +median 2\.\d+ eV.* sum 2\.")
    terminal.tmux("send-keys", "Escape")
    terminal.wait(r"^ median .*\n.* 30 channels")
    top(*at(daemon), "--column", 0, "--sort", "channel", "--reverse").wait(
        r"^ column 0 (.|\n)*status\s*\n.* 10 +2\.\d\d .*\n.* 9 +2\.\d\d ")
    top(*at(daemon), "--column", 7).wait("No channel is in column 7")


def test_enter_opens_a_channel_of_any_daemon(start_daemon, cleanup, top, rng):
    daemons, _ = start_shares(start_daemon, cleanup, array_events(rng, {1: 2.0, 2: 6.0}), "1", "2")
    terminal = top(*at(*daemons), columns=80, lines=24)
    terminal.wait("2 channels")
    for key, daemon in ("Enter", daemons[1]), ("Down", daemons[0]):
        result, = daemon.command("get")["results"]
        terminal.tmux("send-keys", key)
        terminal.wait(rf"^ channel {result['channel']}\s+MnKAlpha FWHM {result['fwhm_ev']:.3f} (.|\n)*█"
                      r"(.|\n)*\|5860 ")
    terminal.tmux("send-keys", "Enter")
    terminal.wait(r"2 channels(.|\n)*^ channel 1: ok")


def test_reasons_are_whole_in_80_columns(start_daemon, top, rng, tmp_path_factory, cleanup):
    events = array_events(rng, {1: 2.5, 2: 2.5}, 20000)
    events["energy"] -= (rng.random(len(events)) < 0.3) * rng.exponential(10, len(events))
    daemon = start_fed(start_daemon, events, "--tail=off")
    hint = daemon.command("get")["results"][0]["hint"]
    assert len(hint) > 80
    whole = r"\s+".join(map(re.escape, hint.split(" ")))
    terminal = top(*at(daemon), columns=80, lines=24)
    terminal.wait(r"^ channel \d: " + whole)
    terminal.tmux("send-keys", "Enter")
    terminal.wait("^ hint: " + whole)
    table = Terminal(tmp_path_factory.mktemp("get"), [KALPHA, "get", *at(daemon)], 80, 24, ())
    cleanup.callback(table.tmux, "kill-server")
    table.wait(r"\Achannel .*FWHM/eV +error.*\n +1 .*\n +2 .*\n\nchannels 1, 2: " + whole)


@pytest.mark.parametrize("rows, columns", [(30, 8), (512, 8), (4, 100)])
def test_the_multiplexer_map_keeps_its_axes(start_daemon, top, rng, rows, columns):
    """One column has no resolutions. It must show as one line, however many rows share a cell."""
    events = array_events(rng, dict.fromkeys(range(rows * columns), 3.0), 130)
    kept = (events["channel"] // rows != columns - 2) | (events["energy"] < 5888)
    daemon = start_fed(start_daemon, events[kept],
                       "--group-size", rows, "--group-first", 0, "--min-counts", 100)
    terminal = top(*at(daemon), "--sort", "channel", columns=80, lines=24,
                   environment=("TERM=vt100", "LC_ALL=C"))
    terminal.wait(r"^ +col row 0")
    lines = re.findall(r"^ +(\d+) ([1-8x\[\]]{8,}) ", terminal.tmux("capture-pane", "-p"), re.M)
    labels = [int(label) for label, _ in lines]
    assert [int(label) for label, cells in lines if set(cells) == {"x"}] == \
        [max(label for label in labels if label <= columns - 2)]
    assert labels == list(range(8)) or columns > 8
