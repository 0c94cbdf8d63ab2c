"""How the client and the Python package find the daemon and the channels, and answer a slip."""
import os
import subprocess

import pytest

from clients import array_events, at, csv_rows, objects, package, start_fed, start_shares
from harness import KALPHAD, free_endpoint, kalpha

WIDTHS = {1: 3.0, 2: 6.0, 3: 2.0, 4: 4.5}


@pytest.fixture
def daemon(start_daemon, rng, tmp_path):
    (tmp_path / "map").write_text("spacing: 520\n1 0 0 B10\n2 520 0 B9\n3 0 520 =süd\n4 520 520 b9\n")
    events = array_events(rng, {**WIDTHS, 5: 3.0})
    return start_fed(start_daemon, events[(events["channel"] != 5) | (events["energy"] < 5875)],
                     "--map", tmp_path / "map", "--group-size", 2, "--group-first", 1)


def test_names_and_columns_choose_channels_for_any_command(daemon):
    def channels(command, *words):
        return [result["channel"] for result in objects(command, *at(daemon), *words)]
    assert channels("get", "B9") == [2] and channels("get", "b10") == [1]
    assert channels("refit", "--channels", "=süd, 1-2") == [1, 2, 3]
    assert channels("get", "--column", 1, "B10") == [1, 3, 4]
    assert channels("watch", "--column", 1, "--count", 2) == [3, 4]
    summed = ["refit", *at(daemon), "--sum"]
    assert objects(*summed, "--column", 1) == objects(*summed, "3,4")
    assert "did you mean B10?" in kalpha("reset", *at(daemon), "B10x", status=2).stderr
    assert "from 0 to 2" in kalpha("reset", *at(daemon), "--column", 9, status=1).stderr
    assert channels("get", "--sort", "counts")[-1] == 5, "the refused resets have emptied nothing"
    with package.Client(daemon.commands) as client:
        assert [result["channel"] for result in client.get(["b10", 3])] == [1, 3]
        assert client.column(1) == [3, 4] and client.histogram("b9")["channel"] == 4
        with pytest.raises(package.CommandError, match="C1"):
            client.reset("C1")


@pytest.mark.parametrize("flags, expected", [
    ("worst", [5, 2, 4, 1, 3]), ("best", [3, 1, 4, 2, 5]), ("name", [3, 2, 1, 4, 5]),
    ("name --reverse", [4, 1, 2, 3, 5]), ("column --reverse", [5, 3, 4, 1, 2])])
def test_sorting(daemon, flags, expected):
    assert [result["channel"] for result in objects("get", *at(daemon), "--sort", *flags.split())] == expected


def test_csv_has_names_and_places(daemon):
    row, = csv_rows(kalpha("get", *at(daemon), 3, "--csv").stdout)
    assert [row[key] for key in ("name", "column", "row", "x", "y")] == ["'=süd", "1", "0", "0", "520"]


def test_the_environment_names_the_daemons_and_a_flag_overrides_it(start_daemon, cleanup, rng, monkeypatch):
    (low, high), _ = start_shares(start_daemon, cleanup, array_events(rng, WIDTHS), "1", "2-4")
    monkeypatch.setenv("KALPHA_DAEMON", f"{low.commands}, {high.commands.removeprefix('tcp://')}")
    assert len(objects("get")) == 4
    with package.Client() as client:
        assert len(client.get()) == 4
    monkeypatch.setenv("KALPHA_SERVER_KEY", os.devnull)
    assert len(objects("get", *at(low))) == 1
    assert "KALPHA_DAEMON" in kalpha("get", status=1).stderr


@pytest.mark.parametrize("command", ["get", "watch", "status"])
def test_a_refused_connection_is_named_and_not_waited_for(command, tmp_path):
    for endpoint, reason in (free_endpoint(), "refused"), (f"ipc://{tmp_path}/none", "No such file"):
        said = kalpha(command, "--commands", endpoint, status=1).stderr
        assert endpoint in said and reason in said and "timed out" not in said


@pytest.mark.parametrize("words, meant", [
    ("stauts", "status"), ("TOP", "top"), ("hist", "history"), ("calibration", "calibrate"),
    ("get --jsno", "--json"), ("refit --bin_width=1", "--bin-width"), ("frobnicate", None),
    ("x" * 300, None)])
def test_did_you_mean(words, meant):
    said = kalpha(*words.split(), status=2).stderr
    assert f"did you mean {meant}?" in said if meant else "--help" in said


def test_the_daemon_suggests_a_flag_too():
    done = subprocess.run([KALPHAD, "--dastrad", "localhost"], capture_output=True, text=True)
    assert done.returncode == 2 and "did you mean --dastard?" in done.stderr
