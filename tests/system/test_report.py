"""The report, and the plot of `kalpha histogram`."""
import html.parser
import re
import urllib.parse
import xml.etree.ElementTree as ElementTree

from clients import HOSTILE, array_events, at, csv_rows, package, start_fed
from harness import T0, kalpha

NAME = "</title></svg><img/src=x>&amp;"


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.source, self.tags, self.text, self.files, self.links = text, set(), "", {}, []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        attributes = dict(attributes)
        self.links += [attributes[key] for key in ("href", "src") if key in attributes]
        if "download" in attributes:
            self.files[attributes["download"]] = urllib.parse.unquote(attributes["href"].split(",", 1)[1])

    def handle_data(self, data):
        self.text += data


def report(daemon, *flags):
    return Page(kalpha("report", "-", *flags, *at(daemon)).stdout)


def test_the_report_has_the_daemons_figures_and_keeps_text_as_text(start_daemon, rng, tmp_path):
    (tmp_path / "map").write_text(f"spacing: 520\n1 0 0 {NAME}\n2 520 0 =1+1\n3 0 520 c\n4 520 520 d\n")
    daemon = start_fed(start_daemon, array_events(rng, {1: 6.0, 2: 2.5, 3: 3.0, 4: 2.5}),
                       "--map", tmp_path / "map", "--group-size", 2, "--alert-fwhm", 4)
    daemon.command("mark", text=HOSTILE)
    daemon.feed(array_events(rng, {1: 6.0, 2: 2.5, 3: 3.0, 4: 2.5}, start_s=T0 + 100))
    daemon.command("configure", disable=[4])
    results = daemon.settle()
    array = daemon.command("get")["array"]
    kalpha("report", tmp_path / "run.html", *at(daemon))
    page = Page((tmp_path / "run.html").read_text())

    assert not page.tags & {"script", "img", "link"} and all(link.startswith("data:") for link in page.links)
    for part in ("Mn Kα", f"{array['median_fwhm_ev']:.2f} eV", f"{array['sum']['fwhm_ev']:.2f} eV", NAME,
                 HOSTILE, results[0]["limit_text"], "disabled", "bin_width", "over the limit",
                 f"kalphad {daemon.command('status')['version']}"):
        assert part in page.text
    assert re.findall("<h2>(.*)</h2>", page.source) == [
        "Array", "Summed spectrum", "Columns", "Over time", "Steps", "Worst channels", "Alerts",
        "Settings and version"]
    identifiers = re.findall(' id="([^"]*)"', page.source)
    assert len(set(identifiers)) == len(identifiers) > 5
    texts = {name: "".join(ElementTree.fromstring(text).itertext())
             for name, text in page.files.items() if name.endswith(".svg")}
    assert NAME in texts["map.svg"] and "mle fit" in texts["spectrum.svg"]
    rows = csv_rows(page.files["channels.csv"])
    assert [(row["name"], row["x"], row["status"]) for row in rows] == \
        [(NAME, "0", "ok"), ("'=1+1", "520", "ok"), ("c", "0", "ok"), ("d", "520", "disabled")]
    assert [float(row["fwhm_ev"]) for row in rows[:3]] == [result["fwhm_ev"] for result in results]
    assert csv_rows(page.files["marks.csv"])[0]["text"] == f"'{HOSTILE}"


def test_a_span_is_fitted_or_once_it_has_left_the_window_taken_from_the_history(start_daemon, rng):
    daemon = start_fed(start_daemon, array_events(rng, {1: 5.0}))
    first_ev = daemon.settle()[0]["fwhm_ev"]
    daemon.feed(array_events(rng, {1: 2.0}, start_s=T0 + 200))

    def fwhm_of(page):
        return float(csv_rows(page.files["channels.csv"])[0]["fwhm_ev"])
    for flags, keys in ((("--end", T0 + 150), {"end_time": T0 + 150}),
                        (("--window", 150), {"window_s": 150})):
        assert fwhm_of(report(daemon, *flags)) == daemon.command("refit", **keys)["results"][0]["fwhm_ev"]
    daemon.feed(array_events(rng, {1: 2.0}, start_s=T0 + 650))
    daemon.settle()
    past = report(daemon, "--end", T0 + 150)
    assert "has left the window" in past.text and abs(fwhm_of(past) - first_ev) < 1e-5
    assert "No events are kept" in report(daemon, "--end", T0 - 1000).text


def test_the_report_lists_the_steps_and_names_the_best(start_daemon, rng):
    daemon = start_fed(start_daemon, array_events(rng, {1: 3.0, 2: 3.0}))
    labels = ["low", HOSTILE, "high"]
    for i, (label, fwhm_ev) in enumerate(zip(labels, (4.0, 2.0, 3.0)), 1):
        daemon.command("mark", text=label)
        daemon.feed(array_events(rng, {1: fwhm_ev, 2: fwhm_ev}, start_s=T0 + 100 * i))
    steps = daemon.command("scan")["steps"]
    page = report(daemon)
    assert f"the best step is “{HOSTILE}”" in page.text and not page.tags & {"script"}
    rows = csv_rows(page.files["steps.csv"])
    assert [(row["label"].lstrip("'"), row["best_for"]) for row in rows] == list(zip(labels, "020"))
    assert [float(row["median_fwhm_ev"]) for row in rows] == [step["median_fwhm_ev"] for step in steps]


def test_a_report_needs_no_events_and_no_store(start_daemon, rng, tmp_path):
    daemon = start_daemon("--state-dir", "off")
    with package.Client(daemon.commands) as client:
        assert "0 channels" in client.report()
    daemon.feed(array_events(rng, {1: 2.5}, photons=10))
    page = report(daemon)
    assert "there is no history" in page.text and "too few counts" in page.text
    assert not re.search(r"\b(nan|inf)\b", page.source)
    assert "cannot write" in kalpha("report", tmp_path / "no/such.html", *at(daemon), status=1).stderr
    kalpha("report", *at(daemon), status=2)


def test_a_report_of_several_daemons_is_refused(start_daemon, monkeypatch):
    daemons = start_daemon("--state-dir", "off"), start_daemon("--state-dir", "off")
    assert "one daemon" in kalpha("report", "-", *at(*daemons), status=2).stderr
    monkeypatch.setenv("KALPHA_DAEMON", ",".join(daemon.commands for daemon in daemons))
    assert "one daemon" in kalpha("report", "-", status=2).stderr


def test_histogram_draws_its_plot(start_daemon, rng, tmp_path):
    daemon = start_fed(start_daemon, array_events(rng, {1: 2.5, 2: 3.0}))
    for channels, title in (([2], "Channel 2"), ([1, 2], "Summed spectrum")):
        kalpha("histogram", *channels, "--plot", tmp_path / "plot.svg", *at(daemon))
        text = "".join(ElementTree.parse(tmp_path / "plot.svg").getroot().itertext())
        fwhm_ev = daemon.command("histogram", channels=channels)["result"]["fwhm_ev"]
        assert title in text and abs(float(re.search(r"FWHM ([\d.]+)", text)[1]) - fwhm_ev) < 0.006
