#!/usr/bin/env python3
"""Write the examples that are binary or simulated. It packs the bytes by itself, from the documented layouts,
so that the tests check the codecs against something other than themselves."""
import base64
import collections
import json
import math
import random
import struct
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
START_S = 1_700_000_000
NS = 10 ** 9

# Hölzer et al., Phys. Rev. A 56, 4554 (1997), with NIST's corrections: centre, full width, area.
MN_KALPHA = [(5898.853, 1.715, 0.3528), (5897.867, 2.043, 0.1405), (5894.829, 4.499, 0.0797),
             (5896.532, 2.663, 0.0666), (5899.417, 0.969, 0.0179), (5902.712, 1.553, 0.0040),
             (5887.743, 2.361, 0.2287), (5886.495, 4.216, 0.1098)]
ROUGH_MN_KBETA = (6490.2, 4.0, 0.13)

rng = random.Random(55)


def photon(fwhm_ev: float, parts: list[tuple[float, float, float]]) -> float:
    center, width, _ = rng.choices(parts, [area for _, _, area in parts])[0]
    energy = center + width / 2 * math.tan(math.pi * (rng.random() - 0.5)) + rng.gauss(0, fwhm_ev / 2.35482)
    return energy if 1000 < energy < 10000 else photon(fwhm_ev, parts)


def write_tables() -> None:
    rows = [f"{START_S + i / 100:.2f},{1 + i % 2},{photon(2.5 + i % 2, MN_KALPHA):.3f}\n"
            for i in range(1200)]
    (HERE / "table/energies.csv").write_text("time,channel,energy\n" + "".join(rows))

    counts = collections.Counter(math.floor(photon(2.5, MN_KALPHA) * 2) for _ in range(20000))
    rows = [f"{(i + 0.5) / 2},{counts[i]}\n" for i in range(2 * 5860, 2 * 5930)]
    (HERE / "table/histogram.csv").write_text("energy,counts\n" + "".join(rows))

    rows = []
    for i in range(1000):
        baseline = 8000 + 20 * math.sin(i / 100) + rng.gauss(0, 1)
        gain = 5000 * (1 - 5e-5 * (baseline - 8000))
        height = gain * (photon(3, [*MN_KALPHA, ROUGH_MN_KBETA]) / 5898.8) ** 0.85
        rows.append(f"{START_S + i / 10:.1f},7,{height:.2f},{baseline:.1f}\n")
    (HERE / "table/pulse_heights.csv").write_text("time,channel,filt_value,pretrig_mean\n" + "".join(rows))

    sheet = 'Run 12;;\r\nTime [µs];Channel;Energy (keV)\r\n10;3;5,8981\r\n;;\r\n25;3;"5,8875"\r\n'
    (HERE / "table/spreadsheet.csv").write_bytes(sheet.encode("cp1252"))
    (HERE / "table/unicode.txt").write_bytes(sheet.replace(";", "\t").encode("utf-16"))


def write_off(minor: int) -> None:
    matrix = struct.pack("<12d", *range(12))
    shapes = {"Projectors": {"Rows": 3, "Cols": 4}, "Basis": {"Rows": 4, "Cols": 3}}
    header: dict[str, Any] = {"FileFormat": "OFF", "FileFormatVersion": f"0.{minor}.0", "NumberOfBases": 3,
                              "ModelInfo": shapes}
    if minor == 1:
        for shape in header["ModelInfo"].values():
            shape["RowMajorFloat64ValuesBase64"] = base64.b64encode(matrix).decode()
    else:
        header["ChannelNumberMatchingName"] = minor
    data = (json.dumps(header, indent=4) + "\n").encode() + (2 * matrix if minor > 1 else b"")
    for i in range(3):
        floats = [8000, *([0.25] if minor == 3 else []), 12, 8001, 0.5, 5000 + i]
        data += struct.pack(f"<iiqq{len(floats)}f", 4, 2, 1000 * i, (START_S + i) * NS, *floats)
    (HERE / f"off/version{minor}_chan{minor}.off").write_bytes(data)


def write_npy(name: str, descr: Any, shape: tuple[int, ...], data: bytes, fortran: bool = False) -> None:
    header = repr({"descr": descr, "fortran_order": fortran, "shape": shape}).ljust(181).encode() + b"\n"
    (HERE / "npy").mkdir(exist_ok=True)
    (HERE / f"npy/{name}.npy").write_bytes(b"\x93NUMPY\1\0" + struct.pack("<H", len(header)) + header + data)


def write_arrays() -> None:
    write_npy("energies", "<f8", (3,), struct.pack("<3d", 5898.5, math.inf, 5887.5))
    write_npy("histogram", ">f4", (3, 2), struct.pack(">6f", 5898, 5899, 5900, 7, 9, 4), fortran=True)
    write_npy("events", [("time", "<M8[ns]"), ("channel", "<u2"), ("energy", "<f4"), ("note", "|S2", (2,))],
              (2,), 2 * struct.pack("<qHf4s", START_S * NS, 3, 5898.5, b"okok"))


def write_messages() -> None:
    (HERE / "events/energies.bin").write_bytes(
        struct.pack("<4sBBHQ", b"KAEV", 1, 0, 16, 41) + struct.pack("<qIf", START_S * NS, 3, 5898.5))
    (HERE / "events/pulse_heights.bin").write_bytes(
        struct.pack("<4sBBHQ", b"KAEV", 1, 1, 24, 42) +
        struct.pack("<qIfff", START_S * NS, 3, 5000, 8000, 12))
    (HERE / "events/with_phase.bin").write_bytes(
        struct.pack("<4sBBHQ", b"KAEV", 1, 1, 28, 43) +
        struct.pack("<qIffff", START_S * NS, 3, 5000, 8000, 12, -250))
    header = struct.pack("<HHIIfffffqq", 5, 0, 256, 1024, 8000, 5100, 1800, 1200, 12, START_S * NS, 77)
    (HERE / "summary/plain.bin").write_bytes(header)
    (HERE / "summary/filtered.bin").write_bytes(header + struct.pack("<3d", 8001, 0.5, 5000))


def pulse_samples() -> bytes:
    """A record of 48 samples, 12 of them before the trigger."""
    start = 12 + rng.random()
    pulse = [900 * (math.exp((start - i) / 9) - math.exp((start - i) / 2)) * (i > start) for i in range(48)]
    return struct.pack("<48H", *(round(8000 + value + rng.gauss(0, 2)) for value in pulse))


def write_records() -> None:
    for minor, end in (0, "\r"), (1, "\r\n"), (2, "\n"):
        lines = ["#LJH Memorial File Format", f"Save File Format Version: 2.{minor}.0",
                 f"Software Version: {'DASTARD' if minor == 2 else 'other'}", "Channel: 7",
                 f"Presamples: {12 if minor == 2 else 9}", "Total Samples: 48", "Timebase: 4e-6",
                 f"Timestamp offset (s): {START_S}", "#End of Header", ""]
        stamps = [struct.pack("<qq", i, START_S * 10**6 + 10_040 * i) if minor == 2 else
                  struct.pack("<BBI", 10 * i % 250, 0, 10 * i + 10 * i // 250) for i in range(1, 33)]
        (HERE / f"ljh/version{minor}_chan7.ljh").write_bytes(
            end.join(lines).encode() + b"".join(stamp + pulse_samples() for stamp in stamps))
    (HERE / "record/pulses.bin").write_bytes(b"".join(
        struct.pack("<HBBIIffqQ", 5, 0, 3, 12, 48, 4e-6, 1e-4, (START_S + i) * NS, i) + pulse_samples()
        for i in range(31)))


if __name__ == "__main__":
    write_tables()
    write_messages()
    write_arrays()
    for version in (1, 2, 3):
        write_off(version)
    write_records()
