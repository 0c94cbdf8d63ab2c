"""Whole records with a known answer, as LJH files and as DASTARD's bytes, packed without our own codecs."""
import re

import numpy as np
from scipy.linalg import solve_toeplitz

from harness import T0, mn_photons

HEADER = np.dtype([("index", "<u2"), ("version", "u1"), ("type", "u1"), ("presamples", "<u4"),
                   ("samples", "<u4"), ("period", "<f4"), ("volts", "<f4"), ("time", "<i8"),
                   ("frame", "<u8")])
KALPHA_EV, KBETA_EV, POWER, PERIOD_S = 5898.8, 6490.4, 0.86, 4.096e-6


def read_ljh(path):
    """The samples of each whole record."""
    data = path.read_bytes()
    start = re.search(rb"#End of Header\r?\n", data).end()
    length = int(re.search(rb"Total Samples: (\d+)", data)[1])
    stamp_size = 16 if b"Version: 2.2" in data[:80] else 6
    record = np.dtype([("stamp", "u1", stamp_size), ("samples", "<u2", length)])
    return np.frombuffer(data, record, (len(data) - start) // record.itemsize, start)["samples"]


def ljh_header(length, presamples, channel=1, **more):
    keys = {"Save File Format Version": "2.2.1", "Software Version": "DASTARD version 0.3.4",
            "Channel": channel, "Presamples": presamples, "Total Samples": length, "Timebase": PERIOD_S,
            **{key.replace("_", " "): value for key, value in more.items()}}
    lines = "".join(f"{key}: {value}\n" for key, value in keys.items())
    return f"#LJH Memorial File Format\n{lines}#End of Header\n".encode()


class Records:
    def __init__(self, times_s, samples, presamples):
        self.times_s, self.samples, self.presamples = times_s, samples, presamples

    def __len__(self):
        return len(self.times_s)

    def __getitem__(self, chosen):
        return Records(self.times_s[chosen], self.samples[chosen], self.presamples)

    def __add__(self, later):
        return Records(np.r_[self.times_s, later.times_s], np.r_[self.samples, later.samples],
                       self.presamples)

    def ljh_body(self):
        length = self.samples.shape[1]
        body = np.zeros(len(self), [("count", "<i8"), ("time", "<i8"), ("samples", "<u2", length)])
        body["time"], body["samples"] = np.round(self.times_s * 1e6), self.samples
        return body.tobytes()

    def save(self, path, channel=1, **keys):
        header = ljh_header(self.samples.shape[1], self.presamples, channel, **keys)
        path.write_bytes(header + self.ljh_body())
        return path

    def messages(self, index=0, signed=False):
        headers = np.zeros(len(self), HEADER)
        headers["index"], headers["type"], headers["period"] = index, 2 if signed else 3, PERIOD_S
        headers["presamples"], headers["samples"] = self.presamples, self.samples.shape[1]
        headers["time"] = np.round(self.times_s * 1e6).astype(np.int64) * 1000
        headers["frame"] = (self.times_s - T0) / PERIOD_S
        return [(header.tobytes(), row.tobytes()) for header, row in zip(headers, self.samples)]


class Detector:
    """A pulse of known form on a long stretch of noise, which may be measured."""
    length, presamples = 1000, 250

    def __init__(self, noise, decay=130.0, height=6000.0, lengthening=0.0):
        self.lengthening = lengthening  # the power of the energy as which the decay time grows
        self.noise, self.decay, self.height = noise - noise.mean(), decay, height

    @classmethod
    def simulated(cls, rng):
        white = rng.normal(size=400_000)
        slow = np.convolve(rng.normal(size=len(white)), 0.35 * 0.93 ** np.arange(100), "same")
        return cls(1.6 * (white + slow))

    def shape(self, delays=0.0, sizes=1.0):
        age = np.maximum(np.arange(self.length) - self.presamples - np.reshape(delays, (-1, 1)), 0)
        age = age.astype(np.float32)
        return self.height * np.expm1(-age / 2.5) ** 2 * np.exp(-age / self.decay / sizes ** self.lengthening)

    def record(self, rng, energies_ev, start_s=T0, rate_hz=20, baseline=8000, pile_up=0.0):
        count = len(energies_ev)
        sizes = (energies_ev[:, None] / KALPHA_EV).astype(np.float32)
        samples = sizes.astype(float) ** (POWER - self.lengthening / 3)  # it saturates
        samples = samples * self.shape(rng.uniform(0, 1, count), np.maximum(sizes, 0.01))
        piled = np.flatnonzero(rng.random(count) < pile_up)
        samples[piled] += self.shape(rng.uniform(30, 650, len(piled)))
        starts = rng.integers(0, len(self.noise) - self.length, count)
        samples += np.lib.stride_tricks.sliding_window_view(self.noise, self.length)[starts]
        times_s = start_s + np.cumsum(rng.exponential(1 / rate_hz, count))
        samples += baseline + 20 * np.sin(times_s / 3)[:, None]  # a steady one would be worth knowing
        return Records(times_s, np.round(samples).astype(np.int32).astype("<u2"), self.presamples)

    def iron_55(self, rng, photons, copper=0, **options):
        kbeta = KBETA_EV + 2 * rng.standard_cauchy(photons // 8)
        energies = np.r_[mn_photons(rng, photons, 0), kbeta, rng.uniform(1000, 9000, photons // 25)]
        lines = rng.choice([8047.8, 8027.9, 8905.3], copper, p=[0.59, 0.29, 0.12])
        energies = np.r_[energies, lines + 1.3 * rng.standard_cauchy(copper)]
        return self.record(rng, rng.permutation(np.clip(energies, 500, 12000)), **options)

    def ideal_filter(self):
        """The weights of a filter that is told the shape and the noise, and its FWHM at Mn K-alpha."""
        power = abs(np.fft.rfft(self.noise, 2 * len(self.noise))) ** 2
        covariance = np.fft.irfft(power)[:self.length] / len(self.noise)
        basis = np.column_stack([np.polynomial.polynomial.polyfit(
            np.linspace(-0.5, 0.5, 21), self.shape(np.linspace(0, 1, 21)), 2).T, np.ones(self.length)])
        solved = solve_toeplitz(covariance, basis)
        inverse = np.linalg.inv(basis.T @ solved)
        return solved @ inverse[0], 2.35482 * np.sqrt(inverse[0, 0]) * KALPHA_EV / POWER

    def save_ideal(self, records, path):
        """The ideal filter's heights, without those of pile-up, as a table for `kalpha fit`."""
        heights = records.samples @ self.ideal_filter()[0]
        left = records.samples - heights[:, None] * self.shape(0.5)
        clean = left[:, self.presamples + 25:].std(axis=1) < 10 * self.noise.std()
        np.savetxt(path, np.c_[records.times_s, self.height * heights][clean], "%.6f", ",",
                   header="time,filt_value", comments="")
        return path
