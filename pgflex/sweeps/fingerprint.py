"""Describe a user's function by all that it does and refers to, so that a store notices a change."""

import site
import sys
import sysconfig
from functools import partial
from inspect import isfunction
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), str(Path(__file__).parents[1]))


def fingerprint(thing: Any, seen: dict[int, tuple] | None = None) -> Any:
    """Plain values that are the same in another process. Raises RuntimeError if there are none.

    A user's functions, classes and modules count with all their contents, and a library's only by name.
    """
    seen = {} if seen is None else seen
    if id(thing) in seen:
        return seen[id(thing)][0]
    if isinstance(thing, FunctionType | ModuleType | type | dict | list):
        seen[id(thing)] = f"number {len(seen)}", thing

    def each(*parts: Any) -> list:
        return [fingerprint(part, seen) for part in parts]

    if isinstance(thing, str | bytes | int | float | complex | None):
        return repr(thing)
    if isinstance(thing, list | tuple | set | frozenset):
        return sorted(each(*thing), key=repr) if isinstance(thing, set | frozenset) else each(*thing)
    if isinstance(thing, dict):
        return each(*thing.items())
    if isinstance(thing, partial):
        return each(thing.func, thing.args, thing.keywords)
    if isinstance(thing, MethodType):
        return each(thing.__func__, thing.__self__)
    if isinstance(thing, staticmethod | classmethod | property):
        return each(thing.fget if isinstance(thing, property) else thing.__func__)
    if isinstance(thing, CodeType):
        return each(thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames, thing.co_freevars)
    if hasattr(thing, "__wrapped__") and not isinstance(thing, FunctionType):  # as by functools.cache
        return each(thing.__wrapped__)
    if isinstance(thing, FunctionType) and not thing.__code__.co_filename.startswith(_INSTALLED):
        used = {name: thing.__globals__[name] for name in _names(thing.__code__) if name in thing.__globals__}
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        defaults = thing.__defaults__, thing.__kwdefaults__
        return each(thing.__code__, defaults, cells, used, vars(thing))
    if isinstance(thing, ModuleType):
        return each(_contents(thing)) if _is_users(thing) else thing.__name__
    if isinstance(thing, FunctionType | type):
        if isinstance(thing, type) and _is_users(sys.modules.get(thing.__module__)):
            return each(_contents(thing), thing.__bases__)
        return [thing.__module__, thing.__qualname__, each(getattr(thing, "__wrapped__", None))]
    if hasattr(thing, "__dict__") and _is_users(sys.modules.get(type(thing).__module__)):
        return each(type(thing), vars(thing))
    from dask.base import tokenize

    return tokenize(thing, ensure_deterministic=True)


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))
    return (*code.co_names, *inner)


def _contents(owner: ModuleType | type) -> dict[str, Any]:
    """Without what Python itself keeps there."""
    parts = vars(owner).items()
    return {name: each for name, each in parts if isfunction(each) or not name.startswith(("__", "_abc_"))}


def _is_users(module: ModuleType | None) -> bool:
    if module is None or module.__name__ == "__main__":
        return True
    return not (getattr(module, "__file__", None) or _INSTALLED[0]).startswith(_INSTALLED)
