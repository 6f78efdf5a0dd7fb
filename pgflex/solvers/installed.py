"""The solvers that lack wheels for some platforms, and what stands in for them."""

import os
from functools import cache
from importlib import import_module
from types import ModuleType


@cache
def _load(package: str) -> ModuleType | None:
    # POUNCE reads this once, at import. Without it, it prints advice about attempts that pgflex retries.
    if hushed := package == "pounce" and "RUST_LOG" not in os.environ:
        os.environ["RUST_LOG"] = "error"
    try:
        return import_module(package)
    except (ImportError, OSError):  # also where the package is there, but its library does not load
        return None
    finally:
        if hushed:
            del os.environ["RUST_LOG"]


def ipopt_package() -> ModuleType:
    """cyipopt, or else POUNCE: a port of Ipopt with the same interface and options."""
    package = _load("cyipopt") or _load("pounce")
    assert package is not None, "only an installed solver is chosen"
    return package


def is_installed(solver: str) -> bool:
    if solver == "ipopt":
        return bool(_load("cyipopt") or _load("pounce"))
    return solver != "piqp" or bool(_load("piqp"))


def real_name(solver: str) -> str:
    """The solver that runs under this name."""
    return "pounce" if solver == "ipopt" and not _load("cyipopt") else solver
