"""Wind, solar and other variable power, which may be curtailed."""

from typing import Any

from pgflex.components.base import Component, Field, Size, Variable, in_service, place
from pgflex.components.builder import Builder, Case
from pgflex.constants import MOST_POWER

KINDS = ("wind", "solar", "hydro", "other")
FIELDS = [
    place("wind_farm_bus", "bus", "bus that it feeds"),
    Field("wind_available", "MW", None, "available wind power", time="always", plausible=(0, MOST_POWER)),
    in_service("wind_farm"),
    Field("wind_farm_kind", "1", "wind", "what drives it, for summaries and plots", choices=KINDS,
          sparse=True),
    Field("wind_farm_carrier", "1", "", "its carrier in PyPSA; only for selecting", sparse=True),
    Field("wind_cost", "currency/MWh", 0.0, "cost of the power used", time="optional", sign="any",
          sparse=True),
]  # fmt: skip
VARIABLES = [
    Variable("wind", "MW", "wind power used", capacity="wind_available", grows=("", "wind_available"))
]


def equations(m: Builder, case: Case) -> None:
    """Wind power p^W up to what is available (B.2b)."""
    used = m.variable("wind", upper=case.wind_available)
    m.rating("wind", "wind_available")
    m.power.inject(used, at="wind_farm_bus")
    m.pay(m.hours * case.wind_cost * used)


def _share_of_peak(available: Any) -> Any:
    """A farm's size is taken to be its highest availability."""
    peak = available.max(set(available.dims) - {"wind_farm"})
    return available / peak.where(peak > 0, 1)


SIZES = [Size("wind_farm", "MW", {"wind_available": _share_of_peak})]
COMPONENT = Component("wind_farm", "power", FIELDS, VARIABLES, equations, sizes=SIZES)
