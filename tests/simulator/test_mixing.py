"""Hydrogen in simulations and replays."""

import numpy as np
import pandas as pd
import pytest
from hand_cases import gas_tables, hourly, one_pipe, pipes

import pgflex

TRACK = {"track_hydrogen": True}


def arrival(dx, dt):
    """The seconds at which a tenth, half and nine tenths of a front have arrived, and linepack over flow."""
    case = one_pipe(gas_demand=hourly(d=[50] * 7), supplier_hydrogen=hourly(s=[0] + [0.001] * 6))
    run = pgflex.simulate(case, dt=dt, dx=dx, **TRACK)
    assert run.pgflex.check()["ok"].all()
    seconds = (run.indexes["time"] + pd.Timedelta(dt) - run.indexes["time"][0]).total_seconds() - 3600
    times = np.interp([1e-4, 5e-4, 9e-4], run.hydrogen_share.sel(node="b").round(12), seconds)
    return times, run.linepack[0].item() / 50


def test_a_front_arrives_after_linepack_over_flow_and_sharpens_with_the_mesh():
    (coarse, _), (fine, transit) = arrival("10km", "20min"), arrival("500m", "1min")
    assert fine[1] == pytest.approx(transit, rel=0.01)
    # A chain of n mixed cells, in steps of Δt, spreads it by a variance of transit² / n + transit Δt.
    assert fine[2] - fine[0] == pytest.approx(2.563 * np.sqrt(transit**2 / 100 + transit * 60), rel=0.03)
    assert coarse[2] - coarse[0] > 3 * (fine[2] - fine[0])


def test_pure_hydrogen_behind_a_throttle_and_at_a_held_node():
    tables = gas_tables("abc", 10.0) | {"pipe": pipes("ab", "bc", length=5.0)}
    tables["supplier"] = {"supplier": ["s", "t"], "supplier_node": ["a", "c"], "supply_max": 50.0}
    tables["supplier"] |= {"supplier_hydrogen": [1.0, 0.5], "supply_pressure_max": [None, 59.9]}
    run = pgflex.simulate(pgflex.from_tables(**tables), supply={"t": 9}, physics="st", dt="1h", **TRACK)
    assert run.pgflex.check()["ok"].all()
    assert run.supply_throttled.sel(supplier="t").item() > 0.1
    assert run.supply.sum().item() == pytest.approx(10, abs=1e-4)  # the load gets its energy


def pulse():
    """An hour of wind, and a customer 30 km away who takes at most 3 %."""
    plant = {"electrolyser_bus": ["x"], "electrolyser_node": "a", "electrolyser_capacity": 300}
    case = one_pipe(
        bus={"bus": ["x"]},
        pipe=pipes("ab", length=30.0),
        wind_farm={"wind_farm": ["w"], "wind_farm_bus": "x"},
        electrolyser=plant | {"electrolyser_efficiency": 0.7},
        wind_available=hourly(w=[0, 300, 0, 0, 0]),
    )
    return case.assign(hydrogen_max=("node", [0.5, 0.03]))


def test_a_replay_shows_the_front_that_a_coarse_mesh_smears():
    plan = pgflex.solve(pulse(), dt="1h", restore="none", **TRACK)
    broken = pgflex.replay(plan, "5min").pgflex.violations().iloc[0]
    assert (broken["limit"], broken["where"]) == ("hydrogen_max", "node b") and broken["size"] > 0.005
    with pytest.warns(pgflex.PgflexWarning, match="not tracked"):
        untracked = pgflex.solve(pulse(), dt="1h", restore="none")
    assert "hydrogen_max at node b" in pgflex.replay(untracked, "10min").attrs["verdict"]
    assert "hydrogen_share" not in pgflex.replay(untracked, "1h", track_hydrogen=False)


@pytest.mark.slow
def test_hold_keeps_the_limit():
    held = pgflex.solve(pulse(), dt="1h", restore="none", hold=True, **TRACK)
    assert 0.02 < pgflex.replay(held).hydrogen_share.sel(node="b").max() <= 0.0301


@pytest.mark.slow
def test_screen_goes_on_from_the_blend(tmp_path):
    plan = pgflex.solve(pulse().assign(hydrogen_max=0.2), dt="1h", restore="none", **TRACK)
    assert plan.segment_hydrogen_share[1] > 0.05
    table = pgflex.screen(plan, "02:00", pipe=True, store=tmp_path, workers=0)
    assert table.gas_shed.item() == pytest.approx(50 * 3 * 3600, rel=1e-4)
    intact = pgflex.open_sweep(tmp_path).sel(outage="intact")
    assert intact.initial_hydrogen_share.values.item() == pytest.approx(plan.segment_hydrogen_share[1].item())
