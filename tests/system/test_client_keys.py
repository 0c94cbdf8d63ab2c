"""CURVE from the side of the two clients."""
import stat

import pytest
import zmq.auth

from clients import array_events, at, objects, package
from harness import PATIENCE_S, kalpha, wait_for


@pytest.fixture
def keys(tmp_path):
    for name in "daemon", "friend", "stranger":
        kalpha("keygen", tmp_path / name)
    return tmp_path


@pytest.fixture
def locked(start_daemon, keys, cleanup, rng):
    """A daemon with one channel that admits only the friend, and the friend's client."""
    daemon = start_daemon("--curve-key", keys / "daemon.key", "--allow-keys", keys / "friend.pub",
                          "--interval", 0.1, ready=False)
    friend = cleanup.enter_context(package.Client(daemon.commands, server_key=keys / "daemon.pub",
                                                  key=keys / "friend.key", timeout=PATIENCE_S))
    daemon.publisher.send(array_events(rng, {3: 2.5}))
    wait_for(lambda: [result for result in friend.get() if result["counts"] > 2800])
    return daemon, friend


def test_keygen_keeps_the_secret_and_never_overwrites(keys):
    assert stat.S_IMODE((keys / "friend.key").stat().st_mode) == 0o600
    public, secret = zmq.auth.load_certificate(keys / "friend.key")
    assert zmq.curve_public(secret) == public and (keys / "friend.pub").read_bytes() == public + b"\n"
    (keys / "stranger.key").unlink()
    before = {path: path.read_bytes() for path in keys.iterdir()}
    for name in "friend", "stranger":
        assert "exists" in kalpha("keygen", keys / name, status=1).stderr
    assert {path: path.read_bytes() for path in keys.iterdir()} == before


def test_the_right_keys_get_replies_and_updates(locked, keys):
    daemon, friend = locked
    server_key = (keys / "daemon.pub").read_text().strip()
    for server in keys / "daemon.pub", server_key:
        flags = *at(daemon), "--server-key", server, "--key", keys / "friend.key"
        assert objects("get", *flags)[0]["channel"] == 3
    assert objects("watch", *flags, "--topic", "status/", "--count", 1)[0]["channels"] == 1
    with package.Client(daemon.commands, server_key=server_key, key=str(keys / "friend.key")) as client:
        assert next(client.updates("status/")).body["channels"] == 1


def test_the_environment_gives_the_keys(locked, keys, monkeypatch):
    monkeypatch.setenv("KALPHA_DAEMON", locked[0].commands)
    monkeypatch.setenv("KALPHA_SERVER_KEY", str(keys / "daemon.pub"))
    monkeypatch.setenv("KALPHA_KEY", str(keys / "friend.key"))
    with package.Client() as client:
        assert objects("get")[0]["channel"] == client.get()[0]["channel"] == 3


@pytest.mark.parametrize("server, own", [("daemon", "stranger"), ("stranger", "friend"), (None, None)])
def test_a_wrong_key_gets_nothing_and_changes_nothing(locked, keys, server, own):
    daemon, friend = locked
    before = friend.configure(), friend.refit()[0]["counts"]
    given = {"server_key": keys / f"{server}.pub", "key": keys / f"{own}.key"} if own else {}
    flags = [f"--{name.replace('_', '-')}={path}" for name, path in given.items()]
    for command in (["reset", *at(daemon)], ["configure", *at(daemon), "--tail"],
                    ["watch", "--updates", daemon.updates]):
        done = kalpha(*command, *flags, "--timeout", 0.3, status=1)
        assert not done.stdout and "timed out" in done.stderr
    with package.Client(daemon.commands, daemon.updates, timeout=0.3, **given) as client:
        for attempt in client.reset, client.reset, lambda: next(client.updates("status/")):
            with pytest.raises(package.Timeout):
                attempt()
    assert (friend.configure(), friend.refit()[0]["counts"]) == before


def test_a_public_file_in_place_of_a_pair_is_named(keys):
    public = keys / "friend.pub"
    flags = "--commands", f"ipc://{keys}/none", "--server-key", public, "--key", public
    assert "friend.pub: holds no secret key" in kalpha("status", *flags, status=1).stderr
    with pytest.raises(ValueError, match="friend.pub: holds no secret key"):
        package.Client(server_key=public, key=public)
