"""kalphad's HTTP routes, and who may use them."""
import http.client
import json
import re
import shutil
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from harness import KALPHAD, PATIENCE_S, T0, check_message, mn_photons, parse, records, wait_for

JSON = {"Content-Type": "application/json"}
TOKEN = "k3Jd9-correct_horse"
CHANGES = [{"cmd": "reset"}, {"cmd": "configure", "disable": [1]}, {"cmd": "mark", "text": "intruder"},
           {"cmd": "calibrate", "relearn": True}]


def connect(daemon):
    return http.client.HTTPConnection(daemon.http, timeout=PATIENCE_S)


def fetch(daemon, path, body=None, headers=None, method=None):
    """The response, with what it held as `body`."""
    connection = connect(daemon)
    connection.request(method or ("GET" if body is None else "POST"), path, body, headers or {})
    response = connection.getresponse()
    response.body = response.read()
    connection.close()
    return response


def post(daemon, request, headers=None):
    response = fetch(daemon, "/api/command", json.dumps(request), {**JSON, **(headers or {})})
    return response.status, parse(response.body)


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


class Stream:
    def __init__(self, daemon, cleanup, headers=None):
        connection = connect(daemon)
        cleanup.callback(connection.close)
        connection.request("GET", "/api/events", headers=headers or {})
        self.response, self.latest = connection.getresponse(), {}
        assert self.response.status == 200

    def wait(self, name, condition=lambda message: True):
        """The next event of that name that meets the condition. `latest` keeps the last of each name."""
        def next_line():
            line = self.response.readline()
            assert line, "the stream ended"
            return line

        def found():
            while not (line := next_line()).startswith(b"event: "):
                pass
            self.latest[line[7:-1].decode()] = data = next_line().removeprefix(b"data: ")
            return line == f"event: {name}\n".encode() and condition(message := parse(data)) and message
        return wait_for(found)


def photons(rng, channels, each, start_s=T0, span_s=10):
    count = len(channels) * each
    return records(start_s + np.linspace(0, span_s, count), np.tile(channels, each),
                   mn_photons(rng, count, 2.5))


def fitted(daemon, rng):
    daemon.feed(photons(rng, [1, 2], 3000))
    daemon.wait_result(2, lambda result: result["counts"] > 2500)
    return daemon


def what_can_change(daemon):
    return (daemon.command("status")["settings"], daemon.command("history", channels=[])["marks"],
            daemon.command("histogram", channel=1)["counts"])


def with_token(start_daemon, tmp_path, *flags):
    (tmp_path / "token").write_text(TOKEN + "\n")
    return start_daemon("--http-token-file", tmp_path / "token", *flags)


def test_the_page_comes_from_the_binary_under_a_strict_policy(start_daemon):
    daemon = start_daemon()
    page = fetch(daemon, "/")
    assert page.status == 200 and page.getheader("Content-Type").startswith("text/html")
    policy = page.getheader("Content-Security-Policy")
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
    for name in re.findall(r'(?:src|href)="([^"]+)"', page.body.decode()):
        assert fetch(daemon, "/" + name).status == 200, name
    assert fetch(daemon, "/", headers={"If-None-Match": page.getheader("ETag")}).status == 304
    assert [fetch(daemon, path).status for path in ("/nothing", "/../CMakeLists.txt",
                                                    "/assets.c")] == [404] * 3
    assert fetch(daemon, "/api/command").status == fetch(daemon, "/metrics", "{}").status == 405
    assert fetch(daemon, "/healthz").body == b"ok\n"


@pytest.mark.threaded
def test_commands_get_the_replies_that_they_get_over_zeromq(start_daemon, rng):
    daemon = fitted(start_daemon(), rng)
    for request in ({"cmd": "histogram", "channel": 1, "id": 7}, {"cmd": "nonsense"},
                    {"cmd": "get", "colour": 1}):
        status, reply = post(daemon, request)
        expected = daemon.ask_raw(json.dumps(request).encode())
        assert status == 200 and reply.keys() == expected.keys()
        assert all(reply.get(key) == expected.get(key) for key in ("ok", "id", "counts", "error"))
    for body in (b"", b"{", b"\xff\x00", b"[" * 100_000):
        assert not parse(fetch(daemon, "/api/command", body, JSON).body)["ok"]
    assert post(daemon, {"cmd": "configure", "disable": [1]})[1]["ok"]
    assert daemon.command("status")["settings"]["disabled"] == [1]

    with ThreadPoolExecutor(8) as pool:
        replies = pool.map(lambda number: post(daemon, {"cmd": "refit", "channels": [2], "id": number})[1],
                           range(64))
        assert [(reply["id"], reply["ok"]) for reply in replies] == [(number, True) for number in range(64)]


def test_a_command_may_fill_its_limit_and_no_more(start_daemon):
    daemon = start_daemon()
    assert parse(fetch(daemon, "/api/command", b'{"cmd": "status"}'.ljust(8 << 20), JSON).body)["ok"]
    refused = fetch(daemon, "/api/command", b"", {**JSON, "Content-Length": str((8 << 20) + 1)})
    assert refused.status == 413
    check_message("error", parse(refused.body))


@pytest.mark.threaded
def test_a_stream_starts_with_the_present_and_follows_it(start_daemon, cleanup, rng):
    daemon = fitted(start_daemon("--interval", 0.1), rng)
    stream = Stream(daemon, cleanup)
    assert stream.wait("status")["events_received"] == 6000
    assert stream.wait("overview")["channels"]["channel"] == [1, 2]
    daemon.feed(photons(rng, [3], 500, T0 + 10))
    stream.wait("overview", lambda overview: overview["channels"]["channel"] == [1, 2, 3])
    daemon.command("configure", stale_after=1)
    check_message("alert", stream.wait("alert", lambda alert: alert["kind"] == "source_lost"))
    daemon.stop()
    stream.response.read()  # it ends properly


def test_an_overview_never_comes_before_the_status_that_explains_it(start_daemon, cleanup, rng):
    daemon = start_daemon("--interval", 0.01, "--stale-after", 600)
    stream = Stream(daemon, cleanup)
    for _ in range(3):  # until the next overview is no longer held back, and just after a heartbeat
        stream.wait("status")
    daemon.feed(photons(rng, [1], 500))
    stream.wait("overview", lambda overview: overview["channels"]["channel"])
    assert parse(stream.latest["status"])["sources"][0]["state"] == "live"


@pytest.mark.threaded
def test_twenty_dashboards_and_one_never_reads(start_daemon, cleanup, rng):
    daemon = start_daemon("--interval", 0.2, "--min-counts", 1000)
    channels = np.arange(4096)
    daemon.feed(photons(rng, channels, 4))
    deaf = cleanup.enter_context(socket.socket())
    deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    deaf.connect(("127.0.0.1", int(daemon.http.split(":")[1])))
    deaf.sendall(b"GET /api/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
    streams = [Stream(daemon, cleanup) for _ in range(19)]
    for newest in range(4096, 4102):
        daemon.feed(photons(rng, np.arange(newest + 1), 4, T0 + 10 * (newest - 4095)))
        for stream in streams:
            stream.wait("overview", lambda overview: overview["channels"]["channel"][-1] == newest)
    status = daemon.command("status")
    assert status["events_received"] == daemon.publisher.sent and status["lost_messages"] == 0
    assert status["events"]["binned"] + status["events"]["out_of_range"] == daemon.publisher.sent


@pytest.mark.threaded
def test_metrics_pass_promtool_and_match_the_results(start_daemon, rng):
    assert shutil.which("promtool"), "promtool is missing; ./run test fetches it"

    def scrape():
        text = fetch(daemon, "/metrics").body
        checked = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True)
        assert checked.returncode == 0, checked.stderr
        return {name: float(value) for name, value in re.findall(r"^(kalpha_.*) (\S+)$", text.decode(), re.M)}

    daemon = start_daemon("--group-size", 2)
    assert scrape()["kalpha_channels"] == 0
    daemon.feed(np.concatenate([photons(rng, [1, 2], 3000), photons(rng, [3], 5, T0 + 10, 0.1)]))
    daemon.wait_result(3, lambda result: result["counts"] >= 4)
    samples, latest = scrape(), daemon.command("get")
    assert samples["kalpha_events_received_total"] == 6005
    assert sum(value for name, value in samples.items() if name.startswith("kalpha_events_total{")) == 6005
    assert samples['kalpha_channel_fwhm_ev{channel="1"}'] == pytest.approx(latest["results"][0]["fwhm_ev"],
                                                                           1e-3)
    assert samples["kalpha_array_median_fwhm_ev"] == pytest.approx(latest["array"]["median_fwhm_ev"], 1e-3)
    assert samples['kalpha_channel_ok{channel="3"}'] == 0
    assert 'kalpha_channel_fwhm_ev{channel="3"}' not in samples
    assert samples['kalpha_array_channels{status="too_few_counts"}'] == 1
    assert 'kalpha_column_median_fwhm_ev{column="0"}' in samples


def test_other_origins_and_foreign_hosts_issue_no_command(start_daemon, rng):
    daemon = fitted(start_daemon("--http-host", "daq.test"), rng)
    before, port = what_can_change(daemon), daemon.http.split(":")[1]
    foreign = [{"Origin": origin} for origin in ("http://evil.test", "null", "http://127.0.0.1:1",
                                                 "http://127.0.0.1",
                                                 f"http://{daemon.http}.evil.test",
                                                 f"http://localhost:{port}")]
    foreign += [{"Sec-Fetch-Site": "cross-site"}, {"Sec-Fetch-Site": "same-site"},
                {"Host": f"evil.test:{port}", "Origin": f"http://evil.test:{port}"},
                {"Host": "daq.test.evil.test"}]
    for headers in foreign:
        for request in CHANGES:
            status, reply = post(daemon, request, headers)
            assert (status, reply["error"]["code"]) == (403, "forbidden")
        assert [fetch(daemon, path, headers=headers).status for path in ("/api/events", "/metrics")] == [403,
                                                                                                         403]
    for kind in ("text/plain", "application/x-www-form-urlencoded", "text/plain; application/json"):
        assert post(daemon, {"cmd": "reset"}, {"Content-Type": kind})[0] == 415
    preflight = fetch(daemon, "/api/command", headers={"Origin": "http://evil.test"}, method="OPTIONS")
    assert preflight.status == 403 and not preflight.getheader("Access-Control-Allow-Origin")
    assert what_can_change(daemon) == before

    for host in (daemon.http, f"localhost:{port}", f"daq.test:{port}", f"{socket.gethostname()}:{port}"):
        assert post(daemon, {"cmd": "status"}, {"Host": host, "Origin": f"http://{host}"})[1]["ok"]


@pytest.mark.threaded
def test_a_wrong_or_missing_token_gets_nothing_and_changes_nothing(start_daemon, tmp_path, cleanup, rng):
    daemon = fitted(with_token(start_daemon, tmp_path), rng)
    before = what_can_change(daemon)
    for headers in ({}, bearer("wrong"), bearer(TOKEN[:-1]), bearer(TOKEN + "x"), {"Authorization": TOKEN}):
        for request in (*CHANGES, {"cmd": "status"}, {"cmd": "get"}):
            status, reply = post(daemon, request, headers)
            assert (status, set(reply), reply["error"]["code"]) == (401, {"ok", "error"}, "forbidden")
        assert [fetch(daemon, path, headers=headers).status for path in ("/api/events", "/metrics")] == [401,
                                                                                                         401]
    assert what_can_change(daemon) == before
    assert [fetch(daemon, path).status for path in ("/", "/healthz")] == [200, 200]

    assert fetch(daemon, "/metrics", headers=bearer(TOKEN)).status == 200
    assert TOKEN not in json.dumps(Stream(daemon, cleanup, bearer(TOKEN)).wait("status")) + daemon.log
    assert post(daemon, {"cmd": "reset"}, bearer(TOKEN))[1]["ok"]
    assert what_can_change(daemon) != before


def test_the_public_may_read_and_not_change(start_daemon, tmp_path, cleanup, rng):
    daemon = fitted(with_token(start_daemon, tmp_path, "--http-public"), rng)
    before = what_can_change(daemon)
    assert parse(fetch(daemon, "/api/access").body) == {"may_read": True, "may_change": False,
                                                        "takes_token": True}
    for request in CHANGES:
        assert post(daemon, request)[1]["error"]["code"] == "forbidden"
    for request in ({"cmd": "get"}, {"cmd": "refit"}, {"cmd": "histogram", "channel": 1}, {"cmd": "alerts"},
                    {"cmd": "history"}, {"cmd": "compare", "time": T0 + 5}, {"cmd": "calibrate"}):
        assert post(daemon, request)[1]["ok"], request
    assert fetch(daemon, "/metrics").status == 200 and Stream(daemon, cleanup).wait("overview")
    assert post(daemon, {"cmd": "get"}, bearer("wrong"))[0] == 401
    assert what_can_change(daemon) == before


def test_a_taken_port_or_an_unreadable_token_stops_the_daemon(start_daemon, tmp_path):
    taken = start_daemon().http
    for flags, named in ((["--http", taken], taken),
                         (["--http", "127.0.0.1:0", "--http-token-file", tmp_path / "absent"], "absent")):
        done = subprocess.run([KALPHAD, "--state-dir", tmp_path / "state", "--source", f"ipc://{tmp_path}/s",
                               "--updates", f"ipc://{tmp_path}/u", "--commands", f"ipc://{tmp_path}/c",
                               *flags],
                              capture_output=True, text=True, timeout=PATIENCE_S)
        assert done.returncode > 0 and named in done.stderr.splitlines()[-1]
