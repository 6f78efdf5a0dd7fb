"""Suppliers that throttle in a simulation."""

import numpy as np
import pandas as pd
import pytest
from hand_cases import gas_per_bar, gas_tables, hourly, link, pipes, weymouth

import pgflex


def entry(demand, nodes="ab", **more):
    tables = gas_tables(nodes) | {"pipe": pipes(nodes[-2:]), "gas_demand": hourly(d=demand)}
    del tables["node"]["pressure_fixed"]
    return pgflex.from_tables(**tables | more)


def at_rest(pressure):
    return pd.DataFrame({"pipe": ["ab"], "segment": 0, "pressure_bar": pressure, "flow_kg_s": 0.0})


def test_a_supplier_fills_a_pipe_to_its_limit_and_opens_again():
    case = entry([0, 0, 0, 0, 30, 30], supply_pressure_max=hourly(s=[55.0] * 6))
    run = pgflex.simulate(case, supply=20, physics="qd", dt="10min", dx="50km", initial=at_rest(50.0))
    assert run.supply[:24].sum().item() * 600 == pytest.approx(5 * gas_per_bar(50, 0.5), rel=1e-3)
    assert run.pressure.sel(node="a").max().item() == pytest.approx(55, abs=1e-4)
    assert run.supply[-1].item() == 20
    assert (run.supply + run.supply_throttled).values == pytest.approx(20)
    assert run.pgflex.check()["ok"].all()
    assert "Holds: no limit is broken. Supplier s is throttled at 55 bar" in run.attrs["verdict"]


def test_suppliers_with_one_limit_share_and_a_weaker_one_shuts():
    suppliers = {"supplier": list("stu"), "supplier_node": list("abb"), "supply_max": 100.0}
    suppliers |= {"supply_pressure_max": [55.0, 55.0, 52.0], "supply_min": 10.0}
    case = entry([20] * 8, "abc", supplier=suppliers, short_pipe=link("short_pipe", "ab"))
    start = at_rest(50.0).assign(pipe="bc")
    run = pgflex.simulate(case, supply={"s": 30, "t": 10, "u": 10}, dt="30min", dx="50km", initial=start)
    assert run.supply.values[-1] == pytest.approx([15, 5, 0], abs=0.01)
    assert run.pressure.values[-1, 2] == pytest.approx(np.sqrt(55**2 - weymouth(50, 0.5) * 400), abs=1e-3)
    assert run.status == "feasible"  # supply_min lapses
    assert "In all, 3 suppliers hold back" in run.attrs["verdict"]


def test_a_supplier_cannot_hold_a_node_above_its_limit():
    tables = gas_tables("ab") | {"pipe": pipes("ab")}
    tables["supplier"]["supply_pressure_max"] = 55.0
    run = pgflex.simulate(pgflex.from_tables(**tables))
    assert run.supply.max() == 0
    assert run.pgflex.violations()["limit"].tolist() == ["pressure_fixed"]


def test_after_a_surprise_a_supplier_throttles_at_the_limit_of_its_node():
    plan = pgflex.solve(entry([40] * 6, "abc", pipe=pipes("ab", "bc", "ac")), dt="1h")
    shut = pgflex.outage(plan, pipe=["bc", "ac"], start="01:00", end="06:00")
    shut = shut.assign(gas_demand=shut.gas_demand.where(shut.time < shut.time[1], 0))
    run = pgflex.replay(plan, "10min", "50km", case=shut)
    assert run.pressure.values[run.supply.values[:, 0] > 0, 0].max() == pytest.approx(70, abs=1e-4)
    assert run.linepack.sel(pipe="ab")[-1].item() == pytest.approx(70 * gas_per_bar(50, 0.5), rel=1e-3)
    assert "Supplier s is throttled at 70 bar" in run.attrs["verdict"]
    assert "supply_throttled" not in pgflex.replay(plan, "10min", "50km")
