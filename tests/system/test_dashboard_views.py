"""The dashboard's pulses, columns and downloads, in Chromium."""
import re
import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest
from selenium.webdriver.common.keys import Keys

from clients import HOSTILE, array_events, csv_rows, start_fed
from harness import T0, mn_photons, records, wait_for

NAME = "</text><img/src=x>&amp;"


def saturated_pulses(rng, channel, fwhm_ev, sign=1, count=6000):
    """Mn K-alpha and K-beta from a detector too nonlinear to be recognised, whose gain follows its baseline.
    Returns the events, and the two lines' heights."""
    kind = rng.random(count)
    energies = np.select([kind < 0.8, kind < 0.92], [mn_photons(rng, count, fwhm_ev),
                                                     rng.normal(6490.6, 2.5, count)],
                         rng.uniform(4000, 8000, count)).clip(100, 20000)
    times = np.linspace(0, 300, count)
    baselines = 20 * np.sin(times / 20) + rng.normal(0, 0.2, count)

    def height(energy_ev):
        return sign * 5000 * (energy_ev / 5898.8) ** 0.25
    return (records(T0 + times, channel, height(energies) * (1 + 2e-5 * baselines), 1000 + baselines,
                    rng.normal(10, 0.3, count)), [height(5898.8), height(6490.6)])


def click_height(browser, height):
    """Find the place from the axis's labels, as a user does."""
    browser.run("document.getElementById('heights').scrollIntoView({block: 'center'})")
    ticks = browser.run("""return [...document.querySelectorAll("#heights .dygraph-axis-label-x")].map(
        (label) => [label.innerText, label.getBoundingClientRect()])""")[1:-1]
    slope, offset = np.polyfit([float(text.replace("−", "-")) for text, _ in ticks],
                               [box["x"] + box["width"] / 2 for _, box in ticks], 1)
    browser.click_at(round(slope * height + offset) + 3, round(ticks[0][1]["y"]) - 60)


def texts_of(svg):
    root = ElementTree.fromstring(svg)
    assert {element.tag.split("}")[1] for element in root.iter()} <= {"svg", "g", "rect", "path", "text",
                                                                      "clipPath"}
    return list(root.itertext())


@pytest.mark.parametrize("sign", [1, -1])
def test_a_channel_with_no_recognisable_line_is_calibrated_by_two_clicks(browser, start_daemon, rng, sign,
                                                                         tmp_path):
    events, heights = saturated_pulses(rng, 9, 3.0, sign)
    daemon = start_fed(start_daemon, events)
    assert daemon.command("refit")["results"][0]["status"] == "uncalibrated"
    browser.open(daemon, "#channel=9")
    browser.wait_text("#detail-status", "uncalibrated")
    browser.wait_text("#detail #naming", "Click a peak")
    assert browser.painted("#detail #heights canvas")[0] > 100 and browser.text("#detail-fwhm") == "–"
    assert browser.texts("#scatters .caption") == ["Raw height against time", "Raw height against baseline"]

    click_height(browser, 0.96 * heights[0])
    browser.wait_text("#naming-problem", "No peak stands out")
    click_height(browser, heights[0])
    browser.wait_text("#naming", "Click the next peak")
    assert daemon.command("calibrate")["calibrations"][0]["state"] == "none"
    click_height(browser, heights[1])
    browser.wait_text("#naming-done", "Done")
    browser.wait_text("#naming", "Click the next peak")
    result = daemon.settle()[0]
    assert result["status"] == "ok" and abs(result["fwhm_ev"] - 3.0) < min(0.4, 3 * result["fwhm_err_ev"])
    assert abs(result["peak_ev"] - 5898.8) < 0.7
    browser.wait_text("#detail-fwhm", f"{result['fwhm_ev']:.2f}")
    browser.wait_text("#detail-limit", result["limit_text"])
    assert "Corrected height against baseline" in browser.texts("#scatters .caption")
    assert {"Mn Kα", "Mn Kβ"} <= set(texts_of(browser.download("#heights-svg", tmp_path)))
    assert len(csv_rows(browser.download("#pulses-csv", tmp_path))) == len(events)

    browser.click("#naming-done")
    browser.click("#naming-forget")
    browser.wait_text("#detail-status", "uncalibrated")


def test_a_column_is_followed_by_a_click_and_the_map_keeps_its_axes(browser, start_daemon, rng, tmp_path):
    widths = {channel: 4.0 if 24 <= channel < 48 else 2.0 for channel in range(72)}
    daemon = start_fed(start_daemon, array_events(rng, widths, 600), "--group-size", 24, "--group-first", 0)
    browser.open(daemon)
    browser.wait_text("#table-count", "72 channels")
    for width in (360, 900, 2400, 1600):
        browser.resize(width, 1000)
        wait_for(lambda: browser.run("return document.documentElement.scrollWidth <= innerWidth"))
        svg = ElementTree.fromstring(browser.download("[data-svg=map-figure]", tmp_path))
        turns = {text.text: group.get("transform") for group in svg.iter() for text in group if text.text}
        assert turns["column"].startswith("matrix(1 0") and turns["row"].startswith("matrix(0 -1")

    # The middle of the map is in the middle column, and its median is at the bottom.
    browser.run("scrollTo(0, 0)")
    box = browser.run("return document.getElementById('map').getBoundingClientRect()")
    browser.click_at(browser.painted("#map")[1], round(box["bottom"]) - 10)
    browser.wait_text("#detail-title", "Column 1")
    fwhm_ev = daemon.command("histogram", channels=list(range(24, 48)))["result"]["fwhm_ev"]
    browser.wait_text("#detail-fwhm", f"{fwhm_ev:.2f}")
    assert browser.text("#table-count") == "24 channels in column 1"
    rows = csv_rows(browser.download("#table-csv", tmp_path))
    assert sorted((int(row["channel"]), row["column"]) for row in rows) == [(n, "1") for n in range(24, 48)]
    browser.keys(Keys.ESCAPE)
    browser.wait_text("#table-count", "72 channels")


def test_channels_open_by_name_and_text_stays_text_in_what_is_saved(browser, start_daemon, rng, tmp_path):
    (tmp_path / "map").write_text(f"spacing: 520\n1 0 0 {NAME}\n2 520 0 =Pixel\n")
    daemon = start_fed(start_daemon, array_events(rng, {1: 2.5, 2: 3.0}), "--map", tmp_path / "map")
    mark = "<b>&\x07\uffff</text>"
    daemon.command("mark", text=HOSTILE, time=T0 + 1)
    daemon.feed(array_events(rng, {1: 2.5, 2: 3.0}, start_s=T0 + 100))
    daemon.settle()
    daemon.command("mark", text=mark, time=T0 + 150)
    browser.open(daemon, "#channel=%3Dpixel")
    browser.wait_text("#detail-title", "Channel 2")
    browser.keys(Keys.ESCAPE)
    browser.wait_text("#detail-title", "Summed spectrum")
    field = browser.find("#find input")
    field.send_keys("nobody", Keys.ENTER)
    browser.wait_text("#detail-problem", "nobody")
    field.clear()
    field.send_keys(NAME, Keys.ENTER)
    browser.wait_text("#detail-title", "Channel 1")
    browser.wait_text("#detail-status", "ok")
    browser.wait_text("#marks", "<b>")

    browser.click("#theme")
    spectrum = browser.download("#spectrum-svg", tmp_path)
    assert {NAME, "5900"} <= set(texts_of(spectrum)) and 'stroke="#d55e00"' in spectrum
    assert browser.run("return document.documentElement.dataset.theme") == "dark"
    browser.click("#theme")
    assert "<b>&??</text>" in texts_of(browser.download("[data-svg=trend-card]", tmp_path))
    rows = csv_rows(browser.download("#table-csv", tmp_path))
    assert {(row["name"], row["x"]) for row in rows} == {(NAME, "0"), ("'=Pixel", "520")}

    browser.click("#report-open")
    (tmp_path / "report.html").write_text(browser.download("#report-save", tmp_path))
    browser.resize(360, 740)
    browser.driver.get((tmp_path / "report.html").as_uri())
    assert {NAME, HOSTILE} <= set(browser.texts("td"))
    assert re.fullmatch(r"2\.\d\d eV", browser.texts(".figure")[0])
    assert not browser.run("return document.querySelectorAll('script, img, b').length")
    assert browser.run("return document.documentElement.scrollWidth <= innerWidth")
