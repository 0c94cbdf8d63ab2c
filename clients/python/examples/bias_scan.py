"""Step the array's bias, stay at each step until the median channel's resolution is known to a given
precision, and print each channel's best bias as CSV."""
import argparse
import csv
import subprocess
import sys
import time

import kalpha


def wait_for_precision(client: kalpha.Client, since: float, precision_ev: float, patience_s: float) -> None:
    deadline = time.monotonic() + patience_s
    while time.monotonic() < deadline:
        steps = client.scan(start_time=since, precision_ev=precision_ev, results=False)["steps"]
        waits_s = [step["seconds_to_precision"] for step in steps if step["open"]]
        if waits_s and all(wait_s == 0 for wait_s in waits_s):
            return
        time.sleep(0.5)
    print(f"not at {precision_ev} eV after {patience_s} s; going on", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("biases", nargs="+")
    parser.add_argument("--set-bias", default="true", help="a program that takes a bias and sets it")
    parser.add_argument("--precision", type=float, default=0.1, help="in eV")
    parser.add_argument("--settle", type=float, default=2, help="seconds to leave out after each change")
    parser.add_argument("--patience", type=float, default=600, help="the most seconds to stay at a step")
    parser.add_argument("--commands", help="the daemon")
    flags = parser.parse_args()

    with kalpha.Client(flags.commands) as client:
        # What comes while the bias changes and settles belongs to no step.
        start = client.mark("IGNORE")["time"]
        for bias in flags.biases:
            subprocess.run([flags.set_bias, bias], check=True)
            time.sleep(flags.settle)
            since = client.mark(f"bias {bias}")["time"]
            wait_for_precision(client, since, flags.precision, flags.patience)
            client.mark("IGNORE")
        scan = client.scan(start_time=start)

    table = csv.writer(sys.stdout, lineterminator="\n")
    keys = ["channel", "label", "fwhm_ev", "fwhm_err_ev", "confidence"]
    table.writerow([*keys, "tied"])
    table.writerows([*(best[key] for key in keys), " | ".join(best["tied"])] for best in scan["best"])
    if scan["best_array"]:
        print(f"best for the whole array: {scan['best_array']['label']}", file=sys.stderr)


if __name__ == "__main__":
    main()
