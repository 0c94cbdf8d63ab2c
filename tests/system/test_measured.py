"""The daemon on measured pulses, end to end."""
import json

import pytest
import zmq

from harness import KALPHA, free_endpoint, kalpha, new_socket


def test_replayed_energies_give_the_reference_resolution(start_daemon, spawn, data):
    source = free_endpoint()
    daemon = start_daemon("--window", 3600, "--source", source)
    updates = daemon.subscribe("resolution/4102/")
    spawn(KALPHA, "replay", data / "real/mn_cu_energies.csv", "--bind", source, "--speed", "max")
    update = updates.wait(lambda result: result["counts"] == 1239)
    assert update["status"] == "ok"
    assert update["fwhm_ev"] == pytest.approx(3.493, abs=0.005)

    with new_socket(zmq.REQ) as client:
        client.connect(daemon.commands)
        client.send(b'{"cmd": "refit", "channels": [4102]}')
        refit, = json.loads(client.recv())["results"]
    assert (refit["counts"], refit["fwhm_ev"]) == (1239, update["fwhm_ev"])

    daemon.wait_status(lambda status: status["events_received"] == 8957)
    copper, = daemon.command("refit", line="CuKAlpha", range=[8000, 8080])["results"]
    assert copper["counts"] == 2752
    assert copper["fwhm_ev"] == pytest.approx(3.260, abs=0.005)


def test_a_replay_started_again_opens_a_new_window_and_says_so(start_daemon, data):
    source = free_endpoint()
    daemon = start_daemon("--window", 3600, "--source", source)
    alerts = daemon.subscribe("alert/")
    for _ in range(2):
        kalpha("replay", data / "real/mn_cu_energies.csv", "--bind", source, "--speed", "max")
    status = daemon.wait_status(lambda status: status["events_received"] == 2 * 8957)
    assert status["clock_steps"] == 1
    assert sum(status["events"].values()) == 2 * 8957
    assert daemon.command("refit")["results"][0]["counts"] == 1239
    assert "new window" in alerts.wait(lambda alert: alert["kind"] == "clock_step")["message"]
