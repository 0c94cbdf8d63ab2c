"""What users set, and what the daemon stored, through the things that used to take it in silence."""
import resource
import shutil
import signal
import threading

import pytest

from harness import PATIENCE_S, wait_for
from test_checkpoint import active_kinds, photons, start_beside


def delete(pattern):
    return lambda folder: [path.unlink() for path in folder.glob(pattern)]


def truncate(pattern):
    return lambda folder: [path.write_bytes(b"") for path in folder.glob(pattern)]


def counts(daemon):
    return [result["counts"] for result in daemon.command("refit")["results"]]


def notes(daemon):
    return [mark["text"] for mark in daemon.command("history")["marks"]]


HARMS = {"folder": shutil.rmtree, "all deleted": delete("*"), "file deleted": delete("*.db"),
         "log deleted": delete("*-wal"), "all truncated": truncate("*"), "file truncated": truncate("*.db"),
         "log truncated": truncate("*-wal"), "index truncated": truncate("*-shm")}


@pytest.mark.threaded
@pytest.mark.parametrize("harm", HARMS)
def test_a_store_that_is_taken_away_is_noticed_and_made_afresh(start_daemon, rng, harm):
    daemon = start_daemon("--checkpoint", 0.1)
    daemon.feed(photons(rng, 2, 500))
    daemon.command("configure", disable=[7])
    daemon.command("mark", text="before")
    HARMS[harm](daemon.state_dir)
    daemon.command("mark", text="after")
    daemon.command("configure", alert_fwhm=7)
    wait_for(lambda: active_kinds(daemon) == {"store_set_aside"})
    assert "in use by another" in start_beside(daemon)
    before = counts(daemon), daemon.command("configure")["settings"]
    daemon.stop()
    daemon.start()
    assert (counts(daemon), daemon.command("configure")["settings"]) == before
    assert notes(daemon)[-1] == "after"
    assert "before" in notes(daemon) or harm not in ("log deleted", "index truncated")


def test_an_idle_daemon_notices_and_so_does_one_that_is_stopping(start_daemon, rng):
    daemon = start_daemon("--checkpoint", 3600, "--stale-after", 600)
    shutil.rmtree(daemon.state_dir)
    wait_for(lambda: "store_set_aside" in active_kinds(daemon))
    daemon.feed(photons(rng, 2, 500))
    before = counts(daemon)
    daemon.stop()
    daemon.start()
    shutil.rmtree(daemon.state_dir)
    daemon.stop()
    daemon.start()
    assert counts(daemon) == before


def test_truncation_in_the_middle_of_a_write_does_not_kill_it(start_daemon, rng):
    daemon = start_daemon("--checkpoint", 0.05, "--interval", 0.02)
    done = threading.Event()

    def keep_truncating():
        while not done.wait(0.003):
            truncate("kalpha.db-shm")(daemon.state_dir)
    (thread := threading.Thread(target=keep_truncating)).start()
    try:
        for number in range(60):
            daemon.ask("mark", text=f"mark {number}")
    finally:
        done.set()
        thread.join()
    wait_for(lambda: daemon.ask("configure", alert_fwhm=7)["ok"])
    daemon.stop()
    daemon.start()
    assert daemon.command("configure")["settings"]["alert_fwhm"] == 7


def test_a_last_checkpoint_that_fails_is_an_error(start_daemon, rng):
    daemon = start_daemon("--checkpoint", 3600)
    daemon.feed(photons(rng, 2, 500))
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (4096, 4096))
    daemon.client.close()
    daemon.process.send_signal(signal.SIGTERM)
    assert daemon.process.wait(PATIENCE_S) == 1 and "the last checkpoint failed" in daemon.log


def test_going_back_to_the_flags_line_brings_back_their_range_and_bins(start_daemon):
    daemon = start_daemon("--range", "5870:5920", "--bin-width", 0.5, "--hold", "background_per_ev=0")
    settings = daemon.command("configure", window=300)["settings"]
    daemon.command("configure", line="CuKAlpha", bin_width=1)
    assert daemon.command("configure", line="MnKAlpha")["settings"] == settings
    daemon.stop()
    daemon.start()
    assert daemon.command("configure")["settings"] == settings
