"""Check options against what the installed Ipopt says of them."""

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cyipopt
import numpy as np

from pgflex.errors import CaseError, suggest


def _blank_problem() -> cyipopt.Problem:
    class Nothing:
        objective = staticmethod(lambda x: 0.0)
        gradient = staticmethod(np.zeros_like)

    return cyipopt.Problem(1, 0, Nothing())


def set_options(problem: cyipopt.Problem, options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        problem.add_option(name, value)


def check_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with the types that Ipopt wants. An unknown name or a bad value is refused."""
    manual = _manual()
    checked = {}
    for name, value in options.items():
        if name not in manual:
            raise CaseError(f"Ipopt has no option {name!r}. {suggest(name, manual)}")
        checked[name] = float(value) if type(value) is int and "this real option" in manual[name] else value
        try:
            set_options(_blank_problem(), {name: checked[name]})
        except TypeError:
            allowed = re.search(r"The valid range.*|Possible values.*", manual[name], re.DOTALL)
            advice = " ".join(re.sub("<[a-z/]+>", "", allowed[0]).split())[:300] if allowed else ""
            raise CaseError(f"Ipopt's option {name} cannot be {value!r}. {advice}") from None
    return checked


def _manual() -> dict[str, str]:
    """What the installed Ipopt says of each of its options."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "options.txt")
        problem = _blank_problem()
        listing = {"print_options_documentation": "yes", "print_options_mode": "doxygen"}
        to_file = {"output_file": str(path), "file_print_level": 5, "print_advanced_options": "yes"}
        set_options(problem, {"print_level": 0, "sb": "yes"} | listing | to_file)
        problem.solve([0.0])
        problem.close()
        parts = re.split(r"\\anchor OPT_(\w+)", path.read_text())
    return dict(zip(parts[1::2], parts[2::2], strict=True))
