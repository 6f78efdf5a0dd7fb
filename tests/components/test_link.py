"""Controllable lines."""

import numpy as np
import pandas as pd
import pytest
from hand_cases import hourly, link, power_tables

import pgflex


def linked(**columns):
    """Power for 10 at a and for 50 at b, with nothing but a link between them."""
    tables = power_tables() | {"link": link("link", "ab", **columns), "power_demand": hourly(d=[45, 100])}
    del tables["line"]
    return pgflex.from_tables(**tables)


def test_a_link_with_losses_and_a_cost():
    result = pgflex.solve(linked(link_flow_max=80, link_efficiency=0.9, link_cost=8))
    assert result.link_flow.values.ravel() == pytest.approx([50, 80])
    assert result.cost.item() == pytest.approx(130 * 18 + 28 * 50)
    assert result.cost_parts.sel(cost_part="link").item() == pytest.approx(130 * 8)
    assert "losses" in result.pgflex.plot.dispatch().get_legend_handles_labels()[1]
    assert result.power_price.sel(bus="b").values == pytest.approx([18 / 0.9, 50])


def test_a_link_beside_a_line_is_not_bound_by_the_voltage_law():
    tables = power_tables() | {"link": link("link", "ba", link_flow_min=-60, link_flow_max=60)}
    result = pgflex.solve(pgflex.from_tables(**tables).assign(line_capacity=30.0))
    assert (result.line_flow.item(), result.link_flow.item()) == pytest.approx((30, -60))
    assert result.cost.item() == pytest.approx(90 * 10 + 10 * 50)
    assert "link" in result.pgflex.plot.network().get_legend_handles_labels()[1]


def test_a_link_with_losses_cannot_run_backwards():
    with pytest.raises(pgflex.CaseError, match="would make power"):
        linked(link_flow_min=-10, link_efficiency=0.9)


def test_the_diagnosis_names_a_links_limit():
    with pytest.raises(pgflex.SolveError, match="link_flow_min of link ab: by 15 MW"):
        pgflex.solve(linked(link_flow_min=60))


def test_a_programs_own_link_flow_keeps_working(tmp_path):
    problem = pgflex.build(pgflex.from_tables(**power_tables()))
    own = problem.model.add_variables(2, 5, coords=[pd.Index(["x"], name="link")], name="link_flow")
    problem.add_cost(own)
    problem.solve().to_netcdf(tmp_path / "own.nc")
    result = pgflex.load_result(tmp_path / "own.nc")
    assert (result.link_flow.item(), result.cost.item()) == pytest.approx((2, 1002))
    assert np.all(result.pgflex.check()["ok"])
    assert pgflex.solve(result).cost.item() == pytest.approx(1000)
    result.pgflex.report(tmp_path / "own.html")
