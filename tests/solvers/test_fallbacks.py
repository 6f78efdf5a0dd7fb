"""What stands in for a solver that has no wheel, or that does not load."""

import sys
import tomllib
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import pytest
from conftest import unavailable
from hand_cases import one_pipe
from packaging.requirements import Requirement

import pgflex
from pgflex.solvers import installed

COST = 50 * 3600 * 0.1


@pytest.fixture
def without(monkeypatch):
    def hide(*packages):
        if "cyipopt" in packages and "pounce" not in packages and not find_spec("pounce"):
            unavailable("needs pounce-solver")
        for package in packages:
            monkeypatch.setitem(sys.modules, package, None)
        installed._load.cache_clear()

    yield hide
    installed._load.cache_clear()


@pytest.mark.parametrize(
    ("missing", "method", "solver"),
    [
        (["cyipopt"], "nlp", "pounce"),
        (["piqp"], "pelp", "ipopt"),
        (["piqp"], "slp", "ipopt"),
        (["cyipopt", "piqp"], "slp", "pounce"),
        (["cyipopt", "pounce", "piqp"], "pelp", "highs"),
    ],
)
def test_the_result_names_the_solver_that_stood_in(without, missing, method, solver):
    without(*missing)
    result = pgflex.solve(one_pipe(), method=method, certify=True)
    assert (result.attrs["solver"], result.status.item()) == (solver, "optimal")
    assert [result.cost, result.lower_bound] == pytest.approx([COST] * 2, rel=1e-5)


def test_pounce_takes_ipopts_name_and_options_but_not_its_file(without, tmp_path, monkeypatch, capfd):
    without("cyipopt")
    monkeypatch.chdir(tmp_path)
    for name in ("ipopt.opt", "pounce.opt"):
        (tmp_path / name).write_text("max_iter 0\n")
    result = pgflex.solve(one_pipe(), solver="ipopt", solver_options={"mu_init": 1})
    assert result.cost.item() == pytest.approx(COST, rel=1e-5)
    assert capfd.readouterr() == ("", "")
    for options in ({"max_itr": 5}, {"mu_strategy": "fast"}, {"linear_solver": "ma86"}):
        with pytest.raises(pgflex.CaseError, match=f"POUNCE.*refuses {next(iter(options))}"):
            pgflex.solve(one_pipe(), solver_options=options)


def test_a_missing_solver_that_nothing_can_replace_is_named(without):
    without("cyipopt", "pounce", "piqp")
    with pytest.raises(pgflex.CaseError, match="pip install pounce-solver"):
        pgflex.solve(one_pipe())
    with pytest.raises(pgflex.CaseError, match="'piqp' is not installed.*'highs'"):
        pgflex.solve(one_pipe(), method="pelp", solver="piqp")


def test_every_platform_gets_one_nonlinear_solver():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    needs = [Requirement(line) for line in project["dependencies"] if line.startswith(("cyipopt", "pounce"))]
    machines = ["x86_64", "aarch64", "arm64", "AMD64", "ARM64", "ppc64le"]
    for values in product(["3.11", "3.13", "3.14", "3.15"], ["linux", "darwin", "win32"], machines):
        platform = dict(zip(["python_version", "sys_platform", "platform_machine"], values, strict=True))
        assert sum(need.marker.evaluate(platform) for need in needs) == 1
