"""Each option of a solve, declared once. The flags, a result's attributes and the docs follow from this."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from numbers import Integral
from textwrap import shorten
from typing import Any, Literal, Self

from pgflex.case.scenarios import parse_first_stage
from pgflex.case.time import Duration, parse_duration
from pgflex.errors import CaseError, require_choice, require_flags, require_number, suggest
from pgflex.mesh.initial import Initial
from pgflex.mesh.space import parse_length
from pgflex.options.methods import METHODS, Method


@dataclass(frozen=True)
class Option:
    default: Any
    help: str
    kind: type = str  # on the command line
    choices: Sequence[str] = ()
    check: Callable[[Any], object] | None = None
    recorded: Literal["attribute", "options", ""] = "attribute"  # in a result; "options" is one JSON text
    strongest: str = ""  # a word that a flag may be, beside True and False

    def require(self, name: str, value: Any) -> None:
        if value is None and self.default is None:
            return
        if self.strongest and isinstance(value, str):
            if value != self.strongest:
                raise CaseError(f"{name} is {value!r}. Give True or False, or {self.strongest!r}.")
        elif self.kind is bool:
            require_flags(**{name: value})
        if self.choices:
            require_choice(name, value, self.choices)
        if self.check:
            self.check(value)

    @property
    def text(self) -> str:
        return self.help + (f" One of {', '.join(self.choices)}." if self.choices else "")


def _option(default: Any, *more: Any, **named: Any) -> Any:
    return field(default=default, metadata={"option": Option(default, *more, **named)})


def _require_mapping(value: object) -> None:
    if not isinstance(value, Mapping):
        raise CaseError(f"solver_options is {value!r}. Give a dict of the solver's own options.")


def _require_count(value: object) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise CaseError(f"starts is {value!r}. Give a whole number of at least 1.")


@dataclass(frozen=True)
class _Checked:
    def __post_init__(self) -> None:
        for each in fields(self):
            each.metadata["option"].require(each.name, getattr(self, each.name))

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> Self:
        return cls(**{each.name: given[each.name] for each in fields(cls) if each.name in given})


# fmt: off
@dataclass(frozen=True)
class ModelOptions(_Checked):
    """What shapes the model."""

    physics: str = _option(
        "dy", "The flow is dynamic, dynamic without inertia, or steady.", choices=("dy", "qd", "st"))
    dt: Duration | None = _option(
        None, "The step, such as 1h. It must divide the case's step, or be a multiple that divides the "
        "horizon. By default 15min, or the case's step if that is longer or 15min does not fit.",
        check=parse_duration, recorded="")
    dx: str = _option(
        "50km", "The longest pipe segment, such as 500m. 'whole' divides no pipe.", check=parse_length)
    initial: Initial = _option(
        "steady",
        "How the pipes start: 'steady', 'warmup', 'periodic', or as in a result, a table or a file.")
    restore: str | None = _option(
        None, "The linepack to end with. By default 'total' after a steady start, and otherwise 'segment'.",
        choices=("segment", "total", "none"))
    ramps: bool = _option(False, "Apply the generators' ramp limits.", bool)
    gravity: bool = _option(False, "Apply the nodes' elevations.", bool)
    switch_every: Duration | None = _option(
        None, "How often modes and switchable valves may be chosen anew, such as 6h. By default never.",
        check=lambda value: parse_duration(value, "switch_every"), recorded="options")
    first_stage: Sequence[str] | Mapping[str, Any] | None = _option(
        None, "What all of the case's scenarios share: supply, commitment, generation, or generation:LABEL.",
        check=parse_first_stage, recorded="")
    scaling: str = _option(
        "auto", "How numbers are scaled for the solver: by the case's sizes, or as in the paper.",
        choices=("auto", "per_unit"))
    track_hydrogen: bool = _option(
        False, "Follow hydrogen through the network, within hydrogen_max.", bool, recorded="options")


@dataclass(frozen=True)
class StageOptions(_Checked):
    """Which method runs, and which stages follow it."""

    method: str = _option("nlp", "How the friction law is treated.", choices=tuple(METHODS))
    hold: bool = _option(False, "Return a schedule whose default replay holds.", bool, recorded="options")
    certify: bool | str = _option(
        False, "Also compute a lower bound on the cost. 'tight' raises it until the gap is met or time "
        "is up.", bool, recorded="options", strongest="tight")
    starts: int = _option(
        1, "Return the best of this many local optima, from different starts.", int,
        check=_require_count, recorded="options")
    overestimator: bool = _option(True, "Bound friction from above in milp and misocp.", bool, recorded="")


@dataclass(frozen=True)
class SolverOptions(_Checked):
    """What every call of a solver is given."""

    solver: str | None = _option(
        None, "ipopt, piqp, highs, scip, or another that linopy finds. By default the best suited.",
        recorded="")
    solver_options: Mapping[str, Any] | None = _option(
        None, "The solver's own options.", dict, check=_require_mapping, recorded="options")
    time_limit: float | None = _option(
        None, "Seconds for the whole solve.", float,
        check=lambda value: require_number("time_limit", value, above=0), recorded="")
    progress: bool | None = _option(
        None, "Show progress. In Python, by default only in a terminal.", bool, recorded="")
# fmt: on


OPTIONS: dict[str, Option] = {
    each.name: each.metadata["option"]
    for record in (ModelOptions, StageOptions, SolverOptions)
    for each in fields(record)
}


@dataclass(frozen=True)
class Options:
    """All options of a solve. `own` holds those that the user gave for the method."""

    model: ModelOptions = ModelOptions()
    stages: StageOptions = StageOptions()
    solver: SolverOptions = SolverOptions()
    own: Mapping[str, Any] = field(default_factory=dict)
    customise: Callable[[Any], object] | None = None

    def __post_init__(self) -> None:
        if self.customise is not None and not callable(self.customise):
            raise CaseError(f"customise is {self.customise!r}. Give a function that takes the problem.")
        method = self.method
        for option in (each for each in self.own if not method.takes(each)):
            if owners := ", ".join(name for name, each in METHODS.items() if each.takes(option)):
                raise CaseError(f"{option} is an option of {owners}, not of {method.name}. Leave it out.")
            known = [*vars(method.options), *OPTIONS, "customise"]
            raise CaseError(f"Unknown option {option!r}. {suggest(option, known)}")

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """From the keyword arguments of `pgflex.solve`."""
        own = {name: value for name, value in given.items() if name not in OPTIONS}
        customise = own.pop("customise", None)
        return cls(
            ModelOptions.among(given), StageOptions.among(given), SolverOptions.among(given), own, customise
        )

    @property
    def method(self) -> Method:
        return METHODS[self.stages.method].given({**self.own, "overestimator": self.stages.overestimator})

    def require_fit(self) -> None:
        """Refuse a stage that the method cannot serve."""
        method, name = self.method, self.stages.method
        if self.stages.hold and not method.is_local:
            reason = (
                "it misses the friction law" if method.is_relaxed else "each round would be a global search"
            )
            raise CaseError(f"hold=True cannot use {name}, since {reason}. Use nlp or slp.")
        if self.stages.starts > 1 and not method.is_local:
            raise CaseError(f"starts is for nlp and slp, since {name} has no local optima. Leave it out.")
        if self.model.track_hydrogen and not method.is_local:
            raise CaseError(
                f"track_hydrogen cannot use {name}, which has no form of the mixing law. Use nlp or slp, "
                "with certify=True for a bound."
            )
        if self.model.first_stage is not None and method.is_integer:
            raise CaseError(
                f"first_stage cannot use {name}, whose search grows with each scenario. Use nlp, slp or pelp."
            )


def function_name(function: Any) -> str:
    """A short text for a user's function, with the arguments of a partial one."""
    if not isinstance(function, partial):
        return getattr(function, "__name__", type(function).__name__)
    given = [*map(str, function.args), *(f"{name}={value}" for name, value in function.keywords.items())]
    return f"{function_name(function.func)}({', '.join(shorten(each, 40) for each in given)})"
