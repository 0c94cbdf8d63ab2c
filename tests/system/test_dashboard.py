"""The dashboard in Chromium, against the real daemon."""
import http.server
import signal
import threading

import numpy as np
import pytest
from selenium.webdriver.common.keys import Keys

from harness import T0, mn_photons, records, wait_for

MARKUP = "<script>alert(1)</script><img/src=x>"


def photons(rng, fwhm_by_channel, each=3000, start_s=T0, span_s=60):
    energies = np.column_stack([mn_photons(rng, each, fwhm) for fwhm in fwhm_by_channel.values()]).ravel()
    return records(start_s + np.linspace(0, span_s, energies.size), np.tile(list(fwhm_by_channel), each),
                   energies)


def start(start_daemon, *flags):
    return start_daemon("--interval", 0.2, "--stale-after", 3600, *flags)


def only_network_errors(browser):
    """Chromium itself logs each request that finds no server."""
    return all("net::ERR_" in error for error in browser.errors())


def test_the_measured_channel_from_waiting_through_a_refit_and_a_restart(browser, start_daemon, data):
    daemon = start(start_daemon, "--window", 3600)
    browser.open(daemon)
    browser.wait_text("#empty", "Waiting for events")
    assert daemon.publisher.endpoint in browser.text("#empty")

    daemon.feed(records(*np.loadtxt(data / "real/mn_cu_energies.csv", delimiter=",", skiprows=1,
                                    unpack=True)))
    browser.wait_text("#median", "3.49")
    assert not browser.text("#banner")

    def click_pixel():
        """The map can move between the look and the click, while the page fills."""
        count, x, y = browser.painted("#map")
        if count > 1000:
            browser.click_at(x, y)
        return browser.driver.current_url.endswith("#channel=4102")
    wait_for(click_pixel)
    browser.wait_text("#detail-title", "Channel 4102")
    browser.wait_text("#detail-fwhm", "3.49")
    assert "1,239" in browser.text("#detail-facts") and browser.driver.current_url.endswith("#channel=4102")
    assert browser.painted("#spectrum canvas")[0] > 500 and not browser.texts("#detail [data-empty]")
    assert browser.text("#calibration summary").endswith("not needed")

    expected = daemon.command("refit", window_s=600, method="pearson")["results"][0]["fwhm_ev"]
    assert abs(expected - 3.49) > 0.05
    browser.find("#refit [name=window_s]").send_keys("600")
    browser.find("#refit [name=method]").send_keys("pearson")
    browser.click("#refit button")
    browser.wait_text("#detail-fwhm", f"{expected:.2f}")
    assert "pearson" in browser.text("#refit-note") and browser.text("#median") == "3.49"
    browser.click("#refit-undo")
    browser.wait_text("#detail-fwhm", "3.49")
    assert not browser.errors()

    daemon.stop()
    browser.wait_text("#banner", "Connection lost")
    assert browser.driver.title.startswith("Disconnected")
    daemon.start()
    browser.wait_text("#notices", "restarted")
    browser.wait_text("#banner", "stale")
    browser.wait_text("#detail-fwhm", "3.49")
    daemon.feed(records(1687807800 + np.arange(10), 4102, 5898.0))
    browser.wait_text("#connection", "Live")
    browser.wait_text("#detail-facts", "1,249")
    assert not browser.text("#banner") and only_network_errors(browser)


def test_a_silent_source_and_a_frozen_daemon_cannot_be_missed(browser, start_daemon, rng):
    daemon = start(start_daemon, "--stale-after", 1)
    daemon.feed(photons(rng, {1: 2.5}))
    browser.open(daemon)
    browser.wait_text("#banner", f"No events from {daemon.publisher.endpoint}")
    browser.wait_text("#alerts", daemon.publisher.endpoint)
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        browser.wait_text("#banner", "Connection lost")
    finally:
        daemon.process.send_signal(signal.SIGCONT)
    browser.wait_text("#connection", "Stale")
    assert only_network_errors(browser)


def test_marks_and_names_stay_text_and_a_mark_can_be_compared(browser, start_daemon, rng, tmp_path):
    (tmp_path / "map").write_text(f"spacing: 520\n1 0 0 {MARKUP}\n2 520 0 =1+1\n")
    daemon = start(start_daemon, "--map", tmp_path / "map")
    daemon.feed(photons(rng, {1: 1.0, 2: 1.0}, start_s=T0 - 60))
    daemon.command("mark", text="an earlier change")
    daemon.feed(photons(rng, {1: 4.0, 2: 3.0}))
    browser.open(daemon, "#channel=1")
    browser.wait_text("#detail-place", MARKUP)
    browser.find("#mark input").send_keys(f"={MARKUP}", Keys.ENTER)
    browser.wait_text("#marks", f"={MARKUP}")
    daemon.feed(photons(rng, {1: 2.5, 2: 3.0}, start_s=T0 + 60))
    browser.click("#marks button")
    browser.wait_text("#comparison", "Better")
    change_ev = daemon.command("compare", mark=f"={MARKUP}")["sum"]["change_ev"]
    assert f"−{-change_ev:.2f}" in browser.text("#comparison") and browser.texts("#comparison a") == ["1"]
    browser.wait_text("#ramp-name", "Change")

    browser.find("#map").send_keys(Keys.ARROW_LEFT)
    browser.wait_text("#tooltip", MARKUP)
    assert MARKUP in browser.text("#comparison") and {MARKUP, "=1+1"} <= set(browser.texts("#table td"))
    assert not browser.run("return document.querySelectorAll('body script, main img').length")


def test_a_scan_shows_each_step_the_best_and_the_time_left(browser, start_daemon, rng):
    daemon = start(start_daemon, "--window", 60, "--group-size", 2)
    steps = {"low": (2, 2, 4, 2), MARKUP: (3, 3, 3, 3), "high": (4, 4, 2, 4)}
    for index, (label, widths_ev) in enumerate(steps.items()):
        daemon.command("mark", text=label, time=T0 + 100 * index)
        daemon.feed(photons(rng, dict(enumerate(widths_ev, 1)), start_s=T0 + 100 * index, span_s=99))
    browser.open(daemon)
    browser.wait_text("#steps-best", "Best on average at low: 2.")
    assert browser.painted("#steps")[0] > 100
    browser.wait_text("#steps-wait", "in about")
    browser.find("#steps-precision").send_keys(Keys.BACKSPACE, "9", Keys.ENTER)
    browser.wait_text("#steps-wait", "reached")

    browser.click("#map-metric [value=best_step]")
    browser.wait_text("#keys", "low (3)")
    assert "high (1)" in browser.text("#keys")
    browser.open(daemon, "#channel=3")
    best, = daemon.command("scan", channels=[3])["best"]
    browser.wait_text("#steps-best", f"Best at high: {best['fwhm_ev']:.2f} ±")

    browser.open(daemon, "#column=0")
    browser.wait_text("#steps-best", "Best on average at low: ")
    browser.click("#steps-from option:nth-child(2)")
    browser.wait_text("#steps-best", f"Best on average at {MARKUP}")
    assert not browser.run("return document.querySelectorAll('body script, main img').length")

    browser.click("#marks li:nth-child(2) button")  # both of its steps have left the window
    browser.wait_text("#comparison", "3 channels worse")


def test_by_keyboard_a_channel_gives_its_reason_and_is_disabled_and_reset(browser, start_daemon, rng):
    daemon = start(start_daemon)
    daemon.feed(np.concatenate([photons(rng, {1: 2.5, 3: 2.5}), photons(rng, {2: 2.5}, 9, T0 + 60, 1)]))
    browser.open(daemon)
    browser.wait_text("#keys", "too few counts 1")
    browser.find("#map-metric [value=drift_ev]").send_keys(Keys.TAB)
    browser.keys(Keys.ARROW_RIGHT)
    browser.wait_text("#tooltip", "too few counts")
    browser.keys(Keys.ARROW_RIGHT, Keys.ENTER)
    browser.wait_text("#detail-title", "Channel 3")

    browser.find("#reset").send_keys(Keys.ENTER)
    browser.find("#reset-confirm").send_keys(Keys.ENTER)
    browser.wait_text("#detail-status", "too few counts")
    kept, emptied = daemon.command("refit", channels=[1, 3])["results"]
    assert kept["counts"] > 2500 and emptied["counts"] == 0
    for label, disabled in (("Enable", [3]), ("Disable", [])):
        browser.find("#disable").send_keys(Keys.ENTER)
        browser.wait_text("#disable", label)
        assert daemon.command("status")["settings"]["disabled"] == disabled
    browser.keys(Keys.ESCAPE)
    browser.wait_text("#detail-title", "Summed spectrum")


def test_a_large_array_has_a_windowed_table_and_fits_a_phone(browser, start_daemon, rng):
    daemon = start(start_daemon, "--group-size", 32)
    daemon.feed(np.concatenate([photons(rng, dict.fromkeys(range(4096), 2.5), 2),
                                photons(rng, {70: 2.5, 80: 6.0, 90: 4.0}, start_s=T0 + 60)]))
    daemon.settle()
    browser.open(daemon)
    wait_for(lambda: browser.texts("#table a")[:3] == ["80", "90", "70"])
    assert len(browser.texts("#table a")) < 60 and browser.text("#table-count") == "4,096 channels"
    browser.click("#table th [value=channel]")
    browser.run("document.getElementById('table-box').scrollTop = 1e9")
    wait_for(lambda: browser.texts("#table a")[-1] == "4095")
    browser.find("#table-filter").send_keys("4000")
    wait_for(lambda: browser.texts("#table a") == ["4000"])
    browser.find("#table-filter").send_keys(Keys.BACKSPACE * 4)
    browser.click("#table-view [value=columns]")
    median_ev = daemon.command("get")["array"]["columns"][2]["median_fwhm_ev"]
    assert browser.texts("#table td")[:2] == ["2", f"{median_ev:.2f}"]

    browser.resize(360, 740)
    browser.open(daemon, "#channel=80")
    browser.wait_text("#detail-status", "ok")
    wait_for(lambda: browser.run("return document.documentElement.scrollWidth <= innerWidth"))
    assert browser.run("return [...document.querySelectorAll('main canvas')]"
                       ".every((canvas) => canvas.getBoundingClientRect().right <= innerWidth)")


@pytest.mark.parametrize("public", [False, True])
def test_the_token_unlocks_the_page(browser, start_daemon, rng, tmp_path, public):
    (tmp_path / "token").write_text("sesame\n")
    daemon = start(start_daemon, "--http-token-file", tmp_path / "token", *["--http-public"] * public)
    daemon.feed(photons(rng, {1: 2.5}))
    browser.open(daemon, "#channel=1")
    if public:
        browser.wait_text("#detail-status", "ok")
        assert browser.text("#read-only") and not browser.find("#reset").is_enabled()
        browser.click("#token-open")
    browser.wait_text("#token-dialog", "Enter the token")
    browser.keys("barley", Keys.ENTER)
    browser.wait_text("#token-problem", "not the token")
    assert bool(browser.text("main")) == public
    browser.keys(Keys.BACKSPACE * 6, "sesame", Keys.ENTER)
    browser.wait_text("#token-open", "Lock")
    browser.driver.refresh()
    browser.wait_text("#disable", "Disable")
    browser.click("#disable")
    daemon.wait_status(lambda status: status["settings"]["disabled"] == [1])
    browser.click("#token-open")
    browser.wait_text("#read-only" if public else "#empty", "Read-only" if public else "needs a token")


def test_a_page_from_another_origin_or_host_name_issues_no_command(browser, start_daemon, cleanup):
    class Blank(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

    other = cleanup.enter_context(http.server.ThreadingHTTPServer(("127.0.0.1", 0), Blank))
    threading.Thread(target=other.serve_forever).start()
    cleanup.callback(other.shutdown)
    daemon = start(start_daemon, "--http-host", "daq.test")
    port = daemon.http.split(":")[1]

    def disabled_after_trying_from(page, target):
        browser.driver.get(page)
        browser.driver.execute_async_script("""
            const [url, done] = arguments, body = JSON.stringify({cmd: "configure", disable: [1]});
            const headers = {"Content-Type": "application/json"};
            Promise.allSettled([{headers}, {headers, mode: "no-cors"}, {}].map((options) =>
                fetch(url, {method: "POST", body, ...options}))).then(() => done());
            """, f"http://{target}/api/command")
        return daemon.command("status")["settings"]["disabled"]

    daemon.feed(records([T0], 1, 5898.0))
    for host in ("127.0.0.1", "evil.test"):
        assert disabled_after_trying_from(f"http://{host}:{other.server_port}/", daemon.http) == []

    # A rebound name brings its own page, so the policy of kalphad's pages must not be what stops it.
    browser.driver.execute_cdp_cmd("Page.setBypassCSP", {"enabled": True})
    cleanup.callback(browser.driver.execute_cdp_cmd, "Page.setBypassCSP", {"enabled": False})
    assert disabled_after_trying_from(f"http://evil.test:{port}/", f"evil.test:{port}") == []
    assert "--http-host" in browser.text("body")
    assert disabled_after_trying_from(f"http://daq.test:{port}/healthz", f"daq.test:{port}") == [1]
    assert any("403" in error for error in browser.errors())
