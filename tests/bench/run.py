"""Run the benchmarks side by side, and print the table of docs/performance.md.

    run.py [fits] [python] [refit] [ingest] [dastard] [limits] [size]
"""
import functools
import statistics
import sys

import fits
import loads
import python_fits


def spread(values, unit=1.0, suffix=""):
    """The median, and the lowest to the highest."""
    low, middle, high = (number(value / unit)
                         for value in (min(values), statistics.median(values), max(values)))
    return f"{middle}{suffix} ({low} to {high})"


def number(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def ratio(slow, fast):
    return statistics.median(slow) / statistics.median(fast)


def row(work, measured, target="", met=None):
    print(f"| {work} | {measured} | {target}{'' if met is None or met else '; **missed**'} |", flush=True)


def against(work, peer, ours, target):
    times = ratio(peer, ours)
    row(work, f"{spread(peer, 1e-3, ' ms')}: {number(times)} × ours", f"{target:,} ×", times >= target)


@functools.cache
def fit_times():
    return fits.measure(loads.BUILD)


def bench_fits():
    times = fit_times()
    row("Cold fit with errors", spread(times["kalpha"], 1e-6, " µs"))
    for peer, name, target in [("lmfit", "lmfit", 1000), ("iminuit", "iminuit", 1000),
                               ("gsl", "GSL and libcerf", 100)]:
        against(f"The same by {name}", times[peer], times["kalpha"], target)
    row("Cold fit with errors and interval", spread(times["kalpha_interval"], 1e-6, " µs"))
    row("Cold fit with a tail", spread(times["kalpha_tail"], 1e-6, " µs"))
    against("The same by lmfit", times["lmfit_tail"], times["kalpha_tail"], 500)
    gain = ratio(times["kalpha"], times["kalpha_warm"])
    row("Warm fit after 1% new counts",
        f"{spread(times['kalpha_warm'], 1e-6, ' µs')}: {gain:.2f} × the cold fit's speed",
        "2 ×", gain >= 2)


def bench_python():
    times = python_fits.measure(loads.BUILD)
    for case, work, target in [("call", "`kalpha.fit_histogram` with errors, one call", 300),
                               ("batch", "The same in a batch, for each", 1000)]:
        lead, full = (ratio(times["lmfit"], times[name]) for name in (case, f"{case}_interval"))
        row(work, f"{spread(times[case], 1e-6, ' µs')}: {number(lead)} × lmfit; with the interval too, "
                  f"{number(full)} ×", f"{target:,} ×", lead >= target)


def bench_refit():
    lmfit, times = fit_times()["lmfit"], loads.refits()
    lead, gain = ratio(lmfit, times[2]), ratio(times[1], times[2])
    row("`refit` of 4,096 channels, for each", f"{spread(times[2], 1e-6, ' µs')}: {number(lead)} × lmfit",
        "300 ×",
        lead >= 300)
    row("The same with one worker", f"{spread(times[1], 1e-6, ' µs')}: two are {gain:.2f} × as fast",
        "1.7 ×", gain >= 1.7)


def status_row(waits):
    worst = waits[int(0.99 * len(waits))]
    row("`status` meanwhile",
        f"99% within {worst * 1e3:.1f} ms; median {statistics.median(waits) * 1e3:.2f} ms", "20 ms",
        worst <= 0.02)


def bench_ingest():
    run = loads.stream("flood", 4096)
    share = ratio(run["hz"], run["bare_hz"])
    row("Binary batches over TCP, 4,096 channels",
        f"{spread(run['hz'], 1e6, ' million/s')}; a bare SUB {spread(run['bare_hz'], 1e6)}",
        "10 million/s, or half of the bare SUB's", statistics.median(run["hz"]) >= 1e7 or share >= 0.5)
    status_row(run["waits"])


def bench_dastard():
    run = loads.stream("summaries", 1024)
    share = ratio(run["hz"], run["bare_hz"])
    row("DASTARD summaries, 1,024 channels",
        f"{spread(run['hz'], 1e6, ' million/s')}: {share:.0%} of a bare SUB's {spread(run['bare_hz'], 1e6)}",
        "70%", share >= 0.7)
    status_row(run["waits"])
    for apart, where in [(True, "the publisher on a core of its own"), (False, "all on the same cores")]:
        run = loads.stream("paced", 1024, apart)
        row(f"Loss at 200,000 pulses/s, high-water mark 100, {where}",
            f"{spread(run['loss'], 0.01, '%')} at {number(statistics.median(run['hz']))}/s; "
            f"a bare SUB {spread(run['bare_loss'], 0.01, '%')}", "no more than the bare SUB's",
            statistics.median(run["loss"]) <= max(run["bare_loss"]))
        status_row(run["waits"])


def bench_limits():
    run = loads.overrun()
    row("More events than it can take, for 20 s",
        f"{run['ratio']:.1f} × as many; {run['lost']:.1%} lost, {run['reported']:.1%} reported; at most "
        f"{run['bytes'][0] / 1e6:.0f} MB in the first half, {run['bytes'][1] / 1e6:.0f} MB in the second")
    row("`status` meanwhile", f"all answered, within {run['waits'][-1] * 1e3:.0f} ms")
    row(f"Refusing up to 100 MB of events or command, capped at {loads.MEMORY_CAP / 1e6:.0f} MB",
        f"within {loads.oversized():.2f} s")


def bench_size():
    sizes = {channels: loads.size(channels) for channels in (1024, 10240, 65536)}
    for channels, size in sizes.items():
        row(f"{channels:,} channels of energies, for each",
            f"{size['bytes'] / 1024:.1f} KiB; refit {spread(size['refit_s'], 1e-6, ' µs')}; "
            f"running {size['running_s'] * 1e6:.1f} µs a second; "
            f"filling {size['event_s'] * 1e9:.0f} ns an event",
            "64 KiB", size["bytes"] <= 65536)
    *ranges, filling = [max(values) / min(values) for values in zip(
        *((size["bytes"], statistics.median(size["refit_s"]), size["running_s"], size["event_s"])
          for size in sizes.values()))]
    row("Largest over smallest of those", "memory {:.2f} ×; refit {:.2f} ×; running {:.2f} ×".format(*ranges),
        "1.5 ×", max(ranges) <= 1.5)
    row("The same while filling at full speed", f"{filling:.2f} ×", "1.5 ×", filling <= 1.5)
    pulses = loads.size(512, "pulses", 20000)
    row("512 channels of pulse heights, for each",
        f"{pulses['bytes'] / 1024:.0f} KiB; {pulses['event_s'] * 1e6:.1f} µs a pulse, learning included",
        "512 KiB",
        pulses["bytes"] <= 512 * 1024)
    idle = max(size["idle"] for size in [*sizes.values(), pulses])
    row("Idle, the most of those four", f"{idle:.2%} of a core", "1%", idle < 0.01)


BENCHMARKS = {"fits": bench_fits, "refit": bench_refit, "ingest": bench_ingest, "dastard": bench_dastard,
              "python": bench_python, "limits": bench_limits, "size": bench_size}


def main(names):
    if not set(names) <= set(BENCHMARKS):
        sys.exit(f"the benchmarks are: {', '.join(BENCHMARKS)}")
    print(f"On {loads.machine()}; medians, with the lowest and the highest.\n")
    print("| Work | Measured | Target |\n| --- | --- | --- |")
    for name in names or BENCHMARKS:
        BENCHMARKS[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
