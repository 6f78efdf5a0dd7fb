"""Seeded small cases with held nodes, zero demand, limits that meet and islands. Some have no schedule."""

import numpy as np
from hand_cases import hourly, link

import pgflex


def degenerate_problem(seed):
    rng = np.random.default_rng(seed)
    nodes, steps = list("abcde"[: rng.integers(2, 6)]), int(rng.integers(2, 5))

    def some(values, count):
        return rng.choice(values, count).tolist()

    # A tree that may lack a branch, and may have a second link beside another.
    pairs = [rng.choice(nodes[:k]) + nodes[k] for k in range(1, len(nodes)) if k == 1 or rng.random() < 0.85]
    kinds = ["pipe", *some(["pipe", "pipe", "pipe", "short_pipe", "compressor"], len(pairs) - 1)]
    if rng.random() < 0.3:
        pairs, kinds = [*pairs, pairs[0][::-1]], [*kinds, "pipe"]
    columns = {
        "pipe": {"pipe_length": float(rng.choice([1, 50, 120])), "pipe_diameter": 0.6},
        "short_pipe": {},
        "compressor": {"ratio_max": float(rng.choice([1, 1.3]))},
    }
    tables = {
        kind: link(kind, *(pair for pair, own in zip(pairs, kinds, strict=True) if own == kind), **more)
        for kind, more in columns.items()
        if kind in kinds
    }
    ranges = np.array(
        [(40, 70), (40, 70), (60, 60), (60, 60), (60, 70), (40, 60), (55, 55), (60, 60 + 1e-13)]
    )
    low, high = rng.choice(ranges, len(nodes)).T
    most = np.array(some([0.0, 30.0, 200.0, 200.0], 2))
    demand = rng.choice([0.0, 30.0, 80.0], (2, steps)) * rng.choice([0, 1, 1], (2, 1))
    case = pgflex.from_tables(
        node={"node": nodes, "pressure_min": low, "pressure_max": high},
        supplier={
            "supplier_node": ["a", *some(nodes, 1)],
            "supply_min": most * (most < 100) * (rng.random(2) < 0.2),
            "supply_max": most,
            "supply_cost": some([0.0, 0.1, 0.3], 2),
        },
        gas_load={"gas_load": ["x", "y"], "gas_load_node": [nodes[-1], *some(nodes, 1)]},
        gas_demand=hourly(x=demand[0], y=demand[1]),
        **tables,
    )
    return case, {
        "physics": str(rng.choice(["dy", "dy", "qd", "st"])),
        "dx": str(rng.choice(["50km", "whole"])),
    }
