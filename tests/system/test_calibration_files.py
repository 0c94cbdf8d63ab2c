"""Saving and loading calibrations at their largest."""
import json

from clients import at, package
from harness import ROOT, check_message, kalpha

KNOTS, CHANNELS, REQUEST_LIMIT = 257, 620, 8 << 20


def test_an_array_of_full_calibrations_is_loaded_stored_and_saved(start_daemon, tmp_path, rng):
    example = json.loads((ROOT / "proto/examples/calibration/format_2.json").read_text())
    check_message("calibration", example)
    example["drift"]["knots"] = [{"time_ns": str(int(example["learned_ns"]) + (knot - KNOTS) * 10**9),
                                  "value": round(rng.normal(0, 1e-4), 9)} for knot in range(KNOTS)]
    given = [{**example, "channel": channel, "height": "filt_value"} for channel in range(CHANNELS)]
    path = tmp_path / "saved.json"
    path.write_text("".join(json.dumps(one, separators=(",", ":")) + "\n" for one in given))
    assert path.stat().st_size > REQUEST_LIMIT
    first, second = start_daemon(), start_daemon()
    kalpha("calibrate", *at(first), "--load", path)
    first.stop()
    first.start()
    path.unlink()
    kalpha("calibrate", *at(first), "--export", path)
    saved = [json.loads(line) for line in path.read_text().splitlines()]
    for key in "channel", "format", "heights", "residual_levels", "phase_curve":
        assert [one[key] for one in saved] == [one[key] for one in given]
    assert all(one["drift"]["knots"] == example["drift"]["knots"] for one in saved)
    with package.Client(second.commands, timeout=60) as client:
        assert client.load_calibrations(saved) == saved
