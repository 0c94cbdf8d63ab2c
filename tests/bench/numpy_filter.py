"""What one would write with NumPy to learn an optimal filter from an LJH file and to apply it: the peer of
`kalpha fit`. It stops at heights and residuals, where `kalpha fit` goes on to calibrate and to fit.

    numpy_filter.py FILE.ljh
"""
import re
import sys

import numpy as np

LESSON, ORDER, BLOCK = 512, 64, 256  # blocks that stay in the cache are the fastest


def read(path):
    with open(path, "rb") as file:
        header = file.read(4096)
    length, presamples = (int(re.search(key + rb": (\d+)", header)[1])
                          for key in (b"Total Samples", b"Presamples"))
    record = np.dtype([("stamp", "<i8", 2), ("samples", "<u2", length)])
    return np.memmap(path, record, "r", re.search(rb"#End of Header\n", header).end())["samples"], presamples


def learn(records, presamples):
    """The weights, and an orthonormal basis of clean pulses."""
    x = records - records[:, :presamples - 16].mean(1, keepdims=True)
    size = np.sqrt((x[:, presamples - 16:] ** 2).mean(1))
    x = (x / size[:, None])[abs(size / np.median(size) - 1) < 0.01]
    slope = np.gradient(np.median(x, 0))
    arrival = x @ slope / (slope @ slope)
    clean = np.ones(len(x), bool)
    for _ in range(3):
        powers = np.vander(arrival - np.median(arrival), 4, increasing=True)
        shapes = np.linalg.lstsq(powers[clean], x[clean], rcond=None)[0]
        left = x - powers @ shapes
        clean = left.std(1) < 1.3 * np.median(left.std(1))
    length = x.shape[1]
    covariance = np.fft.irfft((abs(np.fft.rfft(left[clean], 2 * length)) ** 2).mean(0))[:ORDER + 1]
    lags = np.arange(ORDER)
    whitener = np.r_[1, -np.linalg.solve(covariance[abs(lags - lags[:, None])], covariance[1:])]
    model = np.vstack([shapes, np.ones(length)])
    white = np.array([np.convolve(row, whitener, "valid") for row in model])
    weights = np.convolve(np.linalg.solve(white @ white.T, white)[0], whitener[::-1])
    return np.column_stack([weights, np.linalg.qr(model.T)[0]]).astype(np.float32)


def apply(records, columns):
    """Heights and residuals. The short way to a residual loses some percent of it in single precision."""
    heights, residuals = np.empty((2, len(records)), np.float32)
    for first in range(0, len(records), BLOCK):
        x = records[first:first + BLOCK].astype(np.float32)
        x -= x[:, :1].copy()
        parts = x @ columns
        heights[first:first + BLOCK] = parts[:, 0]
        residuals[first:first + BLOCK] = np.einsum("ij,ij->i", x, x) - (parts[:, 1:] ** 2).sum(1)
    return heights, np.sqrt(abs(residuals) / records.shape[1])


if __name__ == "__main__":
    samples, before = read(sys.argv[1])
    found, _ = apply(samples, learn(samples[:LESSON], before))
    print(np.median(found))
