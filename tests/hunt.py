"""Seeded hunts for false claims. The tests run a few, and the benchmark thousands."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from degenerate_cases import degenerate_problem
from hand_cases import weymouth

import pgflex

ENDS = ("pipe_from", "pipe_to")


class FalseClaim(AssertionError):
    pass


def require(condition, message):
    if not condition:
        raise FalseClaim(message)


def awkward_problem(seed):
    """A degenerate gas network, often with power islands, short steps or an arbitrary initial state."""
    rng = np.random.default_rng([seed, 1])
    case, options = degenerate_problem(seed)
    steps, nodes = case.sizes["time"], case["node"].values
    if rng.random() < 0.5:  # so that more of them have a schedule
        case = case.assign(pressure_min=case.pressure_min.where(rng.random(len(nodes)) < 0.3, 40))
    if rng.random() < 0.5:
        lines = np.array([["p", "q"], ["q", "r"], ["r", "p"]], dtype=object)[: rng.integers(1, 4)]
        case = case.assign_coords(bus=["p", "q", "r"]).assign(
            line_from=("line", lines[:, 0]),
            line_to=("line", lines[:, 1]),
            line_reactance=0.1,
            line_capacity=("line", rng.choice([0, 50, 100, np.inf], len(lines))),
            generator_bus=("generator", rng.choice(["p", "q", "r"], 3)),
            generation_max=("generator", rng.choice([0.0, 50, 100, 100], 3)),
            generation_cost=("generator", [0, 20, 50]),
            generator_node=("generator", [rng.choice(nodes), "", ""]),
            generator_fuel_rate=("generator", [0.05, 0, 0]),
            power_load_bus=("power_load", rng.choice(["p", "q", "r"], 2)),
            power_demand=(("time", "power_load"), rng.choice([0.0, 50, 100], (steps, 2))),
        )
    step = rng.choice(["1h", "1h", "15min", "1min", "5s"])
    case = case.assign_coords(time=pd.date_range("2025-01-01", periods=steps, freq=step))
    case.attrs["dt"] = str(step)
    options |= {"dt": str(step), "restore": str(rng.choice(["none", "none", "total"]))}
    if rng.random() < 0.4:
        pieces = np.ceil(case.pipe_length.values / (50 if options["dx"] == "50km" else 1e9)).astype(int)
        ends = [case[name].sel(node=case[end]) for name in ("pressure_min", "pressure_max") for end in ENDS]
        low, high = np.repeat([(ends[0] + ends[1]) / 2, (ends[2] + ends[3]) / 2], pieces, axis=1)
        options["initial"] = pd.DataFrame(
            {
                "pipe": np.repeat(case["pipe"].values, pieces),
                "segment": np.concatenate([np.arange(count) for count in pieces]),
                "pressure_bar": rng.uniform(low, high),
                "flow_kg_s": rng.choice([0, 1, 30, -30, 150], pieces.sum()) * rng.choice([0.01, 1]),
            }
        )
    return case, options


def attempt(solve):
    """A result, or the error that stands in for it."""
    try:
        return solve()
    except pgflex.SolveError as error:
        return error


def is_proof(outcome):
    return isinstance(outcome, pgflex.SolveError) and outcome.status == "infeasible"


def slack(result):
    """How far a cost may lie below a true bound: 1e-4, and what the solvers' tolerances are worth.

    Friction is flat at zero flow, so 1e-5 bar lets a pipe that should be idle spare some shedding.
    """
    seconds = pd.Timedelta(result.attrs["dt"]).total_seconds() * result.sizes["time"]
    trickle = np.sqrt(2 * 60 * 1e-5 / weymouth(result.pipe_length.min().item(), 0.6))
    is_idle = (abs(result.segment_inflow + result.segment_outflow) / 2 < trickle).any()
    spared = 10 * trickle if is_idle and result.gas_price.max() > 1 else 1e-3
    return 1e-4 * abs(result.cost.item()) + spared * seconds


def tail_is_no_dearer(case, options, result, rng):
    """The rest of a schedule is a schedule for the rest of the case."""
    first = int(rng.integers(1, case.sizes["time"]))
    rest = result.isel(time=slice(first, None))
    seconds = pd.Timedelta(options["dt"]).total_seconds()
    cost = seconds * ((rest.supply * rest.supply_cost).sum() + (rest.gas_shed * rest.gas_shed_cost).sum())
    if "bus" in case.dims:
        hourly = (rest.generation * rest.generation_cost).sum() + (
            rest.power_shed * rest.power_shed_cost
        ).sum()
        cost += hourly * seconds / 3600
    start = {"initial": result.isel(time=slice(first)), "restore": "none"}
    tail = attempt(lambda: pgflex.solve(case.isel(time=slice(first, None)), certify=True, **options | start))
    require(not is_proof(tail), "the tail of a schedule is proven infeasible")
    if not isinstance(tail, pgflex.SolveError):
        require(not tail.lower_bound > cost + slack(result), "the tail's bound is above its cost")
    return [tail]


def limits_agree(case, options, result, rng):
    """A limit in the case, and the same limit as an added constraint."""
    node, floor = rng.choice(case["node"].values), float(rng.choice([50, 55, 59, 60]))
    floor = min(floor, case.pressure_max.sel(node=node).item())
    raised = case.pressure_min.where((case["node"] != node) | (case.pressure_min > floor), floor)
    whole = options | {"dx": "whole", "initial": "steady"} if options["dx"] != "whole" else options
    stated = attempt(lambda: pgflex.solve(case.assign(pressure_min=raised), certify=True, **whole))
    problem = pgflex.build(case, **{name: whole[name] for name in whole if name != "time_limit"})
    problem.model.add_constraints(problem.model["pressure"].sel(node=[node]) >= floor, name="floor")
    added = attempt(lambda: problem.solve(certify=True, time_limit=options["time_limit"]))
    for one, other in ((stated, added), (added, stated)):
        if not isinstance(one, pgflex.SolveError):
            require(not is_proof(other), "one form of a limit is proven infeasible, and the other solves")
            if not isinstance(other, pgflex.SolveError):
                require(not other.lower_bound > one.cost + slack(one), "a bound is above the other's cost")
    return [stated, added]


def price_is_the_forward_difference(case, options, result, rng):
    carrier, table, unit = (
        ("power", "bus", 3600) if "bus" in case.dims and rng.random() < 0.5 else ("gas", "node", 1)
    )
    step, load = int(rng.integers(case.sizes["time"])), int(rng.integers(2))
    place = case[f"{carrier}_load_{table}"].values[load]
    price = result[f"{carrier}_price"].sel({table: place}).values[step]
    if np.isnan(price):  # which is no claim, and comes with a warning
        return [pgflex.SolveError("no price")]
    seconds, differences = pd.Timedelta(options["dt"]).total_seconds(), []
    for more in (
        1.0,
        0.1,
        0.01,
        10.0,
    ):  # a larger step may pass a kink, and a smaller one drown in tolerances
        demand = case[f"{carrier}_demand"].copy()
        demand[step, load] += more
        other = attempt(
            partial(pgflex.solve, case.assign({demand.name: demand}), method=result.method, **options)
        )
        if isinstance(other, pgflex.SolveError):
            require(not is_proof(other), "a load that can be shed makes the case infeasible")
            return [other]
        amount = more * seconds / unit
        differences.append((other.cost - result.cost).item() / amount)
        if abs(differences[-1] - price) <= 0.02 * abs(price) + 1e-3 + 1e-5 * abs(result.cost.item()) / amount:
            return [other]
    raise FalseClaim(f"the {carrier} price is {price:g}, but differences are {np.round(differences, 4)}")


PROPERTIES = [tail_is_no_dearer, limits_agree, price_is_the_forward_difference]


def hunt(seed):
    """Try one property on one case. Returns "solved", "explained" or "unexplained", or raises FalseClaim."""
    rng = np.random.default_rng([seed, 2])
    case, options = awkward_problem(seed)
    options["time_limit"] = 120
    check = PROPERTIES[seed % 3]
    methods = ["nlp", "nlp", "slp", *["pelp"] * (check is price_is_the_forward_difference)]
    result = attempt(lambda: pgflex.solve(case, method=str(rng.choice(methods)), **options))
    outcomes = [result]
    if not isinstance(result, pgflex.SolveError):
        require(result.pgflex.check().query("promised")["ok"].all(), "a schedule fails the check")
        outcomes += check(case, options, result, rng)
    elif check is limits_agree:
        outcomes += check(case, options, result, rng)
    errors = [each for each in outcomes if isinstance(each, pgflex.SolveError)]
    if any(not is_proof(error) and (error.conflicts is None or error.conflicts.empty) for error in errors):
        return "unexplained"
    if check is not limits_agree and errors and errors[0] is not result:  # it has a schedule for certain
        return "unexplained"
    return "explained" if isinstance(result, pgflex.SolveError) else "solved"


def report_hunt(seed, sender):
    """For a process of its own."""
    with warnings.catch_warnings(action="ignore"):
        try:
            sender.send(hunt(seed))
        except FalseClaim as claim:
            sender.send(f"false claim: {claim}")
