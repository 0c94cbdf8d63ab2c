"""Who may connect to the ZeroMQ sockets."""
import contextlib
import re
import signal
import subprocess

import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from harness import KALPHAD, ROOT, new_socket, parse, wait_for

pytestmark = pytest.mark.threaded

REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_DISCONNECTED


@pytest.fixture
def guarded(start_daemon, tmp_path):
    """A daemon that allows one key, and that key's pair."""
    server, client = zmq.curve_keypair(), zmq.curve_keypair()
    (tmp_path / "server.key").write_bytes(b'public-key = "%s"\nsecret-key = "%s"\n' % server)
    (tmp_path / "allowed").write_bytes(client[0] + b"\n")
    daemon = start_daemon("--curve-key", tmp_path / "server.key", "--allow-keys", tmp_path / "allowed",
                          ready=False)
    daemon.server_key = server[0]
    daemon.client.close()
    daemon.client = with_keys(zmq.REQ, daemon, client)
    daemon.client.connect(daemon.commands)
    daemon.command("status")
    return daemon, client


def with_keys(kind, daemon, pair):
    made = new_socket(kind)
    if pair:
        made.curve_serverkey, made.curve_publickey, made.curve_secretkey = daemon.server_key, *pair
    return made


@pytest.mark.parametrize("pair", [None, zmq.curve_keypair()], ids=["no key", "wrong key"])
def test_a_stranger_gets_nothing_and_changes_nothing(guarded, pair):
    daemon, allowed = guarded
    with with_keys(zmq.DEALER, daemon, pair) as asker, with_keys(zmq.SUB, daemon, pair) as listener, \
            with_keys(zmq.SUB, daemon, allowed) as friend:
        for stranger, endpoint in [(asker, daemon.commands), (listener, daemon.updates)]:
            with stranger.get_monitor_socket(REFUSED) as monitor:
                stranger.connect(endpoint)
                if stranger is asker:
                    with contextlib.suppress(zmq.Again):  # the refusal may have closed its pipe already
                        asker.send_json({"cmd": "configure", "window": 60}, zmq.NOBLOCK)
                else:
                    listener.subscribe("")
                assert recv_monitor_message(monitor)["event"] & REFUSED
                stranger.disable_monitor()
        friend.subscribe("")
        friend.connect(daemon.updates)
        assert friend.recv_multipart()[0] == b"status/"
        assert not asker.poll(0) and not listener.poll(0)
    assert daemon.command("status")["settings"]["window"] == 600


def test_a_key_taken_off_the_list_loses_its_open_connection(guarded, tmp_path):
    daemon, _ = guarded
    (tmp_path / "allowed").write_text("# nobody\n")
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "reloaded" in daemon.log)
    assert daemon.ask("reset")["error"]["code"] == "forbidden"


def test_a_revoked_key_loses_its_subscription_and_the_others_keep_theirs(guarded, tmp_path):
    daemon, kept = guarded
    revoked = zmq.curve_keypair()

    def allow(*pairs):
        reloads = daemon.log.count("settings reloaded")
        (tmp_path / "allowed").write_bytes(b"\n".join(pair[0] for pair in pairs))
        daemon.process.send_signal(signal.SIGHUP)
        wait_for(lambda: daemon.log.count("settings reloaded") > reloads)
    allow(kept, revoked)
    with with_keys(zmq.SUB, daemon, kept) as friend, with_keys(zmq.SUB, daemon, revoked) as former:
        for listener in friend, former:
            listener.subscribe("status/")
            listener.connect(daemon.updates)
            listener.recv_multipart()
        allow(kept)
        revoked_at = daemon.command("status")["time"]
        wait_for(lambda: parse(friend.recv_multipart()[1])["time"] > revoked_at + 1)
        while former.poll(0):
            assert parse(former.recv_multipart()[1])["time"] <= revoked_at


def test_the_units_reload_needs_no_secret(guarded, tmp_path):
    """systemd may hide a credential from ExecReload."""
    daemon, _ = guarded
    (tmp_path / "server.key").unlink()
    (tmp_path / "allowed").write_text("# nobody\n")
    settings = tmp_path / "kalphad.conf"
    settings.write_text(f"curve-key = {tmp_path}/server.key\nallow-keys = {tmp_path}/allowed\n"
                        f"http-token-file = {tmp_path}/token\n")
    unit = (ROOT / "systemd/kalphad.service").read_text()
    for line in re.findall("^ExecReload=(.*)", unit, re.M):
        subprocess.run(line.replace("/usr/bin/kalphad", KALPHAD).replace("/etc/kalpha", str(tmp_path))
                       .replace("$MAINPID", str(daemon.process.pid)).split(), check=True)
    wait_for(lambda: "reloaded" in daemon.log)
    assert daemon.ask("reset")["error"]["code"] == "forbidden" and "after a restart" not in daemon.log
    assert subprocess.run([KALPHAD, "--config", settings, "--check-config"]).returncode == 2


def test_connections_past_the_limit_wait_for_others_to_leave(start_daemon, cleanup):
    daemon = start_daemon()

    def connect():
        client = cleanup.enter_context(new_socket(zmq.REQ))
        client.immediate = True
        client.connect(daemon.commands)
        return client

    clients = []
    for _ in range(255):
        clients.append(connect())
        clients[-1].send_json({"cmd": "alerts"})
        clients[-1].recv()
    late = connect()
    wait_for(lambda: "too many connections" in daemon.log)
    for client in clients:
        client.close()
    late.send_json({"cmd": "alerts"})
    assert late.recv_json()["ok"]
