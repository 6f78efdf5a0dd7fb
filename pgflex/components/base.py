"""What a component declares."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import inf, nan
from typing import Any, Literal

from pgflex.components.builder import Builder, Case

CURVE_POINT = "curve_point"
PRESSURES, DIAMETERS, SHARES = (0, 1000), (0.005, 5), (0, 1)  # the plausible ones


@dataclass(frozen=True)
class Field:
    """One variable of a case."""

    name: str
    unit: str
    default: float | bool | str | None  # None: required. NaN or "": may be left empty
    meaning: str
    time: Literal["never", "optional", "always"] = "never"
    refers: str | None = None  # the table whose labels it holds
    sign: Literal["any", "positive", "non-negative"] = "non-negative"
    plausible: tuple[float, float] = (-inf, inf)  # beyond this the unit must be wrong
    at_most: str | None = None  # another field that it may not exceed
    unless: str | None = None  # a flag that lets it exceed that field, where that is not negative
    curve: bool = False  # has the dimension `curve_point`
    otherwise: str | None = None  # the field that names its place where it is empty
    table: str | None = None  # its dimension, which its component sets; None for a single number
    is_difference: bool = False  # of pressures, and so the same whether gauge or absolute
    choices: tuple[str, ...] = ()  # the words that it may hold, one or several joined by "|"
    # A case has it only if given, so that older cases and programs that use its name stay as they are.
    sparse: bool = False
    at_end: bool = False  # holds at the end of its step, so a longer step takes its last value, not a mean

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions that it always has."""
        names = ("time" if self.time == "always" else None, self.table, CURVE_POINT if self.curve else None)
        return tuple(name for name in names if name)

    @property
    def is_flag(self) -> bool:
        return isinstance(self.default, bool)

    @property
    def is_text(self) -> bool:
        return bool(self.refers) or isinstance(self.default, str)

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.unit, "long_name": self.meaning}


@dataclass(frozen=True)
class Variable:
    """One variable of a result, by default over time and its component's table."""

    name: str
    unit: str
    meaning: str
    dims: tuple[str, ...] = ()
    carried_to: str | None = None  # of a store's level: the field that its last value becomes at a seam
    final: str | None = None  # the field that its last value must reach; where empty, the carried one
    # For a name that came after the first release. A program may use it, unless the case has one of these.
    needed_by: tuple[str, ...] | None = None
    is_text: bool = False
    capacity: str | None = None  # the field against which the statistics measure the component's use
    grows: tuple[str, str] = ("", "")  # its lower and upper limit, if a plan can move them. "-" negates

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.unit, "long_name": self.meaning}


@dataclass(frozen=True)
class Rule:
    """Two fields that `clash`, and what to say of the first."""

    name: str
    other: str
    clash: Callable[[Any, Any], Any]
    complaint: str


@dataclass(frozen=True)
class Size:
    """A capacity on top of what is there. Without a `unit`, it is a candidate that is built whole or not.

    `growth` says by limit how far that grows for each unit built, unless the case says otherwise: a number,
    another limit whose growth it shares, or a function of the limit itself.
    """

    table: str
    unit: str = "1"
    growth: Mapping[str, float | str | Callable] = dataclasses.field(default_factory=dict)
    part: str = ""  # of a table that has a second size

    @property
    def name(self) -> str:
        return f"{self.table}_{self.part}" if self.part else self.table

    @property
    def is_whole(self) -> bool:
        return self.unit == "1"

    @property
    def is_adjustable(self) -> bool:
        """Whether a case may say how its limits grow."""
        return not self.part

    @cached_property
    def fields(self) -> list[Field]:
        own, name, unit = partial(Field, sparse=True, sign="any", table=self.table), self.name, self.unit
        if self.is_whole:
            return [
                own(f"{name}_build_cost", "currency/year", nan, "cost of building it; if empty, it is there"),
                own(f"{name}_built", "1", nan, "1 if a plan builds it", plausible=(0, 1)),
            ]
        meaning = "growth of {} for each {} built; if empty, the usual one".format
        return [
            own(f"{name}_build_cost", f"currency/{unit}/year", nan, "cost of more; if empty, none is built"),
            own(
                f"{name}_build_min",
                unit,
                0.0,
                "least to build; below 0, that much may be given up",
                at_most=f"{name}_build_max",
            ),
            own(f"{name}_build_max", unit, inf, "most to build"),
            own(f"{name}_built", unit, nan, "what a plan builds, which the limits beside it include"),
            *(
                own(f"{limit}_per_built", "1", nan, meaning(limit, unit), time="optional")
                for limit in (self.growth if self.is_adjustable else ())
            ),
        ]


@dataclass
class Component:
    table: str
    network: Literal["gas", "power", "both"]
    fields: Sequence[Field]
    variables: Sequence[Variable]
    equations: Callable[[Builder, Case], None]
    rules: Sequence[Rule] = ()
    symbol: Literal["", "triangle", "ring", "dashed"] = ""  # on the map
    sizes: Sequence[Size] = ()
    since: int = 1  # the format in which it came. Before that, a program could use its names

    def __post_init__(self) -> None:
        self.fields = [replace(field, table=self.table) for field in self.fields]
        self.fields += [field for size in self.sizes for field in size.fields]
        self.variables = [replace(each, dims=each.dims or ("time", self.table)) for each in self.variables]
        self.joins = self.fields[0].refers if self.fields[0].name == f"{self.table}_from" else None
        if self.joins:
            start, end = f"{self.table}_from", f"{self.table}_to"
            complaint = f"the same as {start}. Join two different places."
            self.rules = [*self.rules, Rule(end, start, lambda a, b: (a == b) & (a != ""), complaint)]


def place(name: str, refers: str, meaning: str, default: str | None = None, **more: Any) -> Field:
    return Field(name, "1", default, meaning, refers=refers, **more)


def in_service(table: str) -> Field:
    return Field(f"{table}_in_service", "1", True, "whether it is in service", time="optional", sparse=True)


def ends(table: str, refers: str = "node") -> list[Field]:
    return [
        place(f"{table}_from", refers, f"{refers} at which positive flow enters"),
        place(f"{table}_to", refers, f"{refers} at which positive flow leaves"),
    ]
