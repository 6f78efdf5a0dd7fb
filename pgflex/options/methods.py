"""A record for each method: what it is, what it promises, and its own options."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from pgflex.constants import DEFAULT_GAP
from pgflex.errors import require_choice, require_number


@dataclass(frozen=True)
class NoOptions:
    pass


@dataclass(frozen=True)
class SlpOptions:
    """The penalty δ on the step, and when to stop."""

    penalty_start: float = 1e-3
    penalty_growth: float = 2.0
    penalty_max: float = 1e3
    penalty_norm: str = "l2"
    tolerance: float | None = None
    max_iterations: int = 60

    def __post_init__(self) -> None:
        require_choice("penalty_norm", self.penalty_norm, ("l2", "l1"))
        require_number("penalty_start", self.penalty_start, above=0)
        require_number("penalty_growth", self.penalty_growth, at_least=1)
        require_number("penalty_max", self.penalty_max, at_least=self.penalty_start)
        require_number("max_iterations", self.max_iterations, at_least=1)
        if self.tolerance is not None:
            require_number("tolerance", self.tolerance, above=0)


@dataclass(frozen=True)
class SearchOptions:
    mip_gap: float = DEFAULT_GAP

    def __post_init__(self) -> None:
        require_number("mip_gap", self.mip_gap, at_least=0)


@dataclass(frozen=True)
class SplitOptions(SearchOptions):
    overestimator: bool = True


@dataclass(frozen=True)
class PwlOptions(SearchOptions):
    grid: int | tuple[int, int] = (8, 2)


@dataclass(frozen=True)
class Method:
    """A treatment of the laws. The module of its name in `methods` has `solve(model, run, options)`."""

    name: str
    kind: Literal["local", "relaxed", "global"]  # a relaxed schedule need not obey the laws
    solvers: tuple[str, ...]  # those of pgflex's own that can take it, the usual one first
    options: NoOptions | SlpOptions | SearchOptions = NoOptions()
    is_integer: bool = False  # it adds binaries of its own
    finds_bound: bool = True  # on the cost of any physical schedule
    partner: str = ""  # the local method that gives a second opinion

    @property
    def is_local(self) -> bool:
        return self.kind == "local"

    @property
    def is_relaxed(self) -> bool:
        return self.kind == "relaxed"

    @property
    def gap(self) -> float:
        """Within which a cost counts as optimal."""
        return self.options.mip_gap if isinstance(self.options, SearchOptions) else DEFAULT_GAP

    def takes(self, option: str) -> bool:
        return option in vars(self.options)

    def given(self, options: Mapping[str, Any]) -> "Method":
        """The same with those of the `options` that are its own."""
        own = {name: value for name, value in options.items() if self.takes(name)}
        return replace(self, options=replace(self.options, **own))


_CONVEX = ("piqp", "ipopt", "highs", "scip")
_METHODS = [
    Method("nlp", "local", ("ipopt", "scip"), finds_bound=False, partner="slp"),
    Method("slp", "local", _CONVEX, SlpOptions(), partner="nlp"),
    Method("pelp", "relaxed", _CONVEX),
    Method("milp", "relaxed", ("highs", "scip"), SplitOptions(), is_integer=True),
    Method("misocp", "relaxed", ("scip",), SplitOptions(), is_integer=True),
    Method("minlp", "global", ("scip",), SearchOptions(), is_integer=True),
    Method("pwl", "relaxed", ("highs", "scip"), PwlOptions(), is_integer=True, finds_bound=False),
]
METHODS = {method.name: method for method in _METHODS}
RELAXED = tuple(name for name, method in METHODS.items() if method.is_relaxed)
