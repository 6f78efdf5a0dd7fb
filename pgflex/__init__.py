"""Schedule a power system and a gas network together.

The names in `__all__` and the `pgflex` accessor are the public interface. Submodules are private.
"""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from pgflex import accessor as _accessor  # noqa: F401 (registers Dataset.pgflex)
from pgflex.errors import CaseError, PgflexWarning, SolveError

if TYPE_CHECKING:
    from pgflex.case.combine import couple, with_profiles
    from pgflex.case.synthetic import synthetic_case
    from pgflex.case.tables import from_tables
    from pgflex.io.load import load_case, save_case
    from pgflex.model.scaling import per_unit_bases
    from pgflex.problem import Problem, build, solve
    from pgflex.results.load import load_result
    from pgflex.simulator.replay import replay
    from pgflex.simulator.simulate import simulate
    from pgflex.studies.compare import compare
    from pgflex.studies.flexibility import flexibility
    from pgflex.studies.mesh_study import mesh_study
    from pgflex.studies.rolling import rolling
    from pgflex.studies.store import open_sweep
    from pgflex.studies.sweep import sweep

__version__ = version("pgflex")
__all__ = [
    "CaseError", "PgflexWarning", "Problem", "SolveError", "build", "compare", "couple", "flexibility",
    "from_tables", "load_case", "load_result", "mesh_study", "open_sweep", "per_unit_bases", "replay",
    "rolling", "save_case", "simulate", "solve", "sweep", "synthetic_case", "with_profiles",
]  # fmt: skip

# Imported on first use, so that `import pgflex` loads no solver and no plotting library.
_HOMES = {
    "Problem": "problem",
    "build": "problem",
    "compare": "studies.compare",
    "couple": "case.combine",
    "flexibility": "studies.flexibility",
    "from_tables": "case.tables",
    "load_case": "io.load",
    "load_result": "results.load",
    "mesh_study": "studies.mesh_study",
    "open_sweep": "studies.store",
    "per_unit_bases": "model.scaling",
    "replay": "simulator.replay",
    "rolling": "studies.rolling",
    "save_case": "io.load",
    "simulate": "simulator.simulate",
    "solve": "problem",
    "sweep": "studies.sweep",
    "synthetic_case": "case.synthetic",
    "with_profiles": "case.combine",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pgflex' has no attribute {name!r}")
    return getattr(import_module(f"pgflex.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
