"""Hand options to Ipopt or POUNCE, and check a user's against what that solver says of them."""

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pgflex.errors import CaseError, suggest
from pgflex.solvers.installed import ipopt_package, real_name

# With no name for its option file, Ipopt does not read the ipopt.opt that it may find in the folder.
QUIET = {"print_level": 0, "sb": "yes", "option_file_name": ""}
_NOT_IN_POUNCE = ("mumps_", "bound_mult_init_method", "fast_step_computation")
_INVALID_OPTION = -12  # among the return codes
_LEAST_PUSH = 1e-12  # a smaller one can round to nothing


def _blank_problem(options: Mapping[str, Any]) -> Any:
    class Nothing:
        objective = staticmethod(lambda x: 0.0)
        gradient = staticmethod(np.zeros_like)

    problem = ipopt_package().Problem(1, 0, Nothing())
    set_options(problem, {**QUIET, **options})
    return problem


def set_options(problem: Any, options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        problem.add_option(name, value)


def supported(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of pgflex's own settings that the installed solver has."""
    lacking = _NOT_IN_POUNCE if real_name("ipopt") == "pounce" else ()
    return {name: value for name, value in options.items() if not name.startswith(lacking)}


def check_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with the types that the solver wants. An unknown name or a bad value is refused."""
    if real_name("ipopt") == "pounce":
        return {name: _for_pounce(name, value) for name, value in options.items()}
    manual = _manual()
    return {name: _for_ipopt(name, value, manual) for name, value in options.items()}


def _for_ipopt(name: str, value: Any, manual: Mapping[str, str]) -> Any:
    if name not in manual:
        raise CaseError(f"Ipopt has no option {name!r}. {suggest(name, manual)}")
    checked = float(value) if type(value) is int and "this real option" in manual[name] else value
    try:
        _blank_problem({name: checked})
    except TypeError:
        allowed = re.search(r"The valid range.*|Possible values.*", manual[name], re.DOTALL)
        advice = " ".join(re.sub("<[a-z/]+>", "", allowed[0]).split())[:300] if allowed else ""
        raise CaseError(f"Ipopt's option {name} cannot be {value!r}. {advice}") from None
    if name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac") and value < _LEAST_PUSH:
        raise CaseError(f"Ipopt can crash with {name} at {value!r}. Give at least {_LEAST_PUSH:g}.")
    return checked


def _for_pounce(name: str, value: Any) -> Any:
    """POUNCE lists no options, and judges them only when it solves."""
    for checked in (value, float(value)) if type(value) is int else (value,):
        try:
            _, info = _blank_problem({"max_iter": 0, name: checked}).solve(np.zeros(1))
        except (RuntimeError, TypeError, ValueError) as error:
            reason = str(error).rpartition("Exception message: ")[2].strip()
            continue
        if info["status"] != _INVALID_OPTION:
            return checked
        reason = "It is not implemented."
    raise CaseError(
        f"POUNCE, which stands in for Ipopt here, refuses {name}={value!r}. {reason} Change or remove it."
    )


def _manual() -> dict[str, str]:
    """What the installed Ipopt says of each of its options."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "options.txt")
        listing = {"print_options_documentation": "yes", "print_options_mode": "doxygen"}
        to_file = {"output_file": str(path), "file_print_level": 5, "print_advanced_options": "yes"}
        problem = _blank_problem(listing | to_file)
        problem.solve([0.0])
        problem.close()
        parts = re.split(r"\\anchor OPT_(\w+)", path.read_text())
    return dict(zip(parts[1::2], parts[2::2], strict=True))
