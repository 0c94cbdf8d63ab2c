"""Who may connect to the ZeroMQ sockets."""
import contextlib
import signal

import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from harness import new_socket, wait_for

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
