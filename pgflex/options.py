"""Each option of a solve, declared once. The flags, a result's attributes and the docs follow from this."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

from pgflex.case.scenarios import parse_first_stage
from pgflex.case.time import parse_duration
from pgflex.errors import CaseError, require_choice, require_flags, require_number
from pgflex.mesh.space import parse_length

METHODS = ("nlp", "slp", "pelp", "milp", "misocp", "minlp", "pwl")  # each is a module in `methods`
LOCAL = ("nlp", "slp")  # they find physical schedules, and no proof
RELAXED = ("pelp", "milp", "misocp", "pwl")  # their schedules need not obey the friction law
Settings = dict[str, Any]  # checked options by name, and the method's own as "method_options"


@dataclass(frozen=True)
class Option:
    name: str
    stage: Literal["build", "solve"]  # whether it shapes the model
    default: Any
    help: str
    kind: type = str  # on the command line
    choices: Sequence[str] = ()
    check: Callable[[Any], object] | None = None
    recorded: Literal["attribute", "options", ""] = "attribute"  # in a result; "options" is one JSON text
    strongest: str = ""  # a word that a flag may be, beside True and False

    def checked(self, value: Any) -> Any:
        if value is None and self.default is None:
            return None
        if self.strongest and isinstance(value, str):
            if value != self.strongest:
                raise CaseError(f"{self.name} is {value!r}. Give True or False, or {self.strongest!r}.")
        elif self.kind is bool:
            require_flags(**{self.name: value})
        if self.choices:
            require_choice(self.name, value, self.choices)
        if self.check:
            self.check(value)
        return value

    @property
    def text(self) -> str:
        return self.help + (f" One of {', '.join(self.choices)}." if self.choices else "")


def _require_mapping(value: object) -> None:
    if not isinstance(value, Mapping):
        raise CaseError(f"solver_options is {value!r}. Give a dict of the solver's own options.")


def _require_count(value: object) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise CaseError(f"starts is {value!r}. Give a whole number of at least 1.")


_OPTIONS = [
    Option("physics", "build", "dy",
           "The flow is dynamic, dynamic without inertia, or steady.", choices=("dy", "qd", "st")),
    Option("method", "solve", "nlp", "How the friction law is treated.", choices=METHODS),
    Option("dt", "build", None,
           "The step, such as 1h. It must divide the case's step, or be a multiple that divides the horizon. "
           "By default 15min, or the case's step if that is longer or 15min does not fit.",
           check=parse_duration, recorded=""),
    Option("dx", "build", "50km",
           "The longest pipe segment, such as 500m. 'whole' divides no pipe.", check=parse_length),
    Option("initial", "build", "steady",
           "How the pipes start: 'steady', 'warmup', 'periodic', or as in a result, a table or a file."),
    Option("restore", "build", None,
           "The linepack to end with. By default 'total' after a steady start, and otherwise 'segment'.",
           choices=("segment", "total", "none")),
    Option("ramps", "build", False, "Apply the generators' ramp limits.", bool),
    Option("gravity", "build", False, "Apply the nodes' elevations.", bool),
    Option("switch_every", "build", None,
           "How often modes and switchable valves may be chosen anew, such as 6h. By default never.",
           check=lambda value: parse_duration(value, "switch_every"), recorded="options"),
    Option("first_stage", "build", None,
           "What all of the case's scenarios share: supply, commitment, generation, or generation:LABEL.",
           check=parse_first_stage, recorded=""),
    Option("scaling", "build", "auto",
           "How numbers are scaled for the solver: by the case's sizes, or as in the paper.",
           choices=("auto", "per_unit")),
    Option("hold", "solve", False, "Return a schedule whose default replay holds.", bool, recorded="options"),
    Option("certify", "solve", False,
           "Also compute a lower bound on the cost. 'tight' raises it until the gap is met or time is up.",
           bool, recorded="options", strongest="tight"),
    Option("starts", "solve", 1, "Return the best of this many local optima, from different starts.", int,
           check=_require_count, recorded="options"),
    Option("overestimator", "solve", True, "Bound friction from above in milp and misocp.", bool,
           recorded=""),
    Option("solver", "solve", None,
           "ipopt, piqp, highs, scip, or another that linopy finds. By default the best suited.",
           recorded=""),
    Option("solver_options", "solve", None, "The solver's own options.", dict, check=_require_mapping,
           recorded="options"),
    Option("time_limit", "solve", None, "Seconds for the whole solve.", float,
           check=lambda value: require_number("time_limit", value, above=0), recorded=""),
    Option("progress", "solve", None, "Show progress. In Python, by default only in a terminal.", bool,
           recorded=""),
]  # fmt: skip
OPTIONS = {option.name: option for option in _OPTIONS}


def checked(given: Mapping[str, Any]) -> Settings:
    """Every option, as it is among `given` or else at its default."""
    return {name: option.checked(given.get(name, option.default)) for name, option in OPTIONS.items()}


def recorded(settings: Settings, how: str) -> dict[str, Any]:
    return {name: settings[name] for name, option in OPTIONS.items() if option.recorded == how}
