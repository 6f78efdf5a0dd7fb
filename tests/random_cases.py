"""Seeded random problems that all have a schedule. The benchmark uses them too."""

import numpy as np

import pgflex


def random_problem(seed, largest=60):
    """A case and its options, with loops, dead ends, reversal, and all sizes of pipes and prices."""
    rng = np.random.default_rng(seed)
    nodes = int(np.exp(rng.uniform(np.log(3), np.log(largest))))
    case = pgflex.synthetic_case(
        nodes,
        int(rng.choice([0, 2, max(nodes // 2, 2)])),
        loops=int(rng.integers(0, nodes // 3 + 2)),
        compressors=int(rng.integers(0, nodes // 6 + 2)),
        stress=rng.uniform(0.3, 1.6),
        seed=seed,
    )
    pipes = case.sizes["pipe"]
    case["pipe_length"] *= rng.choice([0.003, 0.1, 1, 3], pipes, p=[0.07, 0.13, 0.7, 0.1])
    turned = rng.random(pipes) < 0.5
    start, end = case["pipe_from"].copy(), case["pipe_to"].copy()
    case["pipe_from"], case["pipe_to"] = start.where(turned, end), end.where(turned, start)
    # All ranges share 50 to 60 bar, so shedding every load is always a schedule.
    case["pressure_min"][:] = rng.uniform(25, 48, nodes)
    case["pressure_max"][:] = rng.uniform(62, 85, nodes)
    if rng.random() < 0.3:
        case["pressure_fixed"][0] = 60.0
    # Suppliers take turns at being cheapest, which reverses flows.
    phase = rng.uniform(0, 2 * np.pi, case.sizes["supplier"])
    swing = 1 + 0.5 * np.sin(np.arange(24)[:, None] / 3 + phase)
    case["supply_cost"] = (
        ("time", "supplier"),
        case["supply_cost"].values * swing,
        case["supply_cost"].attrs,
    )
    price_level = 10 ** rng.uniform(-3, 3)
    for name in [name for name in case.data_vars if "cost" in name]:
        case[name] = case[name].copy(data=case[name].values * price_level)
    options = {
        "physics": str(rng.choice(["dy", "qd", "st"], p=[0.6, 0.2, 0.2])),
        "dt": str(rng.choice(["30min", "1h", "2h"])),
        "dx": str(rng.choice(["25km", "50km", "whole"])),
        "restore": str(rng.choice(["total", "segment", "none"])),
    }
    return case, options


def station_problem(seed):
    """A gas network in which some pipes have become stations, valves or resistors, alone or in pairs."""
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(5, 14))
    base = pgflex.synthetic_case(nodes, 0, hours=6, loops=int(rng.integers(0, 4)), compressors=0, seed=seed)
    chosen = rng.choice(base.sizes["pipe"], base.sizes["pipe"] // 2, replace=False)
    rows = {table: [] for table in ("compressor", "control_valve", "valve", "short_pipe", "resistor")}
    for start, end in zip(base.pipe_from.values[chosen], base.pipe_to.values[chosen], strict=True):
        for table in rng.choice(list(rows), rng.integers(1, 3), p=[0.3, 0.35, 0.15, 0.1, 0.1]):
            rows[table].append((start, end) if rng.random() < 0.8 else (end, start))
    case = base.drop_isel(pipe=chosen)
    for table, ends in rows.items():
        if ends:
            start, end = np.array(ends, dtype=object).T
            case = case.assign({f"{table}_from": (table, start), f"{table}_to": (table, end)})
    extras = {
        "compressor": {"ratio_max": 1.3, "compressor_fuel_share": 0.005},
        "resistor": {"resistor_drag": 50.0, "resistor_diameter": 0.4},
        "valve": {"valve_open": (("time", "valve"), rng.random((6, len(rows["valve"]))) < 0.7)},
    }
    for table in extras.keys() & case.dims:
        case = case.assign(extras[table])
    if rng.random() < 0.4:
        case["pressure_fixed"][0] = 60.0
    return case


def with_station_ends(case, seed):
    """The case with losses, pressure limits and power at its stations. Each may shut, to stay feasible."""
    rng = np.random.default_rng(seed)
    for table in (table for table in ("compressor", "control_valve") if table in case.dims):
        choices = {
            "mode": ["active|closed", "active|closed|bypass", "active|closed|reverse"],
            "inlet_pressure_min": [0, 45, 55],
            "outlet_pressure_max": [np.inf, 50, 60],
            "pressure_loss_in": [0, 0.5, 2],
            "pressure_loss_out": [0, 0.5, 2],
        } | ({"efficiency": [np.nan, 0.8]} if table == "compressor" else {})
        for name, values in choices.items():
            case = case.assign({f"{table}_{name}": (table, rng.choice(values, case.sizes[table]))})
    return case


def hydrogen_problem(seed, largest=16):
    """A coupled case with loops, reversing flows and electrolysers on spare wind, and its options."""
    rng = np.random.default_rng(seed)
    nodes, count = int(rng.integers(4, largest)), int(rng.integers(1, 4))
    case = pgflex.synthetic_case(
        nodes,
        max(nodes // 2, 2),
        loops=int(rng.integers(1, nodes // 3 + 2)),
        compressors=int(rng.integers(0, nodes // 6 + 2)),
        stress=rng.uniform(0.3, 1.3),
        seed=seed,
    )
    peak, gas = (case[f"{each}_demand"].sum(f"{each}_load").max().item() for each in ("power", "gas"))
    # Suppliers at far ends take turns at being cheapest, and each could serve most of the load.
    ends = rng.choice(case["node"].values, 2, replace=False)
    second = {"supplier": ["east", "west"], "supplier_node": ends, "supply_max": gas}
    case = pgflex.add(case, supplier=second | {"supply_cost": case["supply_cost"].mean().item()})
    phase = rng.uniform(0, 2 * np.pi, case.sizes["supplier"])
    swing = 1 + 0.5 * np.sin(np.arange(24)[:, None] / 3 + phase)
    case = case.assign(
        supply_cost=(("time", "supplier"), case["supply_cost"].values * swing),
        wind_available=case["wind_available"] * 1.5 * peak / case["wind_available"].sum("wind_farm").max(),
        electrolyser_bus=("electrolyser", rng.choice(case["wind_farm_bus"].values, count)),
        electrolyser_node=("electrolyser", rng.choice(case["node"].values, count)),
        electrolyser_capacity=0.4 * peak,
        electrolyser_efficiency=0.7,
        carbon_price=rng.choice([0, 80]),
    )
    limits = rng.choice([0.05, 0.1, 0.2], nodes)
    case["hydrogen_max"] = "node", limits if rng.random() < 0.4 else np.full(nodes, limits[0])
    options = {
        "physics": str(rng.choice(["dy", "qd", "st"], p=[0.5, 0.25, 0.25])),
        "dt": str(rng.choice(["1h", "2h"])),
        "dx": str(rng.choice(["50km", "whole"])),
        "initial": str(rng.choice(["steady", "periodic"])),
    }
    return case, options | {"track_hydrogen": True}


def windy(name):
    """A published case with three times the wind, electrolysers, and at most 10 % of hydrogen."""
    case = pgflex.load_case(name)
    buses, nodes = (["2"], ["2"]) if name == "case-a" else (["3", "21"], ["5", "20"])
    table = {"electrolyser_bus": buses, "electrolyser_node": nodes}
    case = pgflex.add(
        case, electrolyser=table | {"electrolyser_capacity": 400, "electrolyser_efficiency": 0.7}
    )
    return case.assign(wind_available=3 * case.wind_available, hydrogen_max=0.1)
