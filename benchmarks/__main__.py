"""Runs the named benchmarks, or all, each in a process of its own."""

import subprocess
import sys

NAMES = (
    "ingest",
    "latency",
    "endurance",
    "campaign",
    "reading",
    "transfer",
    "multifit",
    "live_cost",
    "validation",
    "days",
    "forecast",
)

if unknown := [name for name in sys.argv[1:] if name not in NAMES]:
    print(f"There is no benchmark {unknown[0]}. Give some of: {', '.join(NAMES)}.", file=sys.stderr)
    sys.exit(2)
failed = False
for name in sys.argv[1:] or NAMES:
    print(f"## {name}\n", flush=True)
    failed |= subprocess.call([sys.executable, "-m", f"benchmarks.{name}"]) != 0
sys.exit(failed)
