"""Typical days, which need tsam."""

import sys

import numpy as np
import pandas as pd
import pytest
from hand_cases import gas_tables, power_tables

import pgflex
from pgflex.cli import main

KINDS = "wswswwsgwpss"  # windy and still days, and those with the peaks of gas and of power


def twelve_days():
    times = pd.date_range("2025-03-01", periods=4 * len(KINDS), freq="6h")

    def profile(label, usual, **by_kind):
        return pd.DataFrame({label: np.concatenate([by_kind.get(kind, usual) for kind in KINDS])}, times)

    store = {"storage_node": ["a"], "storage_capacity": 0, "storage_build_cost": 1e-3}
    return pgflex.from_tables(
        **gas_tables("a"),
        **power_tables(),
        storage=store | {"storage_injection_max": 50, "storage_withdrawal_max": 50},
        wind_farm={"wind_farm": ["w"], "wind_farm_bus": "a"},
        gas_demand=profile("d", [10, 20, 20, 10], g=[10, 45, 20, 10]),
        # The highest demand comes with wind, and so is no peak.
        power_demand=profile("d", [50, 80, 80, 50], w=[50, 150, 80, 50], p=[50, 120, 80, 50]),
        wind_available=profile("w", [0, 0, 0, 0], w=[90, 90, 90, 90]),
    ).assign(supply_max=17.0)


@pytest.mark.peer
def test_the_peaks_stay_and_like_days_join():
    year = twelve_days()
    days = pgflex.typical_days(year, 4)
    found = {
        "".join({KINDS[int(day)] for day in each.split()}): weight
        for each, weight in zip(days.period_days.values, days.period_weight.values, strict=True)
    }
    assert found == pytest.approx({"w": 5 * 365 / 12, "s": 5 * 365 / 12, "g": 365 / 12, "p": 365 / 12})
    assert days.gas_demand.sel(period="2025-03-08").values.ravel().tolist() == [10, 45, 20, 10]
    assert days.sum_error.values == pytest.approx(0) and days.peak_error.values == pytest.approx(0)
    whole, typical = pgflex.invest(year), pgflex.invest(days)
    assert typical.cost.item() == pytest.approx(whole.cost.item(), rel=1e-3)
    assert pgflex.solve(typical.pgflex.built_case(year), initial="periodic").gas_shed.max() < 1e-3


@pytest.mark.peer
def test_it_says_how_far_the_days_are_off(tmp_path, capsys):
    """One day stands for five windy and five still ones, so there is twice the wind or none."""
    days = pgflex.typical_days(twelve_days(), 3)
    wind = days.sel(profile="wind_available w")
    assert [wind.sum_error, wind.peak_error] == pytest.approx(
        [1, 0] if days.wind_available.any() else [-1, -1]
    )
    pgflex.save_case(twelve_days(), tmp_path / "year.nc")
    with pytest.raises(SystemExit):
        main(["invest", str(tmp_path / "year.nc"), "--days", "3"])
    shown = capsys.readouterr().out
    assert "100.0% in its sum" in shown and "yearly cost" in shown


def test_all_days_need_no_grouping():
    days = pgflex.typical_days(twelve_days(), 12)
    assert days.period_days.values.tolist() == [str(day) for day in range(12)]
    assert days.power_demand.values.ravel().tolist() == twelve_days().power_demand.values.ravel().tolist()


def test_what_is_refused(monkeypatch):
    year = twelve_days()
    monkeypatch.setitem(sys.modules, "tsam", None)
    for case, count, words in (
        (year, 4, r"pip install 'pgflex\[tsam\]'"),
        (year, 2, "count is 2"),
        (year, 13, "has 12 days"),
        (year.isel(time=slice(-1)), 4, "no whole days"),
        (pgflex.typical_days(year, 12), 1, "has the dimension 'period'"),
    ):
        with pytest.raises(pgflex.CaseError, match=words):
            pgflex.typical_days(case, count)
