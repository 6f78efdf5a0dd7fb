"""Measure pgflex and print Markdown tables: python benchmarks/run.py [SECTION ...]

Each solver has one thread, and there is one run at a time. Trust the ratios more than the seconds.
"""

import os
import platform
import sys
from importlib import import_module
from pathlib import Path

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS"):
    os.environ[name] = "1"

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import pgflex

# By module. They are imported on demand, since a process that measures another checkout runs this file too.
SECTIONS = {
    "timings": "speed bounds variants reuse store statistics sweeps simulation scale",
    "building": "building",
    "peers": "pypsa pandapipes",
    "national": "national screening scenarios gaslib_4197",
    "long_runs": "seasons year cold_week",
    "plans": "plans",
    "answers": "methods certificates holding commitment tight",
    "blends": "tracking tracking_random",
    "seeded": "reliability holding_random tight_random claims",
}
MODULES = {name: module for module, names in SECTIONS.items() for name in names.split()}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(MODULES):
        sys.exit(f"Unknown section {unknown.pop()!r}. Choose from {', '.join(MODULES)}.")
    machine = f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores"
    print(f"pgflex {pgflex.__version__}, {machine}")
    import_module("measuring").warm_up()
    for name in sys.argv[1:] or MODULES:
        section = getattr(import_module(MODULES[name]), name)
        print(f"\n## {name}\n\n{section.__doc__}")
        try:
            section()
        except ModuleNotFoundError as error:  # pandapipes cannot share an environment with the rest
            print(f"\nNot measured, since {error.name} is not installed.")
