"""Run the benchmarks side by side, and print the table of docs/performance.md.

    run.py [--against BUILD] [NAME...]

Each benchmark takes a build, and yields its rows: the work, and what was measured.
"""
import functools
import statistics
import sys
from pathlib import Path

import files
import fits
import loads
import python_fits
import records
import steps


def spread(values, unit=1.0, suffix=""):
    """The median, and the lowest to the highest."""
    low, middle, high = (number(value / unit)
                         for value in (min(values), statistics.median(values), max(values)))
    return f"{middle}{suffix} ({low} to {high})"


def number(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def ratio(slow, fast):
    return statistics.median(slow) / statistics.median(fast)


def microseconds(values):
    return spread(values, 1e-6, " µs")


fit_times = functools.cache(fits.measure)


def bench_fits(build):
    times = fit_times(build)
    for work, case, peers in [
            ("Cold fit with errors", "kalpha", {"lmfit": "lmfit", "iminuit": "iminuit", "gsl": "GSL"}),
            ("The same with the interval", "kalpha_interval", {}),
            ("Warm fit after 1% new counts", "kalpha_warm", {}),
            ("Cold fit with a free tail, and errors", "kalpha_tail", {"lmfit_tail": "lmfit"}),
            ("A tailed array's channel, with its priors and errors", "kalpha_priors",
             {"lmfit_array": "lmfit"}),
            ("The same as the daemon does it: with the interval, the tests for further terms and the hints",
             "kalpha_array", {"lmfit_array": "lmfit"})]:
        if case in times:
            leads = [f"{number(ratio(times[peer], times[case]))} × {name}" for peer, name in peers.items()]
            yield work, "; ".join([microseconds(times[case]), *leads])
    yield "The cold fit on each kernel", "; ".join(
        f"{name.removeprefix('kernel_')} {number(statistics.median(seconds) * 1e6)} µs"
        for name, seconds in times.items() if name.startswith("kernel_"))


def bench_python(build):
    times = python_fits.measure(build)
    for case, work in [("call", "`kalpha.fit_histogram` with errors, one call"),
                       ("batch", "The same in a batch, for each")]:
        lead, full = (number(ratio(times["lmfit"], times[name])) for name in (case, f"{case}_interval"))
        yield work, f"{microseconds(times[case])}; {lead} × lmfit, or {full} × with the interval"


def bench_refit(build):
    lmfit, times = fit_times(build)["lmfit"], loads.refits()
    yield ("`refit` of 4,096 channels, for each",
           f"{microseconds(times[2])}; {number(ratio(lmfit, times[2]))} × lmfit")
    yield "The same with one worker", f"{ratio(times[1], times[2]):.2f} × as long"


def bench_sweeps(build):
    for channels, each in [(6554, 1500), (65536, 1500)]:
        requested, periodic, skipped = loads.periodic(channels, each)
        yield (f"{channels:,} channels at the default interval: all processor time for each periodic fit",
               f"{number(periodic * 1e6)} µs, {periodic / requested:.2f} × a requested one; "
               f"{skipped} sweeps skipped in {loads.SWEEPS + skipped}")


def bench_files(build):
    for work, *pulses in [("⁵⁵Fe, 40 channels of 2,000 photons", "control", 2000, 40),
                          ("ten times the photons", "control", 20000, 40),
                          ("ten times the channels", "control", 2000, 400),
                          ("nine elements, 40 channels of 2,000 Mn photons", "multi_3d", 2000, 40)]:
        yield f"`kalpha fit`, for each pulse: {work}", microseconds(files.measure(build, *pulses))


def status_wait(waits):
    return f"99% of `status` within {waits[int(0.99 * len(waits))] * 1e3:.0f} ms"


def bench_ingest(build):
    run = loads.stream("flood", 4096)
    yield ("Binary batches over TCP, 4,096 channels",
           f"{spread(run['hz'], 1e6, ' million/s')}; a bare SUB {spread(run['bare_hz'], 1e6)}; "
           f"{status_wait(run['waits'])}")


def bench_dastard(build):
    run = loads.stream("summaries", 1024)
    yield ("DASTARD summaries, 1,024 channels",
           f"{spread(run['hz'], 1e6, ' million/s')}, {ratio(run['hz'], run['bare_hz']):.0%} of a bare SUB's; "
           f"{status_wait(run['waits'])}")
    for apart, where in [(True, "the publisher on a core of its own"), (False, "all on the same cores")]:
        run = loads.stream("paced", 1024, apart)
        yield (f"Loss at 200,000 pulses/s, high-water mark 100, {where}",
               f"{spread(run['loss'], 0.01, '%')}; a bare SUB {spread(run['bare_loss'], 0.01, '%')}")


def bench_limits(build):
    run = loads.overrun()
    yield ("More events than it can take, for 20 s",
           f"{run['ratio']:.1f} × as many; {run['lost']:.1%} lost, {run['reported']:.1%} reported; at most "
           f"{run['bytes'][0] / 1e6:.0f} MB in the first half, {run['bytes'][1] / 1e6:.0f} MB in the second; "
           f"`status` within {run['waits'][-1] * 1e3:.0f} ms")
    yield (f"Refusing up to 100 MB of events or command, capped at {loads.MEMORY_CAP / 1e6:.0f} MB",
           f"within {loads.oversized():.2f} s")


def bench_size(build):
    for kind, channels, *load in [("energies", 1024), ("energies", 10240),
                                  ("pulse heights", 512, "pulses", 20000)]:
        size = loads.size(channels, *load)
        yield (f"{channels:,} channels of {kind}, for each",
               f"{size['bytes'] / 1024:.0f} KiB; refit {microseconds(size['refit_s'])}; "
               f"{size['event_s'] * 1e9:,.0f} ns an event while filling; "
               f"idle, {size['idle']:.2%} of a core in all")


def bench_records(build):
    with records.files(build) as paths:
        ours, peer, product = records.batch_times(build, paths[-1])
        yield ("Filtering a record of 1,024 samples, with its residual",
               f"{spread(ours, 1e-9, ' ns')}; {ratio(peer, ours):.1f} × NumPy with {records.blas()}, or "
               f"{ratio(product, ours):.1f} × its matrix product alone")
        for count, path in zip(records.FILE_RECORDS, paths):
            ours, peer, memory = records.file_times(build, path)
            yield (f"`kalpha fit` on an LJH file of {count:,} records, for each",
                   f"{spread(ours, count * 1e-6, ' µs')}; {memory / 1e6:.0f} MB in all; "
                   f"{ratio(peer, ours):.1f} × a NumPy script that only filters")
    bare, (loss, memory, load) = records.bare_loss(build), records.daemon_load(build)
    yield (f"Records of {records.CHANNELS:,} channels at 50/s from a cold start, all on the same cores",
           f"{loss:.3%} lost; a bare SUB {bare:.3%}; {load:.0%} of a core; "
           f"{memory / 2**20:.2f} MiB for each channel")


def bench_steps(build):
    for count in (100, 1000):
        run = steps.measure(count)
        yield (f"{count:,} steps of {steps.CHANNELS} channels, for each step",
               f"{number(run['close_s'] * 1e3)} ms to take in and close; "
               f"{number(run['scan_s'] * 1e3)} ms of `scan`; "
               f"`status` within {run['wait_s'] * 1e3:.0f} ms; "
               f"in all, {run['memory_bytes'] / 1e6:.0f} MB of memory "
               f"and {run['store_bytes'] / 1e6:.0f} MB of store")


# Release 0.1 has no counterpart of the second lot.
COMPARABLE = {"fits": bench_fits, "refit": bench_refit, "sweeps": bench_sweeps, "files": bench_files,
              "ingest": bench_ingest, "dastard": bench_dastard, "limits": bench_limits, "size": bench_size}
BENCHMARKS = {**COMPARABLE, "python": bench_python, "records": bench_records, "steps": bench_steps}


def rows_of(name, build):
    loads.use(build)
    return dict(BENCHMARKS[name](build))


def main(names):
    earlier = None
    if names[:1] == ["--against"]:
        earlier, names = Path(names[1]).resolve(), names[2:]
    if not set(names) <= set(BENCHMARKS):
        sys.exit(f"the benchmarks are: {', '.join(BENCHMARKS)}")
    print(f"On {loads.machine()}; medians, with the lowest and the highest.\n")
    print(f"| Work | Measured |{' Earlier |' * bool(earlier)}\n| --- | --- |{' --- |' * bool(earlier)}")
    for name in names or BENCHMARKS:
        rows = rows_of(name, loads.BUILD)
        before = rows_of(name, earlier) if earlier and name in COMPARABLE else {}
        for work, measured in rows.items():
            print(f"| {work} | {measured} |" + f" {before.get(work, '')} |" * bool(earlier), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
