"""Properties of seeded mixes of commitment, ramps, reserve, outages, stores, modes and scenarios.

The tests try a few seeds. For more, run `python tests/random_mixes.py FIRST LAST`.
"""

import sys
import warnings
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hand_cases import gas_tables, link, pipes

import pgflex
from pgflex.check import cost_parts
from pgflex.options import Options
from pgflex.problem import solve_with
from pgflex.results.seam import Seam
from pgflex.studies.rolling.joined import Joined
from pgflex.studies.screen.ending import STORES

STEPS, PLANTS = 6, ["coal", "gas", "oil"]
TIMES = pd.date_range("2025-01-01", periods=STEPS, freq="h")


def mix(seed):
    """A case and its options. Every third has a gas network, which takes longer."""
    rng = np.random.default_rng(seed)

    def sometimes(values, otherwise, chance=0.5):
        return np.where(rng.random(np.shape(values)) < chance, values, otherwise)

    def profile(labels, low, high):
        return pd.DataFrame(rng.uniform(low, high, (STEPS, len(labels))), TIMES, labels)

    is_free = np.append(rng.random(2) < 0.8, False)
    plants = {"generator": PLANTS, "generator_bus": "hub", "generator_committable": is_free | [1, 0, 0]}
    plants |= {"generation_cost": rng.uniform([5, 20, 60], [20, 50, 90])}
    plants |= {name: sometimes(rng.uniform(0, 400, 3), 0) for name in ("start_cost", "stop_cost")}
    plants |= {name: sometimes(rng.integers(2, 5, 3), 0) for name in ("min_up_time", "min_down_time")}
    plants |= {name: sometimes(rng.uniform(10, 60, 3), np.inf) for name in ("ramp_up", "ramp_down")}
    plants["initial_up_time"] = sometimes(rng.choice([-3, -1, 1, 3], 3), np.nan)
    plants["commitment_fixed"] = [1 if seed % 7 == 6 else np.nan, np.nan, np.nan]
    least = profile(PLANTS, 20, 50) * [1, is_free[1], 0]
    most = (profile(PLANTS, 90, 120)).where((rng.random((STEPS, 3)) > 0.08) | (least == 0), 10)
    tables = {"bus": {"bus": ["hub"]}, "generator": plants, "generation_min": least, "generation_max": most}
    tables |= {"power_load": {"power_load": ["d"], "power_load_bus": "hub"}}
    tables |= {"power_demand": profile(["d"], 100, 240)}
    options = {"ramps": rng.random() < 0.7}
    if rng.random() < 0.4:
        tables["reserve_required"] = rng.uniform(10, 70)
    if rng.random() < 0.5:
        tables["battery"] = {"battery": ["b"], "battery_bus": "hub", "battery_capacity": 80}
        tables["battery"] |= {"battery_power": 30, "battery_initial": 30, "battery_efficiency": 0.9}
    if seed % 3 == 0:
        tables |= gas_tables("abc") | {"pipe": pipes("bc", "cb", length=30.0, diameter=0.4)}
        tables |= {"gas_demand": profile(["d"], 10, 40), "supply_cost": profile(["s"], 0.1, 0.3)}
        tables["compressor"] = link("compressor", "ab", ratio_max=1.15, compressor_fuel_share=0.01)
        tables["compressor"]["compressor_mode"] = rng.choice(["active", "active|bypass"])
        tables["storage"] = {"storage": ["c"], "storage_node": "c", "storage_capacity": 5e4}
        tables["storage"] |= {"storage_initial": 2e4, "storage_injection_max": 5, "storage_withdrawal_max": 5}
        plants |= {"generator_node": ["", "c", ""], "generator_fuel_rate": [0, 0.04, 0]}
        options |= {"physics": rng.choice(["dy", "qd", "st"]), "switch_every": rng.choice([None, "1h"])}
        options |= {"restore": rng.choice(["total", "segment"])}
    add_limits_and_fuels(tables, np.random.default_rng([seed, 1]))
    if seed % 12 == 9:  # the store and the pipes then hold a blend that changes
        tables["electrolyser"] = {"electrolyser_bus": ["hub"], "electrolyser_node": "b"}
        tables["electrolyser"] |= {"electrolyser_capacity": 40, "electrolyser_efficiency": 0.7}
        tables |= {"hydrogen_max": 0.15, "supplier_hydrogen": 0.05, "carbon_price": 60}
        options["track_hydrogen"] = True
    return with_aims(with_outages(pgflex.from_tables(**tables), rng), seed), options, rng


def with_aims(case, seed):
    rng = np.random.default_rng([seed, 2])
    for table, level, price in (("storage", 3e4, 0.3), ("battery", 50, 60)):
        if table in case.dims and rng.random() < 0.5:
            for name, most in (("target", level), ("value", price), ("shortfall_cost", price)):
                values = np.where(rng.random(STEPS) < 0.5, rng.uniform(0, most, STEPS), np.nan)
                case[f"{table}_{name}"] = ("time", table), values[:, None]
    return case


def add_limits_and_fuels(tables, rng):
    """Each in half of the mixes that can have it."""
    wanted = {}
    if "reserve_required" in tables:
        wanted["generator", "reserve_max"] = rng.uniform(0, 50, 3)
        wanted["battery", "battery_reserve_max"] = rng.uniform(5, 40)
    if "supplier" in tables:
        wanted["generator", "start_fuel"] = [0, rng.uniform(0, 8000), 0]
        wanted["generator", "no_load_fuel"] = [0, rng.uniform(0, 0.5), 0]
        wanted["supplier", "supply_ramp"] = rng.uniform(2, 15)
        wanted["supplier", "supply_daily_min"] = rng.uniform(15, 27) * 86400
        wanted["supplier", "supply_daily_max"] = rng.uniform(27, 32) * 86400
        if rng.random() < 0.5:
            weak = {"supplier": "weak", "supplier_node": "c", "supply_max": 8.0, "supply_cost": 0.05}
            weak["supply_pressure_max"] = rng.uniform(55, 65)
            tables["supplier"] = pd.concat([pd.DataFrame(tables["supplier"]), pd.DataFrame([weak])])
            tables["supplier"] = tables["supplier"].to_dict("list")
            tables["supply_cost"]["weak"] = 0.05
    for (table, name), value in wanted.items():
        if table in tables and rng.random() < 0.5:
            is_pair = table == "supplier" and len(tables[table]["supplier"]) > 1
            tables[table][name] = [value, None] if is_pair else value
    if {"supply_daily_min", "supply_daily_max"} & {*tables.get("supplier", ())}:
        tables["supply_day_elapsed"] = rng.choice([0, 20.5, 21])


def with_outages(case, rng):
    for table in ("generator", "generator", "battery", "storage", "pipe"):
        if table in case.dims and rng.random() < 0.4:
            start, end = np.sort(rng.choice(STEPS + 1, 2, replace=False))
            label = rng.choice(case[table].values[:2]) if table == "generator" else case[table].values[0]
            start, end = (TIMES[0] + pd.Timedelta(hours=each) for each in (start, end))
            case = pgflex.outage(case, start=start, end=end, **{table: label})
    return case


def spent_until(plan, cut):
    """What the stores have gained by then is credited at their value in the last step."""
    spent = sum(cost for part, cost in cost_parts(plan.isel(time=slice(cut))).items() if part != "stores")
    for table in (table for table in ("storage", "battery") if f"{table}_value" in plan):
        gained = plan[f"{table}_level"][cut - 1] - plan[f"{table}_initial"]
        spent -= (plan[f"{table}_value"][-1] * gained).sum().item()
    return spent


def go_on_from_a_cut(seed):
    """The rest of a whole solve is one schedule for the rest, so the best one can cost no more."""
    case, options, rng = mix(seed)
    try:
        whole = pgflex.solve(case, **options)
    except (pgflex.SolveError, pgflex.CaseError):
        return "no schedule"
    for cut in rng.choice(np.arange(1, STEPS), 2, replace=False):
        past = whole.isel(time=slice(cut))
        seam = Seam(past, past)
        rest = solve_with(seam.continued(case.isel(time=slice(cut, None))), Options.of(options), seam=seam)
        spent = spent_until(whole, cut)
        assert rest.cost.item() <= whole.cost.item() * (1 + 2e-4) - spent, (
            cut,
            rest.cost.item() + spent,
            whole.cost.item(),
        )
        joined = Joined(case)
        joined.add(past)
        joined.add(rest)
        assert joined.result().cost.item() == pytest.approx(spent + rest.cost.item(), rel=1e-5)
    return "held"


def resume_with_a_guide(seed):
    """A run that has lost its later windows comes to the same schedule, which costs no less than a bound."""
    case, options, _ = mix(seed)
    with TemporaryDirectory() as store:
        roll = partial(pgflex.rolling, case, "3h", "1h", guide="2h", store=store, **options)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "guide has no effect")
                first = roll()
                for path in sorted(Path(store).glob("window-*"))[2:]:
                    path.unlink()
                again = roll()
        except (pgflex.SolveError, pgflex.CaseError) as error:
            assert "joined schedule" not in str(error), error
            return "no schedule"
    xr.testing.assert_equal(first.drop_vars("solve_time"), again.drop_vars("solve_time"))
    bounding = {"certify": True} if "track_hydrogen" in options else {"method": "pelp"}
    bound = pgflex.solve(case, **options | bounding | {"switch_every": "1h"}).lower_bound.item()
    assert first.cost.item() >= bound - 2e-4 * abs(bound), (first.cost.item(), bound)
    return "held"


def try_on_its_own_scenarios(seed):
    case, options, rng = mix(seed)
    if "battery" in case.dims and rng.random() < 0.5:
        case = case.assign(battery_cyclic=True)
    other = with_outages(case, rng).assign(power_demand=case.power_demand * rng.uniform(0.9, 1.2))
    is_other = xr.DataArray([False, True], dims="scenario")
    for name in (name for name in other if name.endswith(("_in_service", "power_demand"))):
        if name != "pipe_in_service":
            case[name] = other[name].where(is_other, case.get(name, True))
    names = ["commitment", "generation:coal", *["supply"] * ("supplier" in case.dims)]
    try:
        plan = pgflex.solve(case, first_stage=[name for name in names if rng.random() < 0.6], **options)
    except (pgflex.SolveError, pgflex.CaseError):
        return "no schedule"
    trial = pgflex.try_first_stage(plan, case, workers=0)
    assert trial.cost.values == pytest.approx(plan.scenario_cost.values, rel=4e-4), (
        trial.cost.values,
        plan.scenario_cost.values,
    )
    return "held"


def screen_a_plan(seed):
    """Intact, the rest costs no more than planned. And a surprise costs no less than a foreseen outage."""
    case, options, rng = mix(seed)
    if wraps := rng.random() < 0.3:
        options["initial"], options["restore"] = "periodic", None
    try:
        plan = pgflex.solve(case, **options)
    except (pgflex.SolveError, pgflex.CaseError):
        return "no schedule"
    cut, others = rng.integers(STEPS), {each: case[each][0] for each in STORES if each in case.dims}
    with TemporaryDirectory() as store, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*own replay")
        table = pgflex.screen(plan, TIMES[cut], generator="coal", **others, store=store, workers=0)
        intact = pgflex.open_sweep(store).cost.sel(outage="intact").values.item()
    assert "failed" not in table.status.values, table.message.tolist()
    spent = spent_until(plan, cut) if cut and not wraps else 0
    assert spent + intact <= plan.cost.item() + 2e-4 * abs(plan.cost.item()), (
        spent + intact,
        plan.cost.item(),
    )
    row = table.set_index("label").loc["coal"]
    if cut and not (wraps or row.message or "reserve_required" in case or "compressor_mode" in case):
        foreseen = pgflex.solve(
            pgflex.outage(case, generator="coal", start=TIMES[cut]), **options
        ).cost.item()
        assert spent + intact + row.extra_cost >= foreseen - 2e-4 * abs(foreseen), (row.extra_cost, foreseen)
    return "held"


def write_a_component_oneself(seed):
    """A wind farm and a supplier of one's own cost what built-in ones do, also in the exported model."""
    case, options, _ = mix(seed)
    if options.pop("track_hydrogen", False):  # which takes no gas of one's own
        case = case.drop_vars(["hydrogen_max", "supplier_hydrogen"])
    twin = pgflex.add(case, wind_farm={"wind_farm_bus": ["hub"], "wind_available": 40, "wind_cost": 15})
    if "node" in case.dims:
        twin = pgflex.add(twin, supplier={"supplier_node": ["c"], "supply_max": 5, "supply_cost": 0.2})
    try:
        costs = [pgflex.solve(twin, method=method, **options).cost.item() for method in ("nlp", "pelp")]
    except (pgflex.SolveError, pgflex.CaseError):
        return "no schedule"
    problem = pgflex.build(case, **options)
    problem.inject(wind := problem.model.add_variables(0, 40, [TIMES.rename("time")]), bus="hub")
    problem.add_cost(15 * wind)
    if "node" in case.dims:
        problem.inject(gas := problem.model.add_variables(0, 5, [TIMES.rename("time")]), node="c")
        problem.add_cost(0.2 * 3600 * gas)
    (model := problem.relaxation()).solve("highs", output_flag=False, time_limit=60)
    assert problem.solve().cost.item() == pytest.approx(costs[0], rel=3e-4)
    # One model cannot first find what is shed without a reserve, so it may shed more and cost less.
    may_be_less = "reserve_required" in case and model.solution["power_shed"].max() > 1e-3
    assert -(np.inf if may_be_less else 3e-4) <= model.objective.value / costs[1] - 1 <= 3e-4
    return "held"


def run_what_a_plan_builds(seed):
    """Each period costs the same when it is solved alone, and no other choice of the pipe is cheaper."""
    case, options, rng = mix(seed)
    options.pop("restore", None)
    case = pgflex.add(case, wind_farm={"wind_farm_bus": ["hub"], "wind_available": 10})
    offers = {"wind_farm": 150, "battery": 40, "battery_energy": 20, "storage": 0.2}
    offers = {
        f"{name}_build_cost": cost * rng.random() * 7
        for name, cost in offers.items()
        if name.split("_e")[0] in case.dims
    }
    offers["generator_build_cost"] = ("generator", [np.nan, np.nan, rng.uniform(10, 300)])
    demand = case.power_demand * xr.DataArray([1, rng.uniform(0.8, 1.6)], dims="period")
    case = case.assign(
        offers | {"power_demand": demand, "period_weight": ("period", [5, 2]), "wind_farm_build_max": 60}
    )
    if "pipe" in case.dims:
        case = case.assign(pipe_build_cost=("pipe", [np.nan, rng.uniform(0, 2e4)]))
    try:
        plan = pgflex.invest(case, **options)
    except (pgflex.SolveError, pgflex.CaseError):
        return "no schedule"
    built = plan.pgflex.built_case()
    alone = [
        pgflex.solve(built.isel(period=each), initial="periodic", **options).cost.item() for each in (0, 1)
    ]
    assert np.dot(alone, [5, 2]) + plan.build_cost.item() == pytest.approx(plan.cost.item(), rel=3e-4)
    if "pipe" in case.dims:
        there, cost = case.drop_vars("pipe_build_cost"), case.pipe_build_cost.values[1]
        other, cost = (there.isel(pipe=[0]), 0) if plan.pipe_built.any() else (there, cost)
        with suppress(pgflex.SolveError):
            assert plan.cost.item() <= (pgflex.invest(other, **options).cost.item() + cost) * (1 + 3e-4)
    return "held"


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*reserve")
    outcomes = Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        for test in (
            go_on_from_a_cut,
            try_on_its_own_scenarios,
            screen_a_plan,
            write_a_component_oneself,
            resume_with_a_guide,
            run_what_a_plan_builds,
        ):
            try:
                outcomes[test.__name__, test(seed)] += 1
            except (AssertionError, pgflex.CaseError, pgflex.SolveError) as error:
                outcomes[test.__name__, "BROKEN"] += 1
                print(f"{test.__name__}({seed}): {error!r}", flush=True)
    print(*outcomes.items(), sep="\n")
    sys.exit(any(outcome == "BROKEN" for _, outcome in outcomes))
