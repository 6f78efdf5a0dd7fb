"""On a large problem, another process works out the bound while the schedule is found."""

import threading
import time

import pytest
from hand_cases import hourly, one_pipe

import pgflex
from pgflex.methods import bound, nlp
from pgflex.solvers.call import SolverAnswer

piqp = pytest.importorskip("pgflex.solvers.piqp")


@pytest.fixture
def large(monkeypatch):
    """Every program counts as large."""
    monkeypatch.setattr(piqp, "_ENTRIES_IN_PROCESS", 0)


@pytest.fixture(scope="module")
def relaxed():
    return pgflex.solve("small", method="pelp", dt="4h").cost.item()


@pytest.mark.parametrize("options", [{"certify": True}, {"method": "slp"}])
def test_a_bound_that_stops_early_is_just_below_the_optimum_of_pelp(relaxed, large, options):
    result = pgflex.solve("small", dt="4h", **options)
    assert relaxed * (1 - 3e-5) <= result.lower_bound.item() <= relaxed
    assert result.status.item() == "locally_optimal"


def test_the_bound_is_under_way_before_nlp_starts(large, monkeypatch):
    events, exchange, solve = [], piqp._exchange, nlp.solve
    monkeypatch.setattr(piqp, "_exchange", lambda *a: events.append("bound") or exchange(*a))
    monkeypatch.setattr(nlp, "solve", lambda *a: events.append("nlp") or solve(*a))
    result = pgflex.solve(one_pipe(gas_demand=hourly(d=[40, 20])), certify=True)
    assert events == ["bound", "nlp"]
    assert 0 < result.lower_bound.item() <= result.cost.item()


def test_a_bound_that_fails_there_is_worked_out_afterwards(relaxed, large, monkeypatch):
    monkeypatch.setattr(bound, "run_solver", lambda *_: SolverAnswer("failed", "PIQP's process died"))
    assert pgflex.solve("small", dt="4h", certify=True).lower_bound.item() == pytest.approx(relaxed, rel=1e-6)


def test_ctrl_c_in_nlp_stops_the_bound(large, monkeypatch):
    processes = []

    def endless(process, arguments, call):
        processes.append(process)
        call.report("under way")
        while process.poll() is None:
            time.sleep(0.01)
        raise EOFError

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(piqp, "_exchange", endless)
    monkeypatch.setattr(nlp, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pgflex.solve("small", dt="4h", certify=True)
    assert [process.poll() is None for process in processes] == [False]
    assert not [each for each in threading.enumerate() if each.name.startswith("pgflex bound")]
