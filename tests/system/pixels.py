"""An array of pulse heights under iron-55, whose gain, baseline and resolution the test sets."""
import numpy as np

from harness import T0, mn_photons, records

MN_KBETA_EV = 6490.4


class Pixels:
    def __init__(self, rng, count, rate_hz=10):
        self.rng, self.count, self.rate_hz, self.time_s = rng, count, rate_hz, T0
        self.height = rng.uniform(5000, 12000, count)
        self.power = rng.uniform(0.85, 0.92, count)
        self.baseline = rng.uniform(6000, 9000, count)

    def change(self, gain):
        """A new bias: the baseline moves with the gain."""
        self.height = self.height * (1 + gain)
        self.baseline = self.baseline - 4000 * gain

    def _channel(self, channel, photons, span_s, fwhm_ev, settling):
        rng = self.rng
        energies = rng.permutation(np.concatenate([
            mn_photons(rng, photons, fwhm_ev),
            MN_KBETA_EV + 1.2 * rng.standard_cauchy(photons // 8) +
            rng.normal(0, fwhm_ev / 2.355, photons // 8),
            rng.uniform(1000, 9000, photons // 20)])).clip(300, 12000)
        elapsed_s = np.sort(rng.uniform(0.01, span_s - 0.01, len(energies)))
        wander = 6 * np.sin((self.time_s - T0 + elapsed_s) / 40 + channel)
        heights = self.height[channel] * (energies / 5898.8) ** self.power[channel] * (1 - 6e-5 * wander)
        return records(self.time_s + elapsed_s, channel, heights * (1 + settling(elapsed_s)),
                       self.baseline[channel] + wander + rng.normal(0, 0.5, len(energies)),
                       rng.normal(10, 0.3, len(energies)))

    def run(self, photons, fwhm_ev=2.5, settling=lambda elapsed_s: 0):
        """The events of so many K-alpha photons in each channel, in order of time."""
        span_s = photons / self.rate_hz
        events = np.concatenate([self._channel(channel, photons, span_s, fwhm, settling)
                                 for channel, fwhm in enumerate(np.broadcast_to(fwhm_ev, self.count))])
        self.time_s += span_s
        return events[np.argsort(events["time"], kind="stable")]

    def strays(self, each, span_s):
        """Triggers of any height and baseline, as during a magnet cycle."""
        rng, count = self.rng, each * self.count
        channels = rng.permutation(np.arange(count) % self.count)
        events = records(self.time_s + np.sort(rng.uniform(0, span_s, count)), channels,
                         self.height[channels] * rng.uniform(0.1, 1.5, count),
                         self.baseline[channels] + rng.normal(0, 300, count), rng.uniform(8, 100, count))
        self.time_s += span_s
        return events


def pulls(results, truth_ev):
    """How many errors each result that is `ok` lies from the truth."""
    truths = np.broadcast_to(truth_ev, len(results))
    return np.array([(r["fwhm_ev"] - truth) / max(r["fwhm_err_ev"], r["fwhm_hi_ev"] - r["fwhm_ev"])
                     for r, truth in zip(results, truths) if r["status"] == "ok"])


def share_true(results, truth_ev):
    """The share of results that are `ok` and within 3 errors; none may be more than 4 off."""
    off = np.abs(pulls(results, truth_ev))
    assert np.all(off < 4), [(r["status"], r["fwhm_ev"], r["fwhm_err_ev"], r["counts"]) for r in results]
    return np.sum(off < 3) / len(results)
