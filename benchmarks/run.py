"""Measure pgflex and print Markdown tables: python benchmarks/run.py [SECTION ...]

Each solver has one thread, and there is one run at a time. Trust the ratios more than the seconds.
"""

import os
import platform
import sys
from pathlib import Path

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS"):
    os.environ[name] = "1"

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from answers import certificates, commitment, holding, methods, tight
from building import building
from measuring import warm_up
from peers import pandapipes, pypsa
from seeded import claims, holding_random, reliability, tight_random
from timings import bounds, reuse, scale, scenarios, simulation, speed, store, sweeps, variants

import pgflex

SECTIONS = {
    each.__name__: each
    for each in (
        speed,
        bounds,
        variants,
        building,
        pypsa,
        pandapipes,
        methods,
        certificates,
        reuse,
        store,
        sweeps,
        simulation,
        scale,
        reliability,
        holding,
        holding_random,
        commitment,
        scenarios,
        tight,
        tight_random,
        claims,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"Unknown section {unknown.pop()!r}. Choose from {', '.join(SECTIONS)}.")
    machine = f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores"
    print(f"pgflex {pgflex.__version__}, {machine}")
    warm_up()
    for name in sys.argv[1:] or SECTIONS:
        print(f"\n## {name}\n\n{SECTIONS[name].__doc__}")
        try:
            SECTIONS[name]()
        except ModuleNotFoundError as error:  # pandapipes cannot share an environment with the rest
            print(f"\nNot measured, since {error.name} is not installed.")
