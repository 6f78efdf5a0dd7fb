"""`customise` in sweeps, comparisons and rolling runs."""

import importlib
import json
import subprocess
import sys
import threading
from functools import partial

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hand_cases import hourly, one_pipe, power_tables

import pgflex
from pgflex.cli import main
from pgflex.sweeps.points import with_semantics


def grid(demand=(100, 100)):
    return pgflex.from_tables(**power_tables(), power_demand=hourly(d=demand))


def imports(problem, most=30.0):
    """Power for 4 a MWh, where the cheap plant's costs 10."""
    bought = problem.model.add_variables(0, most, [problem.case.indexes["time"]], name="bought")
    problem.inject(bought, bus="b")
    problem.add_cost(4 * problem.step_hours * bought)


def notebook_function(source):
    """As a cell defines it: with no file, in a module that a worker cannot import it from."""
    names = {"__name__": "__main__"}
    exec(source, names)
    return names["add"]


CELL = """
size = {size}
def amount():
    return size
def add(problem):
    problem.inject({times} * amount(), bus='b')
"""


@pytest.mark.parametrize("is_stored", [False, True])
def test_functions_are_a_dimension_of_a_sweep(tmp_path, is_stored):
    functions = [None, partial(imports, most=10), imports]
    study = pgflex.sweep(grid(), customise=functions, workers=0, store=tmp_path / "s" if is_stored else None)
    assert study.customise.values.tolist() == ["None", "imports(most=10)", "imports"]
    assert study.cost.values == pytest.approx([2000, 2000 - 120, 2000 - 360], rel=1e-6)
    assert study.bought.values[:, 0] == pytest.approx([np.nan, 10, 30], nan_ok=True, rel=1e-5)
    for label, has in (("None", False), ("imports", True)):
        point = study.pgflex.point(customise=label)
        assert point.pgflex.check()["ok"].all()
        assert ("bought" in point, "power_injection" in point) == (has, has)


def test_what_only_some_points_add_comes_back():
    case = grid().assign(power_demand=grid().power_demand * xr.DataArray([2, 1], {"scale": [2, 1]}))
    study = pgflex.sweep(case, workers=0, customise=lambda p: p.case.power_demand.max() > 150 and imports(p))
    assert study.bought.values[:, 0] == pytest.approx([30, np.nan], nan_ok=True, rel=1e-5)


def test_a_variable_with_a_name_of_the_sweep_is_refused():
    case = grid().assign(power_demand=grid().power_demand * xr.DataArray([1], dims="bought"))
    with pytest.raises(pgflex.CaseError, match="'bought'.*Rename"):
        pgflex.sweep(case, workers=0, customise=imports)


def test_a_store_notices_what_a_function_does_and_reads(tmp_path):
    def run(function, case=None):
        study = pgflex.sweep(grid() if case is None else case, customise=function, store=tmp_path, workers=0)
        return round(study.cost.compute().item()), len(list((tmp_path / "points").glob("*.nc")))

    cells = [CELL.format(size=size, times=times) for size, times in ((1, 1), (1, 1), (2, 1), (2, 3))]
    assert [run(notebook_function(cell)) for cell in cells] == [(1980, 1), (1980, 1), (1960, 2), (1880, 3)]
    own = [grid().assign_coords(gift=("time", each)) for each in ([1.0, 2], [1.0, 2], [1.0, 3])]
    found = [run(lambda problem: problem.inject(problem.case.gift, bus="a"), case) for case in own]
    assert found == [(1970, 4), (1970, 4), (1960, 5)]


def test_a_store_notices_a_change_in_a_module(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    costs = []
    for size in (1, 20):
        (tmp_path / "own_sizes.py").write_text(f"class Pump:\n    size = {size}\n")
        module = importlib.reload(importlib.import_module("own_sizes"))
        add = partial(lambda problem, module: problem.inject(module.Pump.size, bus="b"), module=module)
        study = pgflex.sweep(grid(), customise=add, store=tmp_path / "store", workers=0)
        costs.append(study.cost.compute().item())
    assert costs == pytest.approx([1980, 1600])


def test_a_store_says_when_it_cannot_tell(tmp_path):
    lock = threading.Lock()
    for count in (1, 2):
        with pytest.warns(pgflex.PgflexWarning, match="cannot tell whether customise"):
            pgflex.sweep(grid(), customise=lambda problem: lock.locked(), store=tmp_path, workers=0)
        assert len(list((tmp_path / "points").glob("*.nc"))) == count


@pytest.mark.slow
def test_a_notebooks_function_runs_on_workers_and_is_known_to_another_process(tmp_path):
    pgflex.save_case(grid(), tmp_path / "case.nc")
    sweep = "study = pgflex.sweep('case.nc', customise=add, physics=['st', 'dy'], store='store', workers=1)"
    script = (
        f"import pgflex\n{CELL.format(size=2, times=3)}\n{sweep}\nprint(study.cost.values.round().tolist())"
    )
    for _ in range(2):
        run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
        assert run.stdout.strip() == "[1880.0, 1880.0]", run.stderr
        assert len(list((tmp_path / "store" / "points").glob("*.nc"))) == 2


def test_a_function_that_cannot_reach_a_worker_is_named():
    lock = threading.Lock()
    with pytest.raises(pgflex.CaseError, match="cannot be sent.*workers=0"):
        pgflex.sweep(grid(), customise=lambda problem: lock.locked(), workers=1)


def test_compare_customises_each_run():
    table = pgflex.compare(one_pipe(**power_tables()), ["nlp", "pelp"], customise=imports)
    assert table["cost"].values == pytest.approx([18_000 + 700 + 120] * 2, rel=1e-5)
    assert table["cost_custom"].values == pytest.approx([120] * 2, rel=1e-4)


def test_the_command_line_takes_a_function_from_a_file(tmp_path, capsys):
    pgflex.save_case(grid(), tmp_path / "case.nc")
    (tmp_path / "own.py").write_text(CELL.format(size=2, times=3))
    for name, code in (("add", 0), ("ad", 2)):
        with pytest.raises(SystemExit) as ended:
            main(
                ["solve", str(tmp_path / "case.nc"), "--json", "--customise", f"{tmp_path / 'own.py'}:{name}"]
            )
        assert ended.value.code == code
    out, error = capsys.readouterr()
    assert json.loads(out)["cost"] == pytest.approx(1880)
    assert "no function 'ad'" in error


@pytest.mark.parametrize("command", [["solve"], ["sweep", "--physics", "st,dy", "--workers", "1"]])
@pytest.mark.slow
def test_what_a_users_function_prints_stays_out_of_the_json(tmp_path, capfd, command):
    pgflex.save_case(grid(), tmp_path / "case.nc")
    (tmp_path / "own.py").write_text("print('loaded')\ndef add(problem): print('called', flush=True)")
    with pytest.raises(SystemExit, match="^0$"):
        main([*command, str(tmp_path / "case.nc"), "--json", "--customise", f"{tmp_path / 'own.py'}:add"])
    out, error = capfd.readouterr()
    assert json.loads(out) and "loaded" in error and "called" in error


def test_a_rolling_run_joins_what_was_added_and_carries_a_store():
    """A tank of 50 MWh gives 20 MW at a price of 4 until it is empty. Each window pays a fee of 6."""

    def tank(problem):
        imports(problem, most=20)
        before = 50 if problem.previous is None else problem.previous.left[-1].item()
        left = problem.model.add_variables(0, 50, [problem.case.indexes["time"]], name="left")
        problem.model.add_constraints(left + problem.model["bought"].cumsum("time") == before, name="tank")
        problem.add_cost(problem.model.add_variables(6, 6, name="fee"))

    case = grid([100] * 4).assign(
        generation_cost=(("time", "generator"), [[c, 50] for c in (13, 12, 11, 10)])
    )
    result = pgflex.rolling(case, "2h", "1h", customise=tank)
    assert result.bought.values == pytest.approx([20, 20, 10, 0], abs=1e-3)
    assert result.left.values == pytest.approx([30, 10, 0, 0], abs=1e-3)
    assert (result.fee.dims, result.fee.values.tolist()) == (("window",), [6, 6, 6])
    custom = 4 * 50 + 3 + 3 + 6  # half of the fee for a window of which half is kept
    assert result.cost_parts.sel(cost_part="custom").item() == pytest.approx(custom, rel=1e-5)
    assert result.cost.item() == pytest.approx(80 * 25 + 90 * 11 + 1000 + custom, rel=1e-5)
    assert result.pgflex.check()["ok"].all()


def test_an_injection_that_begins_in_a_later_window_holds():
    def late(problem):
        if problem.previous is not None:
            problem.inject(-5, node="b")

    result = pgflex.rolling(one_pipe(gas_demand=hourly(d=[20] * 3)), "2h", "1h", customise=late, hold=True)
    assert result.gas_injection.sel(node="b").values.tolist() == [0, -5, -5]
    assert result.attrs["verdict"].startswith("Holds")


def test_own_variables_of_the_case_are_on_the_models_steps():
    case = grid().assign_coords(heat=("time", [1, 3]), size=7)
    rolled = pgflex.rolling(case, "1h", "1h", dt="30min", customise=lambda p: p.inject(p.case.heat, bus="a"))
    assert rolled.power_injection.sel(bus="a").values.tolist() == [1, 1, 3, 3]
    assert pgflex.build(case, dt="2h").case.heat.values.tolist() == [2]
    problem = pgflex.build(case, dt="30min")
    assert (problem.case.heat.values.tolist(), problem.case["size"].item()) == ([1, 1, 3, 3], 7)


def test_a_sweep_has_the_measures_of_its_points():
    """The plants give 400 MW at most, and the last point cannot take their least output."""
    case = grid().assign(power_demand=grid().power_demand * xr.DataArray([1, 4.5, 0], {"scale": [1, 4.5, 0]}))
    with pytest.warns(pgflex.PgflexWarning, match="no schedule"):
        study = pgflex.sweep(case.assign(generation_min=1.0), physics=["st", "dy"], workers=0)
    shed = study.pgflex.measures().power_shed
    assert (shed.dims, shed.units, shed.scale.values.tolist()) == (("physics", "scale"), "MWh", [1, 4.5, 0])
    assert shed.values == pytest.approx(np.array([[0, 100, np.nan]] * 2), nan_ok=True, abs=1e-3)


def test_an_added_cost_counts_in_its_own_step_and_scenario():
    """Each MWh by which the cheap plant stays below 200 MW costs 3, and each MWh of demand costs 1."""

    def idle(problem):
        unused = 200 - problem.model["generation"].sel(generator="cheap")
        problem.add_cost(3 * problem.case.scenario_probability * unused)
        problem.add_cost(problem.case.scenario_probability * problem.case.power_demand)

    rolled = pgflex.rolling(grid([100, 20, 180]), "2h", "1h", customise=idle)
    assert rolled.cost_parts.sel(cost_part="custom").item() == pytest.approx(3 * 300 + 300, rel=1e-5)
    case = grid().assign(scenario_probability=xr.DataArray([0.25, 0.75], dims="scenario"))
    case["power_demand"] = case.power_demand * xr.DataArray([1, 0.5], dims="scenario")
    plan = pgflex.solve(case, first_stage=[], customise=lambda problem: (idle(problem), problem.add_cost(8)))
    by_hand = [2000 + 600 + 200 + 8, 1000 + 900 + 100 + 8]
    assert plan.scenario_cost.values == pytest.approx(by_hand, rel=1e-5)
    assert pgflex.sweep(case, customise=idle, workers=0).cost.values + 8 == pytest.approx(by_hand, rel=1e-5)


def test_a_variable_with_other_labels_than_the_result_is_not_lost_in_silence():
    def over(*labels):
        return lambda problem: problem.model.add_variables(
            3, 3, [pd.Index(labels, name="generator")], name="x"
        )

    assert pgflex.solve(grid(), customise=over("new")).x.sel(x_generator="new").item() == 3
    with pytest.warns(pgflex.PgflexWarning, match="no generator new, so x comes back without it"):
        pgflex.solve(grid(), customise=over("cheap", "new"))
    with pytest.raises(pgflex.CaseError, match="'x' has other dimensions"):
        pgflex.sweep(grid(), customise=[over("new"), over("cheap")], workers=0)


def test_a_store_notices_the_attributes_of_the_function_and_of_the_case(tmp_path):
    add = notebook_function("def add(problem):\n    problem.inject(add.size * problem.case.times, bus='a')")
    for add.size, times in ((1, 1), (2, 1), (2, 3)):
        study = pgflex.sweep(grid().assign_attrs(times=times), customise=add, store=tmp_path, workers=0)
        assert study.cost.compute().item() == pytest.approx(2000 - 20 * add.size * times)


def test_a_worker_takes_the_users_semantics_and_gives_them_back():
    assert with_semantics("v1", lambda: linopy.options["semantics"]) == "v1"
    assert linopy.options["semantics"] == "legacy"


def test_a_name_that_netcdf_cannot_hold_is_refused_on_saving(tmp_path):
    result = pgflex.solve(grid(), customise=lambda problem: problem.model.add_variables(0, 1, name="in/out"))
    with pytest.raises(pgflex.CaseError, match="in/out"):
        pgflex.save_result(result, tmp_path / "day.nc")
