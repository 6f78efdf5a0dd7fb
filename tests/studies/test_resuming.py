"""A rolling run that is stopped: its store, and the part that was finished."""

import logging
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from hand_cases import hourly, one_pipe, stored_gas

import pgflex
from pgflex.cli import main

PRICES = [0.1, 0.2, 0.3]
KILLED = """
import logging, os, signal, sys, pgflex

class Killer(logging.Handler):
    checked = 0
    def emit(self, record):
        self.checked += record.getMessage().startswith("check")
        if self.checked == 4:  # the guide and two windows are done, and the third is not saved yet
            os.kill(os.getpid(), signal.SIGKILL)

logging.getLogger("pgflex").addHandler(Killer())
logging.getLogger("pgflex").setLevel("INFO")
pgflex.rolling(sys.argv[1], "2h", "1h", guide="2h", store=sys.argv[2])
"""


@pytest.fixture
def roll(caplog, tmp_path):
    """Run on one store. Gives the result, and how many solves that took."""
    caplog.set_level(logging.INFO, "pgflex")

    def roll(case, horizon="1h", **options):
        caplog.clear()
        result = pgflex.rolling(case, horizon, "1h", store=tmp_path / "store", **options)
        return result, sum(message.startswith("check") for message in caplog.messages)

    return roll


def assert_same(first, second):
    xr.testing.assert_identical(
        *(each.drop_vars("solve_time").assign_attrs(solver_time=0, pgflex_log="") for each in (first, second))
    )


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_run_resumes_to_the_same_result(roll, tmp_path):
    store = {"storage_node": ["b"], "storage_capacity": 5e4, "storage_injection_max": 5}
    case = one_pipe(storage=store | {"storage_withdrawal_max": 5}, supply_cost=hourly(s=sorted(PRICES * 2)))
    pgflex.save_case(case.assign(supply_ramp=8, supply_daily_max=51 * 86_400), path := tmp_path / "case.nc")
    killed = subprocess.run([sys.executable, "-c", KILLED, path, tmp_path / "store"], timeout=120)
    assert killed.returncode == -signal.SIGKILL
    resumed, solves = roll(path, "2h", guide="2h")
    assert solves == 3
    assert_same(resumed, pgflex.rolling(path, "2h", "1h", guide="2h"))


@pytest.mark.slow
def test_a_held_run_with_own_variables_resumes_past_a_damaged_window(roll, tmp_path):
    def bought(problem):
        problem.inject(problem.model.add_variables(1, 1, name="bought"), node="b")

    case, options = one_pipe(gas_demand=hourly(d=[20, 40, 30])), {"hold": True, "customise": bought}
    first, solves = roll(case, hold_premium=False, **options)
    assert solves == 3 and first.hold_premium.isnull() and first.attrs["verdict"].startswith("Holds")
    sorted((tmp_path / "store").iterdir())[1].write_bytes(b"damaged")
    again, solves = roll(case, hold_premium=False, **options)
    assert solves == 1
    assert_same(first, again)


def test_a_change_is_solved_anew_from_the_first_window_that_sees_it(roll):
    def paying(fee):
        return lambda problem: problem.add_cost(fee)

    case = stored_gas([0.1, 0.2])
    assert roll(case, customise=paying(100))[1] == 2
    for changed, options, start, solves, cost in (
        (case, {"customise": paying(200)}, "00:00", 2, 36_000 * 0.3 + 400),
        (case, {}, "00:00", 2, 36_000 * 0.3),
        (case, {"ramps": True}, "00:00", 2, 36_000 * 0.3),
        (stored_gas([0.1, 0.5]), {}, "01:00", 1, 36_000 * 0.6),
    ):
        with pytest.warns(pgflex.PgflexWarning, match=f"window from 2025-01-01 {start}:00 was solved with"):
            result, count = roll(changed, **options)
        assert (count, result.cost.item()) == (solves, pytest.approx(cost, abs=0.1))
    assert roll(case, customise=paying(100))[1] == 0


def test_a_failed_window_gives_the_finished_part_and_a_mended_case_goes_on(roll, tmp_path, capsys):
    case = stored_gas(PRICES, storage_value=0.0, storage_initial=18_000)
    broken = case.assign(supply_min=("time", [0, 0, 99]))
    with pytest.raises(pgflex.SolveError, match="(?s)window from 2025-01-01 02:00.*supply_min") as raised:
        roll(broken)
    finished = raised.value.finished
    assert finished.supply.values.ravel() == pytest.approx([5, 10], abs=1e-3)
    assert finished.cost.item() == pytest.approx(1800 + 7200, abs=0.1)
    assert finished.pgflex.check()["ok"].all()
    assert roll(case.assign(supply_min=("time", [0, 0, 1])))[1] == 1
    pgflex.save_case(broken, tmp_path / "case.nc")
    flags = ["--horizon=1h", "--step=1h", f"--store={tmp_path / 'store'}", f"--output={tmp_path / 'run.nc'}"]
    with pytest.raises(SystemExit, match="^1$"):
        main(["rolling", str(tmp_path / "case.nc"), *flags, "--no-hold-premium"])
    assert "run.finished.nc" in capsys.readouterr().err
    assert_same(pgflex.load_result(tmp_path / "run.finished.nc"), finished)


def test_a_store_is_a_folder_of_its_own(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for store, message in (
        (tmp_path, "something other than a rolling run"),
        (tmp_path / "notes.txt", "folder"),
    ):
        with pytest.raises(pgflex.CaseError, match=message):
            pgflex.rolling(stored_gas(PRICES), store=store)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_store_of_format_3_resumes(roll, tmp_path):
    """It has the guide and two of three windows. 18 t are bought for 0.1 and replace gas for 0.3."""
    saved = Path(__file__).parents[1] / "data/format-3"
    shutil.copytree(saved / "rolling", tmp_path / "store")
    result, solves = roll(saved / "rolling.nc", guide="1h", physics="st")
    assert (solves, result.cost.item()) == (1, pytest.approx(36_000 * 0.6 - 0.2 * 18_000, abs=0.1))
