"""One module for each treatment of the friction law.

Each has `solve(problem, run, *, options...)`, which leaves `model` as it was.
"""

import inspect
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from pgflex.errors import CaseError, require_choice, suggest
from pgflex.options import METHODS, OPTIONS


def method_named(name: str) -> Callable:
    require_choice("method", name, METHODS)
    return import_module(f"pgflex.methods.{name}").solve


def options_of(name: str) -> list[str]:
    """The options that belong to one method."""
    parameters = inspect.signature(method_named(name)).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


def check_options(name: str, options: Mapping[str, Any]) -> None:
    """Refuse an option that is not the method's own."""
    for option in set(options) - set(options_of(name)):
        if owners := [method for method in METHODS if option in options_of(method)]:
            raise CaseError(f"{option} is an option of {', '.join(owners)}, not of {name}. Leave it out.")
        raise CaseError(f"Unknown option {option!r}. {suggest(option, [*options_of(name), *OPTIONS])}")


def options_for(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """`options` without those that belong only to other methods."""
    foreign = {option for method in METHODS for option in options_of(method)} - set(options_of(name))
    return {option: value for option, value in options.items() if option not in foreign}


def require_two_stage(name: str) -> None:
    if name not in ("nlp", "slp", "pelp"):
        raise CaseError(
            f"first_stage cannot use {name}, whose search grows with each scenario. Use nlp, slp or pelp."
        )
