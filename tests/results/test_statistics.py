"""Energy, money and emissions by component, and the cost by part."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hand_cases import every_component, gas_tables, hourly, link, one_pipe, pipes, power_tables

import pgflex


def test_a_gas_plant_behind_a_full_line_by_hand():
    """For two hours it sends 60 MW on 3 kg/s. A MWh then costs 18 in gas and 0.495 t × 20 in carbon."""
    plants = {"generator_node": ["b", ""], "generator_fuel_rate": [0.05, 0], "generation_cost": [0, 50]}
    tables = power_tables(**plants, generator_emissions=[0, 1.0])
    tables["line"] = link("line", "ab", line_reactance=0.1, line_capacity=60)
    case = one_pipe(**tables, gas_demand=hourly(d=[10, 10]), carbon_price=20, heating_value=50)
    table = pgflex.solve(case, "st", dt="30min").pgflex.statistics()
    expected = {  # energy, cost, revenue, payment, profit, emissions, capacity_use
        ("generator", "cheap"): [120, 1188, 120 * 27.9, 2160, 0, 59.4, 0.3],
        ("generator", "dear"): [80, 5600, 5600, 0, 0, 80, 0.2],
        ("line", "ab"): [120, 0, 8400, 120 * 27.9, 120 * 42.1, 0, 1],
        ("power_load", "d"): [200, 0, 0, 14_000, -14_000, 0, np.nan],
        ("supplier", "s"): [1300, 9360, 9360, 0, 0, 0, 13 / 500],
        ("pipe", "ab"): [1300, 0, 9360, 9360, 0, 0, np.nan],
        ("gas_load", "d"): [1000, 0, 0, 7200, -7200, 0, np.nan],
    }
    assert sorted(table.index) == sorted(expected)
    for row, numbers in expected.items():
        assert table.loc[row].tolist() == pytest.approx(numbers, abs=0.05, nan_ok=True), row


def test_payments_balance_and_costs_add_up(day):
    for result in (day, pgflex.solve(every_component().assign(carbon_price=30.0, start_cost=100.0))):
        total = result.pgflex.statistics().sum(skipna=False)
        assert total["revenue"] > result.cost.item() > 0
        assert total["revenue"] == pytest.approx(total["payment"], rel=1e-6)
        assert total["cost"] == pytest.approx(result.cost.item(), rel=1e-5)


def test_reserve_is_paid_for():
    """Only the cheap plant may hold the 30 MW, and each costs it a MW of output that is worth 50 - 10."""
    case = pgflex.from_tables(**power_tables(generation_max=[110.0, 200.0]), reserve_required=30.0)
    problem = pgflex.build(case)
    problem.model.add_constraints(problem.model["reserve"].sel(generator="dear") <= 0, name="no_reserve")
    table = problem.solve().pgflex.statistics()
    assert table.loc[("reserve", "required"), "payment"] == pytest.approx(1200)
    assert table.loc[("generator", "cheap"), "revenue"] == pytest.approx(80 * 50 + 1200)


def test_sweeps_and_scenarios_get_a_level():
    case = pgflex.from_tables(**power_tables()).assign(
        power_demand=xr.DataArray([100.0, 40.0], {"scenario": ["high", "low"]})
    )
    for result in (pgflex.sweep(case, workers=0), pgflex.solve(case, first_stage=[])):
        table = result.pgflex.statistics()
        assert table.index.names == ["scenario", "component", "label"]
        assert table.attrs["units"]["energy"] == "MWh"
        assert table["cost"].xs("cheap", level="label").droplevel(1).to_dict() == pytest.approx(
            {"high": 1000, "low": 400}
        )


def test_compare_shows_the_cost_by_part():
    row = pgflex.compare(one_pipe().assign(supply_max=40.0), "nlp", "st").iloc[0]
    assert [row["cost_gas_supply"], row["cost_gas_shedding"]] == pytest.approx([14_400, 360_000], rel=1e-5)


def test_a_notebook_shows_a_summary_as_a_table(small):
    page = small.assign_attrs(name="a <b>").pgflex.summary()._repr_html_()
    assert page.count("<tr>") == len(small.pgflex.summary().splitlines())
    assert "a &lt;b&gt;" in page


def five_steps():
    """16 h each, from 30 January. The cheap plant makes 10 to 50 MW."""
    times = pd.date_range("2025-01-30", periods=5, freq="16h")
    demand = pd.DataFrame({"d": [10.0, 20, 30, 40, 50]}, times)
    return pgflex.from_tables(**power_tables(), power_demand=demand)


def test_days_and_months_share_out_the_steps():
    result = pgflex.solve(five_steps())
    days = result.pgflex.statistics(by="D").xs(("generator", "cheap"), level=["component", "label"])
    assert days.index.equals(pd.date_range("2025-01-30", periods=4))
    assert days["energy"].tolist() == pytest.approx([160 + 160, 160 + 480, 640 + 400, 400])
    assert days["capacity_use"].tolist() == pytest.approx(days["energy"] / [24, 24, 24, 8] / 200)
    months = result.pgflex.statistics(by="MS")
    assert months["cost"].groupby("time").sum().tolist() == pytest.approx([9600, 14400])
    assert months.index.names == ["time", "component", "label"]
    for by, remedy in (("monthly", "such as 'D'"), ("1h", "at least one step"), ("0D", "at least one step")):
        with pytest.raises(pgflex.CaseError, match=remedy):
            result.pgflex.statistics(by=by)


@pytest.mark.slow
def test_a_stored_sweep_is_read_in_parts_and_keeps_its_order(tmp_path, monkeypatch):
    monkeypatch.setattr("pgflex.sweeps.tables._BYTES_AT_ONCE", 1)
    case = five_steps()
    case["generation_cost"] = case.generation_cost * xr.DataArray([1, 3, 2], coords={"dearer": [1, 3, 2]})
    study = pgflex.sweep(case, store=tmp_path, workers=0)
    costs = study.pgflex.statistics(by="MS")["cost"].groupby(["dearer", "time"], sort=False).sum()
    assert costs.tolist() == pytest.approx(np.outer([1, 3, 2], [9600, 14400]).ravel())


def test_the_linepack_is_measured_as_a_store():
    """The supply is 50 throughout, so the pipe gains 0, 10, -5, 10, -15 kg/s."""
    tables = gas_tables("ab") | {"pipe": pipes("ab"), "gas_demand": hourly(d=[50, 40, 55, 40, 65])}
    del tables["node"]["pressure_fixed"]
    tables["supplier"] |= {"supply_min": 50.0, "supply_max": 50.0}
    result = pgflex.solve(pgflex.from_tables(**tables))
    names = ["linepack_charge_max", "linepack_discharge_max", "linepack_cycles"]
    assert result.pgflex.measures()[names].to_array().values == pytest.approx([10, 15, 20 / 15], rel=1e-5)
    assert not pgflex.solve(one_pipe(gas_demand=hourly(d=[50, 50]))).pgflex.measures()["linepack_cycles"]
