"""Prints the table of figures as Markdown, and fails if one misses its target. See ../compare.sh."""

import sys

import signal_quality
import speed

PARTS = {
    part.__name__: part
    for part in (
        speed.speeds,
        speed.delay,
        speed.scaling,
        speed.repair,
        speed.real_time,
        signal_quality.sensitivity,
        signal_quality.spectrum,
        signal_quality.neighbours,
    )
}

if not set(sys.argv[1:]) <= set(PARTS):
    sys.exit(f"error: the parts are {', '.join(PARTS)}")
print("| Figure | Measured | Target |\n|---|---|---|")
missed = 0
for name in sys.argv[1:] or PARTS:
    for row in PARTS[name]():
        is_missed = row.holds is not None and not row.holds
        missed += is_missed
        print(f"| {row.figure} | {row.measured} | {row.required}{' (missed)' if is_missed else ''} |", flush=True)
sys.exit(f"error: {missed} targets were missed" if missed else 0)
