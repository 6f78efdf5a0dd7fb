"""Each stage and each attempt of a solver leaves a row, and a message on the logger."""

import logging

import pytest
from hand_cases import every_component, hourly, one_pipe, power_tables

import pgflex
from pgflex.cli import main


def test_a_plain_solve_logs_its_stages_and_each_second_once(caplog, tmp_path):
    with caplog.at_level(logging.INFO, "pgflex"):
        result = pgflex.solve(one_pipe())
    log = result.pgflex.log()
    assert list(log) == ["stage", "solver", "outcome", "iterations", "seconds"]
    assert log["stage"].tolist() == ["build", "schedule", "schedule", "prices", "check"]
    solved = log.query("solver != ''").iloc[0]
    assert (solved["solver"], solved["outcome"]) == ("ipopt", "locally_optimal: solving nlp")
    assert solved["iterations"] > 0 and solved["seconds"] == result.attrs["solver_time"]
    assert log["seconds"].min() >= 0 and log["seconds"].sum() <= result.solve_time.item()
    told = [record.getMessage() for record in caplog.records if record.name == "pgflex"]
    assert [each.partition(" (")[0] for each in told] == (log["stage"] + ": " + log["outcome"]).tolist()
    pgflex.save_result(result, tmp_path / "day.nc")
    assert pgflex.load_result(tmp_path / "day.nc").pgflex.log().equals(log)


@pytest.mark.slow
def test_every_stage_is_logged_in_order():
    result = pgflex.solve(every_component(), initial="warmup", starts=2, hold=True, certify=True)
    own = result.pgflex.log().query("~outcome.str.contains('warming up')")["stage"]
    assert list(dict.fromkeys(own)) == (
        ["warm-up", "build", "states", "schedule", "starts", "hold", "prices", "batteries", "bound", "check"]
    )


def test_a_fallback_leaves_a_row():
    case = one_pipe(**power_tables()).assign(power_shed_last_resort=True, power_shed_cost=1.0)
    log = pgflex.solve(case).pgflex.log()
    assert log["outcome"][2].startswith("locally_optimal: shedding least")
    assert log["outcome"].str.contains("at that shedding").any()


def test_a_solve_that_fails_tells_the_logger(caplog):
    with caplog.at_level(logging.INFO, "pgflex"), pytest.raises(pgflex.SolveError):
        pgflex.solve(one_pipe().assign(supply_min=200.0))
    assert [each.split(" (")[0].split()[:2] for each in caplog.messages[-2:]] == [
        ["diagnosis:", "found"],
        ["schedule:", "infeasible"],
    ]


def test_a_sweep_and_a_rolling_run_have_the_rows_of_their_parts():
    case = one_pipe(gas_demand=hourly(d=[20] * 3))
    log = pgflex.sweep(case, method=["nlp", "pelp"], workers=0).pgflex.log()
    assert log.query("solver != ''")[["method", "solver"]].values.tolist() == [
        ["nlp", "ipopt"],
        ["pelp", "piqp"],
    ]
    assert (pgflex.rolling(case, "2h", "1h").pgflex.log()["stage"] == "check").sum() == 2


def test_what_was_not_solved_has_no_log():
    for dataset in (one_pipe(), pgflex.replay(pgflex.solve(one_pipe()), "1h", "50km")):
        with pytest.raises(pgflex.CaseError, match="Solve it"):
            dataset.pgflex.log()


@pytest.mark.parametrize("flags", [["--verbose"], []])
def test_verbose_prints_the_rows(tmp_path, capsys, flags):
    pgflex.save_case(one_pipe(), tmp_path / "case.nc")
    with pytest.raises(SystemExit):
        main(["solve", str(tmp_path / "case.nc"), *flags])
    assert ("schedule: locally_optimal: solving nlp (ipopt, " in capsys.readouterr().err) == bool(flags)
    assert not logging.getLogger("pgflex").handlers
