"""Step the detectors' bias, and stay at each step until the resolution is known to a given precision."""
import argparse
import subprocess
import time

import kalpha


def measure(client: kalpha.Client, channel: int, since: float, precision_ev: float,
            patience_s: float) -> kalpha.Result:
    """Fit only what has come since the step: the rolling window still holds the previous bias."""
    deadline = time.monotonic() + patience_s
    while True:
        result, = client.refit(channel, start_time=since)
        error_ev = result["fwhm_err_ev"]
        precise = result["status"] == "ok" and error_ev is not None and error_ev <= precision_ev
        if precise or time.monotonic() > deadline:
            return result
        time.sleep(0.2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("channel", type=int)
    parser.add_argument("biases", nargs="+")
    parser.add_argument("--set-bias", default="true", help="a program that takes a bias and sets it")
    parser.add_argument("--precision", type=float, default=0.1, help="in eV")
    parser.add_argument("--settle", type=float, default=2, help="seconds to leave out after each step")
    parser.add_argument("--patience", type=float, default=600, help="the most seconds to stay at a step")
    parser.add_argument("--commands", default="tcp://127.0.0.1:5611")
    flags = parser.parse_args()

    print("bias,status,fwhm_ev,fwhm_err_ev,counts")
    with kalpha.Client(flags.commands) as client:
        for bias in flags.biases:
            subprocess.run([flags.set_bias, bias], check=True)
            since = client.mark(f"bias {bias}")["time"] + flags.settle
            result = measure(client, flags.channel, since, flags.precision, flags.patience)
            print(bias, result["status"], result["fwhm_ev"], result["fwhm_err_ev"], result["counts"],
                  sep=",", flush=True)


if __name__ == "__main__":
    main()
