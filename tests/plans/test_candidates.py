"""Pipes and compressors that are built whole or not at all, and the reference plans."""

import json

import numpy as np
import pytest
import xarray as xr
from hand_cases import gas_per_bar, gas_tables, hourly, link, pipes, weymouth
from random_mixes import run_what_a_plan_builds

import pgflex
from pgflex.cli import main

MOST = np.sqrt((60**2 - 30**2) / weymouth(50, 0.5))  # through one pipe
SHED = 9.9 * 3600 * (120 - MOST)  # what a second one saves in an hour


def looped(cost, demand=(120.0,), **more):
    twin = pipes("ab", "ba") | {"pipe_build_cost": [np.nan, cost]}
    return pgflex.from_tables(**gas_tables("ab"), pipe=twin, gas_demand=hourly(d=demand), **more).assign(
        period_weight=1
    )


@pytest.mark.parametrize("method", ["nlp", "slp", "pelp"])
@pytest.mark.parametrize("share", [0.95, 1.05])
def test_a_pipe_is_built_if_it_saves_its_cost(method, share):
    plan = pgflex.invest(looped(share * SHED), "st", method)
    assert plan.pipe_built.values.tolist() == [0, share < 1]
    assert plan.cost.item() == pytest.approx(0.1 * 3600 * 120 + min(share, 1) * SHED, rel=1e-5)
    assert plan.pgflex.built_case()["pipe"].values.tolist() == ["ab", "ba"][: 1 + (share < 1)]


def test_a_pipe_that_is_not_built_holds_no_gas_and_ties_no_pressures(tmp_path):
    """Its ends are 500 m apart in height, and their limits change."""

    def count(problem):
        gas = problem.model.add_variables(coords=problem.expressions["linepack"].const.coords, name="gas")
        problem.model.add_constraints(gas == problem.expressions["linepack"], name="counted")

    case = looped(1e9, (40.0, 120.0, 60.0), pressure_min=hourly(a=[30, 55, 30], b=[30, 35, 30]))
    case = case.assign(node_elevation=("node", [0, 500]), pressure_max=("node", [60, 58]))
    options = {"gravity": True, "dx": "20km"}
    plan = pgflex.invest(case, customise=count, **options)
    alone = pgflex.solve(case, initial="periodic", **options)
    assert alone["pipe"].values.tolist() == ["ab"]
    assert plan.cost.item() == pytest.approx(alone.cost.item(), rel=1e-5)
    for name in ("linepack", "gas", "pipe_flow"):
        assert plan[name].sel(pipe="ba").values == pytest.approx(0, abs=1e-3)
    assert plan.linepack.sel(pipe="ab").min() > 30 * gas_per_bar(50, 0.5)
    pgflex.save_result(plan, tmp_path / "plan.nc")
    period = pgflex.load_result(tmp_path / "plan.nc").isel(period=0)
    assert period.pgflex.check()["ok"].all()
    assert pgflex.replay(period, dt="20min", dx="20km")["pipe"].values.tolist() == ["ab"]
    assert period.pgflex.plot.linepack().lines
    assert pgflex.solve(case, initial=period, **options).cost.item() == pytest.approx(
        plan.cost.item(), rel=1e-5
    )


def test_the_linearisation_of_a_plan_has_its_cost():
    case, found = looped(1e9, (40.0, 120.0)), []
    plan = pgflex.invest(case)
    pgflex.invest(case, method="pelp", customise=lambda problem: found.append(problem.linearisation(plan)))
    found[0].solve("highs", output_flag=False)
    assert found[0].objective.value == pytest.approx(plan.cost.item(), rel=1e-4)


@pytest.mark.parametrize(("cost", "is_built"), [(1e3, 1), (1e9, 0)])
def test_a_compressor_is_built_or_closed(cost, is_built):
    """Node c needs 65 bar, which only the compressor gives. Without it, its gas costs 0.5."""
    station = link("compressor", "bc", ratio_min=1.05, ratio_max=1.5, compressor_build_cost=cost)
    case = pgflex.from_tables(**gas_tables("abc", 20.0), pipe=pipes("ab"), compressor=station)
    case = pgflex.add(case, supplier={"supplier_node": "c", "supply_max": 50, "supply_cost": 0.5})
    case = case.assign(pressure_min=("node", [30, 30, 65]), period_weight=xr.DataArray([1, 2], dims="period"))
    plan = pgflex.invest(case, hold=True)
    assert plan.compressor_built.item() == is_built
    assert plan.cost.item() == pytest.approx(
        3 * 72e3 * (0.1 if is_built else 0.5) + is_built * cost, rel=1e-5
    )
    assert plan.compressor_state.values.ravel().tolist() == ["active" if is_built else "closed"] * 2
    assert plan.attrs["verdict"] == "Holds: no limit is broken in any of 2 periods."
    assert ("compressor" in plan.pgflex.built_case(case).dims) == is_built


def test_two_pipes_that_help_only_together_and_a_users_rule():
    way = pipes("ac", "ab", "bc") | {"pipe_length": [50, 25, 25], "pipe_build_cost": [np.nan, 1e3, 1e3]}
    case = pgflex.from_tables(**gas_tables("abc", 120.0), pipe=way).assign(period_weight=1)
    assert pgflex.invest(case, "st").pipe_built.values.tolist() == [0, 1, 1]
    one = pgflex.invest(
        case, "st", customise=lambda p: p.model.add_constraints(p.model["pipe_built"].sum() <= 1)
    )
    assert one.pipe_built.values.tolist() == [0, 0, 0]


def test_a_network_whose_only_pipe_is_not_built():
    case = pgflex.from_tables(**gas_tables("ab"), pipe=pipes("ab") | {"pipe_build_cost": 1e9}).assign(
        period_weight=1
    )
    plan = pgflex.invest(case, hold=True)
    assert plan.cost.item() == pytest.approx(10 * 3600 * 50, rel=1e-6)
    assert "nothing" in plan.pgflex.summary()


def test_the_command_and_the_report(tmp_path, capsys):
    case = looped(1e3, (120.0, 100.0)).assign(period_weight=xr.DataArray([1, 2], dims="period"))
    pgflex.save_case(case, tmp_path / "case.nc")
    with pytest.raises(SystemExit) as exited:
        main(
            [
                "invest",
                str(tmp_path / "case.nc"),
                "--physics",
                "st",
                "--json",
                "-o",
                str(tmp_path / "plan.nc"),
            ]
        )
    shown = json.loads(capsys.readouterr().out)
    assert not exited.value.code and shown["built"] == [
        {"name": "pipe ba", "amount": 1, "unit": "", "cost": 1e3}
    ]
    assert shown["cost"] == pytest.approx(3 * 360 * 220 + 1e3, rel=1e-5)


@pytest.mark.parametrize("seed", [1, *(pytest.param(each, marks=pytest.mark.slow) for each in (0, 2, 3, 6))])
@pytest.mark.filterwarnings("ignore:.*reserve")
def test_plans_in_random_mixes(seed):
    assert run_what_a_plan_builds(seed) == "held"


def reference(pipe_cost):
    by_day = xr.DataArray([[40, 200, 125], [0.6, 1, 1.5], [1, 0.9, 0.7]], dims=["kind", "period"])
    case = pgflex.load_case("case-a")
    battery = {"battery_bus": "3", "battery_capacity": 0, "battery_power": 0, "battery_efficiency": 0.95}
    pipe = {"pipe_from": "2", "pipe_to": "4", "pipe_length": 25, "pipe_diameter": 0.5, "pipe_friction": 0.01}
    return pgflex.add(
        case.assign(
            period_weight=by_day[0],
            wind_available=case.wind_available * by_day[1],
            gas_demand=case.gas_demand * by_day[2],
        ),
        battery=battery | {"battery_build_cost": 20e3, "battery_energy_build_cost": 15e3},
        pipe=pipe | {"pipe_build_cost": pipe_cost},
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("physics", "pipe_cost", "is_built", "cost", "battery"),
    [
        ("st", 5e6, 0, 469_520_986, (329.14, 1216.81)),
        ("dy", 10e6, 0, 440_979_448, (42.83, 135.24)),
        ("dy", 5e6, 1, 433_043_612, (0, 0)),
    ],
)
def test_the_plans_of_an_independent_implementation(
    shared, tmp_path, physics, pipe_cost, is_built, cost, battery
):
    plan = pgflex.invest(reference(pipe_cost), physics, dt="1h", certify=True)
    assert plan.pipe_built.sum() == is_built
    assert plan.cost.item() - is_built * pipe_cost == pytest.approx(cost, rel=1e-6)
    assert [plan.battery_built.item(), plan.battery_energy_built.item()] == pytest.approx(battery, abs=0.02)
    assert 0.98 * cost < plan.lower_bound <= plan.cost
    earned = (
        plan.pgflex.statistics()["profit"].xs("battery", level="component").to_numpy()
        @ plan.period_weight.values
    )
    assert earned == pytest.approx(20e3 * battery[0] + 15e3 * battery[1], rel=1e-3, abs=500)
    if physics == "st":
        run = pgflex.invest(plan.pgflex.built_case(), "dy", dt="1h")
        assert run.cost.item() + plan.build_cost.item() == pytest.approx(454.9e6, abs=0.05e6)
        plan.pgflex.report(tmp_path / "plan.html")
        assert "1,216.81 MWh, for 18,252" in (tmp_path / "plan.html").read_text()
