"""Each kind of real detector, from the simulator to a true number."""
import numpy as np
import pytest

from clients import captured, objects, save_events
from harness import T0, free_endpoint, kalpha, wait_for

FWHM_EV = 3.5
KINDS = {
    "tail": ["--tail", 0.2],
    "crosstalk": ["--crosstalk", 0.2],
    "half_tailed": ["--tail", 0.25, "--tail-pixels", 0.5],
    "saturation": ["--saturation"],
    "steel": ["--steel", "--rate", 150],
    "arrival": ["--arrival", 2],
    "wander": ["--wander", 3],
    "noise_triggers": ["--noise-triggers", 0.9],
    "whole_heights": ["--whole-heights"],
}


def simulate(*flags, channels=12, seconds=80, fwhm_ev=FWHM_EV):
    return captured("sim", "--pulse-heights", "--uniform", "--start", T0, "--channels", channels,
                    "--seconds", seconds, "--fwhm", fwhm_ev, *flags)


def refit(daemon, **keys):
    return daemon.command("refit", **keys)["results"]


def assert_true(results, fwhm_ev=FWHM_EV):
    good = [result for result in results if result["status"] == "ok"]
    assert len(good) >= 0.9 * len(results), [result["hint"] for result in results]
    widths, errors = (np.array([result[key] for result in good]) for key in ("fwhm_ev", "fwhm_err_ev"))
    assert np.all(abs(widths - fwhm_ev) < 4 * errors)
    assert abs(widths.mean() - fwhm_ev) < 0.02 * fwhm_ev + 2.5 * errors.mean() / len(good) ** 0.5


def mean(results, key):
    return np.mean([result[key] for result in results])


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_gives_the_true_width(tmp_path, kind):
    results = objects("fit", save_events(tmp_path / "run.csv", simulate(*KINDS[kind])))
    assert_true(results)
    low, high = {"tail": (0.2, 0), "crosstalk": (0, 0.2), "half_tailed": (0.125, 0)}.get(kind, (0, 0))
    assert mean(results, "tail_fraction") == pytest.approx(low, abs=0.3 * low)
    assert mean(results, "high_tail_fraction") == pytest.approx(high, abs=0.3 * high)
    assert {name for result in results for name in result["neighbours"]} == (
        {"CrKBeta"} if kind == "steel" else set())


def test_the_simulated_faults_are_there_to_be_corrected(tmp_path):
    def fit(events):
        return objects("fit", save_events(tmp_path / "run.csv", events))
    plain = simulate("--drift", 0, channels=4)
    unphased = simulate("--arrival", 2, channels=4)
    unphased["phase"] = np.nan
    assert mean(fit(unphased), "fwhm_ev") > 1.4 * FWHM_EV
    assert mean(fit(simulate("--wander", 6, "--drift", 0, channels=4)), "drift_ev") > 1
    assert mean(fit(plain), "drift_ev") < 0.3
    whole = simulate("--whole-heights", channels=4)["height"]
    assert np.array_equal(whole, np.round(whole))
    assert len(simulate("--noise-triggers", 0.9, channels=4)) == pytest.approx(10 * len(plain), rel=0.05)
    saturated = simulate("--saturation", "--drift", 0, channels=4)
    assert np.quantile(saturated["height"] / plain["height"], 0.01) < 0.95


def test_an_array_has_true_numbers_by_200_photons(start_daemon):
    daemon = start_daemon("--interval", 0.05)
    daemon.feed(simulate("--rate", 10, channels=24, seconds=26, fwhm_ev=3))
    wait_for(lambda: sum(result["status"] == "ok" for result in daemon.settle()) >= 0.9 * 24)
    results = daemon.settle()
    assert mean(results, "counts") < 205
    assert_true(results, 3)


@pytest.mark.parametrize("kind", ["tail", "crosstalk", "saturation", "arrival"])
def test_the_daemon_agrees_with_the_file_at_any_speed(start_daemon, tmp_path, kind):
    events = simulate(*KINDS[kind])
    path = save_events(tmp_path / "run.csv", events)
    offline = objects("fit", path)
    for speed in "max", 40:
        daemon = start_daemon("--source", source := free_endpoint(), "--interval", 0.1)
        kalpha("replay", path, "--bind", source, "--speed", speed)
        daemon.wait_status(lambda status: status["events_received"] == len(events))

        def agrees():
            return all(live["fwhm_ev"] and abs(live["fwhm_ev"] - fitted["fwhm_ev"]) < fitted["fwhm_err_ev"]
                       for live, fitted in zip(daemon.settle(), offline))
        wait_for(agrees)
        assert_true(daemon.settle())


def noise_rise(start_daemon, residual):
    """Ten minutes at 3 eV and then 4.5. Gives the share of the first minute's pulses that count after it,
    and the time until the alert."""
    rise_s, step_s = 600, 10
    events = simulate("--rate", 12, "--change-at", rise_s, "--change-fwhm", 4.5,
                      "--change-residual", residual, channels=1, seconds=rise_s + 400, fwhm_ev=3)
    since_s = events["time"] / 1e9 - T0 - rise_s
    daemon = start_daemon("--interval", 0.02, "--stale-after", 1000)
    share = alert_s = None
    for start_s in range(-rise_s, 400, step_s):
        daemon.feed(events[(start_s <= since_s) & (since_s < start_s + step_s)])
        refit(daemon)  # it is answered between rounds
        if start_s + step_s == 60:
            share = 1 - refit(daemon, start_time=T0 + rise_s)[0]["cut_fraction"]
        if not alert_s and "resolution_degraded" in [a["kind"] for a in daemon.command("alerts")["active"]]:
            alert_s = start_s + step_s
        if share is not None and alert_s:
            return share, alert_s
    raise AssertionError("no alert came")


def test_a_rise_in_noise_is_measured_and_not_cut(start_daemon):
    (usual_share, usual_s), (share, alert_s) = noise_rise(start_daemon, 1), noise_rise(start_daemon, 1.5)
    print(f"counted {share:.3f} against {usual_share:.3f}; alert at {alert_s} s against {usual_s} s")
    assert share > usual_share - 0.03
    assert 0 < alert_s <= usual_s + 20


def test_heavy_cuts_give_a_hint_and_an_alert_until_they_end(start_daemon):
    daemon = start_daemon("--interval", 0.02, "--stale-after", 1000, "--window", 120)
    alerts = daemon.subscribe("alert/")
    clean, piled = (simulate("--pile-up", share, channels=1, seconds=140) for share in (0.05, 0.6))

    def feed(events, start_s, end_s):
        daemon.feed(events[(start_s <= events["time"] / 1e9 - T0) & (events["time"] / 1e9 - T0 < end_s)])
        return " ".join(daemon.settle()[0]["hints"])
    assert "were cut" not in feed(clean, 0, 90)
    assert "were cut" in feed(piled, 90, 110)
    raised = alerts.wait()
    assert (raised["kind"], raised["state"], raised["channel"]) == ("heavy_cuts", "raised", 1)
    assert "were cut" not in feed(clean, 110, 140)
    assert alerts.wait(lambda alert: alert["id"] == raised["id"])["state"] == "cleared"
