"""Files that a release wrote open in every later one."""

from pathlib import Path

import pytest

import pgflex

FORMAT_1, FORMAT_2, FORMAT_3 = (Path(__file__).parents[1] / "data" / f"format-{k}" for k in (1, 2, 3))


def test_files_of_format_1_open_whole():
    case = pgflex.load_case(FORMAT_1 / "case.nc")
    assert pgflex.load_case(FORMAT_1 / "tables").equals(case)
    assert pgflex.load_case(FORMAT_1 / "case.xlsx").equals(case)
    result = pgflex.load_result(FORMAT_1 / "result.nc")
    # More than the first hour's 40 kg/s would lower the linepack, so the second hour sheds 10.
    assert result.cost.item() == pytest.approx(3600 * (0.1 * 80 + 10 * 10), rel=1e-5)
    assert pgflex.solve(case).cost.item() == pytest.approx(result.cost.item(), rel=1e-5)
    assert result.pgflex.check()["ok"].all()
    assert pgflex.replay(result, "1h", "50km").attrs["verdict"].startswith("Holds")
    study = pgflex.open_sweep(FORMAT_1 / "store")
    assert study.status.values.tolist() == ["locally_optimal", "infeasible"]
    assert study.pgflex.point(least=0).pgflex.check()["ok"].all()


def test_files_of_format_2_open_whole():
    case = pgflex.load_case(FORMAT_2 / "case.nc")
    assert pgflex.load_case(FORMAT_2 / "tables").equals(case)
    assert pgflex.load_case(FORMAT_2 / "case.xlsx").equals(case)
    result = pgflex.load_result(FORMAT_2 / "result.nc")
    # The link is full in both hours, with 80 MW from 4 kg/s of gas, of which 72 MW arrive.
    assert result.cost.item() == pytest.approx(3600 * 0.1 * (30 + 8) + 2 * (800 + 28 * 50), rel=1e-5)
    assert pgflex.solve(case, initial="periodic").cost.item() == pytest.approx(result.cost.item(), rel=1e-5)
    assert result.pgflex.check()["ok"].all()
    assert result.attrs["verdict"].startswith("Holds") and result.hold_premium.item() < 0.01
    study = pgflex.open_sweep(FORMAT_2 / "store")
    assert study.cost.data.npartitions == 1  # so it is read from gathered.nc
    assert study.link_flow.isel(time=0).values.ravel() == pytest.approx([40, 80])


def test_a_result_with_the_sparse_fields_of_format_2_opens_whole():
    """Gas for 14,400, a start for 100, and then an hour in which the cheap plant's line is out."""
    result = pgflex.load_result(FORMAT_2 / "scenarios.nc")
    by_hand = [14_500 + 1000 + 5000, 14_500 + 4500 + 10_000 + 50_000]
    assert result.scenario_cost.values == pytest.approx(by_hand, rel=1e-5)
    assert result.commitment.sel(generator="cheap").values.tolist() == [[1, 0], [1, 0]]
    assert result.pgflex.check()["ok"].all()
    assert result.pgflex.binding()["value"].max() == pytest.approx(0.5 * 950, rel=1e-3)
    again = pgflex.solve(result, "st", first_stage=["commitment"])
    assert again.cost.item() == pytest.approx(result.cost.item(), rel=1e-5)


def test_files_of_format_3_open_whole():
    """A user's terms draw 5 kg/s more, and give 10 MW for 4 a MWh."""
    assert pgflex.solve(FORMAT_3 / "case.nc").cost.item() == pytest.approx(2 * (360 * 20 + 1000), rel=1e-5)
    stored = pgflex.open_sweep(FORMAT_3 / "store").pgflex.point(physics="st")
    for result in (pgflex.load_result(FORMAT_3 / "result.nc"), stored):
        assert result.cost.item() == pytest.approx(2 * (360 * 25 + 900 + 40), rel=1e-5)
        assert result.pgflex.check()["ok"].all()
        assert result.bought.values == pytest.approx([10, 10], abs=0.03)  # what 1e-5 of the cost is worth
        assert result.pgflex.log()["stage"].iloc[-1] == "check"


def test_a_plan_of_format_3_opens_whole():
    """20 MW are built for 30,000 each. Two days then cost 2,400 and 6,400, and come 1,500 and 50 times."""
    plan = pgflex.load_result(FORMAT_3 / "plan.nc")
    assert plan.cost.item() == pytest.approx(20 * 30e3 + 1500 * 2400 + 50 * 6400, rel=1e-5)
    assert plan.pgflex.check()["ok"].all()
    assert plan.pgflex.built_case().generation_max.values == pytest.approx([120, 200], abs=1e-3)
    assert pgflex.solve(plan.sel(period="b")).cost.item() == pytest.approx(6400, rel=1e-5)
