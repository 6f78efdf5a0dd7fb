"""netCDF from other writers, and from several threads."""

import subprocess
import sys

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hand_cases import link, one_pipe

import pgflex
from pgflex.cli import main

TIMES = pd.date_range("2025-07-20", periods=12, freq="5min")


@pytest.mark.parametrize(
    ("units", "dtype"),
    [
        ("days since 1970-01-01", "float64"),
        ("hours since 1900-01-01", "float64"),
        ("hours since 2025-07-20", "float32"),
        ("days since 2025-01-01", "float32"),
    ],
)
def test_times_stored_as_floats(tmp_path, units, dtype):
    case = one_pipe(gas_demand=pd.DataFrame({"d": 1.0}, TIMES))
    case.to_netcdf(tmp_path / "case.nc", encoding={"time": {"units": units, "dtype": dtype}})
    assert list(pgflex.load_case(tmp_path / "case.nc").indexes["time"]) == list(TIMES)


def test_float_times_that_the_user_has_decoded():
    noisy = TIMES + pd.to_timedelta(np.resize([0, -200, 300], 12), "ns")
    case = one_pipe(gas_demand=pd.DataFrame({"d": 1.0}, noisy))
    assert list(case.indexes["time"]) == list(TIMES)
    assert list(pgflex.with_profiles(case.assign_coords(time=noisy)).indexes["time"]) == list(TIMES)


def half_written(path, name, kind, first, form="NETCDF4", **attrs):
    case = one_pipe(valve=link("valve", "ab", "ba"))
    case.drop_vars(name).to_netcdf(path, format=form)
    with netCDF4.Dataset(path, "a") as file:
        variable = file.createVariable(name, kind, case[name].dims)
        variable[0] = first
        variable.setncatts(attrs)
    return pgflex.load_case(path)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("f8", {}),
        ("f4", {"form": "NETCDF3_CLASSIC"}),
        ("i4", {"missing_value": -9}),
        ("i2", {"scale_factor": 0.1}),
    ],
)
def test_an_unwritten_cell_is_missing(tmp_path, kind, options):
    with pytest.raises(pgflex.CaseError, match="^node 'b': node_elevation is missing"):
        half_written(tmp_path / "case.nc", "node_elevation", kind, 60, **options)


def test_an_unwritten_cell_may_be_empty_where_that_is_allowed(tmp_path):
    held = half_written(tmp_path / "case.nc", "pressure_fixed", "f8", 60).pressure_fixed
    assert held.values == pytest.approx([60, np.nan], nan_ok=True)


def test_an_unwritten_flag_is_not_true(tmp_path):
    with pytest.raises(pgflex.CaseError, match="valve_open: a value is missing"):
        half_written(tmp_path / "case.nc", "valve_open", "i1", 1, dtype="bool")


def test_units_apply_to_a_drop_as_to_a_difference_and_errors_quote_them():
    case = one_pipe(control_valve=link("control_valve", "ab"))
    case["control_valve_drop_max"] = ("control_valve", [2.0], {"units": "barg"})
    assert pgflex.with_profiles(case).control_valve_drop_max.item() == 2
    with pytest.raises(pgflex.CaseError, match="pressure_min is 90 barg, above"):
        pgflex.build(case.assign(pressure_min=("node", [30, 90], {"units": "barg"})))


@pytest.mark.parametrize("target", ["case.xlsx", "case.nc", "tables"])
def test_a_result_is_not_converted_to_a_bare_case(day, tmp_path, target):
    day.to_netcdf(tmp_path / "day.nc")
    with pytest.raises(pgflex.CaseError, match="would lose its schedule"):
        pgflex.save_case(tmp_path / "day.nc", tmp_path / target)
    assert not (tmp_path / target).exists()
    with pytest.raises(SystemExit, match="^0$"):
        main(["convert", str(tmp_path / "day.nc"), str(tmp_path / target)])
    if target == "case.nc":
        saved = pgflex.load_result(tmp_path / target).generation
    elif target == "tables":
        saved = pd.read_csv(tmp_path / target / "generation.csv", index_col="time")
    else:
        saved = pd.read_excel(tmp_path / target, "generation", index_col="time")
    assert saved.values == pytest.approx(day.generation.values)


def test_a_netcdf_file_of_another_kind_is_named(tmp_path):
    xr.Dataset({"t2m": ("latitude", [280.0])}, attrs={"title": "Weather"}).to_netcdf(tmp_path / "other.nc")
    with pytest.raises(pgflex.CaseError, match=r"another kind \(Weather\): it has t2m"):
        pgflex.load_case(tmp_path / "other.nc")


THREADS = """
from concurrent.futures import ThreadPoolExecutor
import pgflex
from pgflex.io.netcdf import write_netcdf

case = pgflex.load_case("small")
study = pgflex.sweep("line", physics=["st", "qd"], dt="1h", store="store", workers=0)

def work(number):
    pgflex.save_case(case, f"{number % 3}.nc")
    assert pgflex.load_case(f"{number % 3}.nc").equals(case)
    assert study.cost.notnull().all()
    if number % 10 == 0:
        write_netcdf(study, f"study{number}.nc")
        assert pgflex.load_result(f"study{number}.nc").cost.equals(study.cost)

with ThreadPoolExecutor(6) as threads:
    list(threads.map(work, range(40)))
"""


@pytest.mark.slow
def test_threads_may_read_and_write_at_once(tmp_path):
    """In a process of its own, since the fault is a crash."""
    assert subprocess.run([sys.executable, "-c", THREADS], cwd=tmp_path, timeout=120).returncode == 0
