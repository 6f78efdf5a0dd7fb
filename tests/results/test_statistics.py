"""Energy, money and emissions by component, and the cost by part."""

import numpy as np
import pytest
import xarray as xr
from hand_cases import every_component, hourly, link, one_pipe, power_tables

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
