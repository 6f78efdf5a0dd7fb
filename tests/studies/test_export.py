"""Results as workbooks and CSV files."""

import json

import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hand_cases import hourly, one_pipe, power_tables

import pgflex


@pytest.fixture(scope="module")
def result():
    tables = power_tables(generator=["007", "=1+1"])
    problem = pgflex.build(one_pipe(**tables, power_demand=hourly(d=[100, 250])), physics="st")
    problem.model.add_variables(1, 1, coords=[problem.case.indexes["time"]], name="a/b: " + "long " * 9)
    return problem.solve()


@pytest.mark.parametrize("name", ["out.xlsx", "out"])
def test_each_variable_has_a_table_with_units(result, tmp_path, name):
    pgflex.save_result(result, tmp_path / name)
    if name == "out":
        tables = {path.stem: pd.read_csv(path) for path in (tmp_path / name).iterdir()}
    else:
        tables = pd.read_excel(tmp_path / name, sheet_name=None)
    assert list(tables["generation"]) == ["time", "007 [MW]", "'=1+1 [MW]"]
    assert tables["generation"].iloc[:, 1:].to_numpy().ravel() == pytest.approx([100, 0, 200, 50], abs=1e-4)
    assert pd.to_datetime(tables["generation"]["time"]).dt.hour.tolist() == [0, 1]
    assert tables["generator"]["generation_cost [currency/MWh]"].tolist() == [10, 50]
    cost = tables["single_values"].set_index("variable").loc["cost", "value"]
    assert float(cost) == pytest.approx(36_000 + 5500)
    assert tables["statistics"]["cost [currency]"].sum() == pytest.approx(36_000 + 5500)
    assert tables["binding"]["value"].max() == pytest.approx(40, rel=1e-3)
    assert set(tables["contents"]["variable"]) >= set(result.data_vars)
    assert set(tables["contents"]["table"]) <= set(tables)
    with pytest.raises(pgflex.CaseError, match="tables of a result"):
        pgflex.load_case(tmp_path / name)


def test_labels_stay_text_in_a_workbook(result, tmp_path):
    pgflex.save_result(result, tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert book.sheetnames[:2] == ["summary", "contents"]
    assert [(cell.value, cell.data_type) for cell in book["generator"]["A"][1:]] == [
        ("007", "s"),
        ("'=1+1", "s"),
    ]


def test_netcdf_comes_back_whole(result, tmp_path):
    result = result.drop_vars([name for name in result if "/" in name])
    pgflex.save_result(result, tmp_path / "out.nc")
    xr.testing.assert_identical(pgflex.load_result(tmp_path / "out.nc"), result)


@pytest.fixture(scope="module")
def uncertain():
    """The scenarios cost 600, 1,000 and 200 * 10 + 50 * 50."""
    case = pgflex.from_tables(**power_tables())
    demand = case.power_demand * xr.DataArray([0.6, 1, 2.5], {"scenario": ["mild", "usual", "cold"]})
    return pgflex.solve(case.assign(power_demand=demand), first_stage=[])


@pytest.mark.parametrize(("chosen", "cost"), [("mild", 600), (["mild", "usual"], 800)])
def test_selected_scenarios_have_their_own_cost_and_not_the_others_limits(uncertain, tmp_path, chosen, cost):
    pgflex.save_result(uncertain.sel(scenario=chosen), tmp_path / "out")
    single, summary = (
        pd.read_csv(tmp_path / f"out/{name}.csv", index_col=0) for name in ("single_values", "summary")
    )
    assert float(single["value"]["cost"]) == pytest.approx(cost) and pd.isna(single["value"]["lower_bound"])
    assert summary["value"].filter(regex="^(expected )?cost$").item() == f"{cost} currency"
    assert not (tmp_path / "out/binding.csv").exists()


def test_sweeps_scenarios_and_replays(result, tmp_path):
    case = one_pipe().assign(gas_demand=xr.DataArray([10.0, 20.0], {"scenario": ["mild", "cold"]}))
    for each in (
        pgflex.sweep(case, workers=0, store=tmp_path / "s"),
        pgflex.solve(case, "st", first_stage=[]),
    ):
        pgflex.save_result(each, tmp_path / "out")
        supply = pd.read_csv(tmp_path / "out/supply.csv", index_col="scenario")["s [kg/s]"]
        assert supply.to_dict() == pytest.approx({"mild": 10, "cold": 20}, abs=1e-4)
    pgflex.save_result(pgflex.replay(result, "30min", "50km"), tmp_path / "out")
    assert pd.read_csv(tmp_path / "out/pressure.csv")["a [bar]"].tolist() == pytest.approx([60] * 4)
    assert not (tmp_path / "out/statistics.csv").exists()


def test_nothing_is_lost_by_a_wrong_call(result, tmp_path):
    pgflex.save_case(one_pipe(), tmp_path / "case")
    for arguments, message in (
        ((result, tmp_path / "case"), "something other"),
        ((one_pipe(), tmp_path / "new"), "save_case"),
        ((tmp_path / "new", result), "Check the order"),
        ((result, tmp_path / "new.csv"), "folder name"),
    ):
        with pytest.raises(pgflex.CaseError, match=message):
            pgflex.save_result(*arguments)
    assert [path.name for path in tmp_path.iterdir()] == ["case"]
    xr.testing.assert_equal(pgflex.load_case(tmp_path / "case"), one_pipe())


def test_a_part_of_a_result_is_saved_however_long_its_log(day, tmp_path):
    long = json.dumps(json.loads(day.attrs["pgflex_log"]) * 200)
    pgflex.save_result(day.assign_attrs(pgflex_log=long).isel(time=[0]), tmp_path / "part.xlsx")
    names = set(pd.read_excel(tmp_path / "part.xlsx", "summary")["name"])
    assert "physics" in names and not names & {"binding", "pgflex_log"}
