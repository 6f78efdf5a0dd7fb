"""The errors and the warning that pgflex raises."""

from collections.abc import Iterable
from difflib import get_close_matches
from math import inf
from numbers import Real
from sys import float_info
from typing import Any

import pandas as pd


class CaseError(ValueError):
    """The error for bad input. `problems` holds one message for each problem found."""

    def __init__(self, problems: str | Iterable[str]) -> None:
        self.problems = [problems] if isinstance(problems, str) else list(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "\n  - ".join([f"{len(self.problems)} problems:", *self.problems])


class SolveError(RuntimeError):
    """The error for a run that ended without a valid schedule.

    `status` is "infeasible" where it is proven that none exists, and "failed" where the solver gave up.
    `conflicts` is a table of the limits that stand in the way, if any were found.
    `finished` is the part of a rolling run before the window that failed, if there is one.
    """

    finished: Any = None

    def __init__(self, message: str, status: str = "failed", conflicts: pd.DataFrame | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.conflicts = conflicts


class PgflexWarning(UserWarning):
    """The warning that something was assumed, left out or could not be confirmed."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them."""
    choices = [str(choice) for choice in choices]
    if len(choices) > 12 and (near := get_close_matches(str(word), choices, n=3)):
        return f"Did you mean {' or '.join(map(repr, near))}?"
    more = ", ..." if len(choices) > 12 else ""
    return f"Choose from {', '.join(map(repr, choices[:12]))}{more}."


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a `value` of the argument `name` that is not among `choices`."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise CaseError(f"Unknown {name} {value!r}. {suggest(value, choices)}")


def require_number(name: str, value: object, *, above: float = -inf, at_least: float = -inf) -> None:
    """Refuse a `value` of the argument `name` that is not a finite number in range."""
    is_number = isinstance(value, Real) and not isinstance(value, bool) and abs(value) <= float_info.max  # type: ignore[operator]
    if not (is_number and above < float(value) >= at_least):  # type: ignore[arg-type]
        limit = (
            f" above {above:g}" if above > -inf else f" of at least {at_least:g}" if at_least > -inf else ""
        )
        raise CaseError(f"{name} is {value!r}. Give a number{limit}.")


def require_flags(**flags: object) -> None:
    """Refuse anything but True or False, since "no" would count as true."""
    for name, value in flags.items():
        if value not in (True, False):
            raise CaseError(f"{name} is {value!r}. Give True or False.")
