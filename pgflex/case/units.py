"""Units that input may come in, and their conversion to the schema's."""

import re
import unicodedata
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from pgflex.case.schema import FIELDS
from pgflex.constants import ATMOSPHERE

ROW_UNITS = "row_units"  # the attribute of an unchecked variable whose rows each have their own unit
# Each family gives the size of its units in a common measure.
_FAMILIES: list[dict[str, float]] = [
    {"bar": 1, "bara": 1, "barg": 1, "mbar": 1e-3, "Pa": 1e-5, "hPa": 1e-3, "kPa": 1e-2, "MPa": 10,
     "atm": ATMOSPHERE, "psi": 0.0689475729, "psia": 0.0689475729, "psig": 0.0689475729, "mbara": 1e-3,
     "mbarg": 1e-3, "kPag": 1e-2, "MPag": 10},
    {"m": 1, "meter": 1, "metre": 1, "meters": 1, "metres": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3,
     "in": 0.0254, "ft": 0.3048, "mi": 1609.344, "µm": 1e-6, "um": 1e-6},
    {"MW": 1, "MVA": 1, "W": 1e-6, "kW": 1e-3, "GW": 1e3},
    {"MWh": 1, "Wh": 1e-6, "kWh": 1e-3, "GWh": 1e3},
    {"MW/h": 1, "MW/min": 60},
    {"kg/s": 1, "kg s-1": 1, "kg/h": 1 / 3600, "t/h": 1 / 3.6},
    {"kg/s/h": 1, "kg/s/min": 60},
    {"kg": 1, "t": 1e3, "kt": 1e6},
    {"m/s": 1, "m s-1": 1},
    {"MJ/kg": 1, "kWh/kg": 3.6},
    {"degree": 1, "degrees": 1, "deg": 1, "°": 1, "degrees_north": 1, "degrees_east": 1, "rad": 180 / np.pi},
    {"currency/kg": 1, "currency/t": 1e-3},
    {"currency/MWh": 1, "currency/kWh": 1e3},
    {"currency/MW/year": 1, "currency/kW/year": 1e3},
    {"currency/MWh/year": 1, "currency/kWh/year": 1e3},
    {"currency/kg/year": 1, "currency/t/year": 1e-3},
    {"t/MWh": 1, "kg/MWh": 1e-3},
    {"m³/s": 1, "m_cube_per_s": 1, "m_cube_per_hour": 1 / 3600, "1000m_cube_per_hour": 1 / 3.6},
    {"kg/m³": 1, "kg/Nm³": 1, "kg_per_m_cube": 1},
    {"kg/kmol": 1, "g/mol": 1, "kg_per_kmol": 1},
    {"MJ/m³": 1, "MJ_per_m_cube": 1},
    {"K": 1, "°C": 1, "degC": 1, "Celsius": 1, "°F": 1 / 1.8, "degF": 1 / 1.8, "Fahrenheit": 1 / 1.8},
    {"1": 1, "-": 1, "pu": 1, "p.u.": 1, "dimensionless": 1, "%": 0.01, "percent": 0.01, "mol%": 0.01,
     "vol%": 0.01, "mol/mol": 1},
]  # fmt: skip
# In the common measure.
_ZEROS = dict.fromkeys(("barg", "mbarg", "psig", "kpag", "mpag"), ATMOSPHERE)
_ZEROS |= dict.fromkeys(("°c", "degc", "celsius"), 273.15)
_ZEROS |= dict.fromkeys(("°f", "degf", "fahrenheit"), 459.67 / 1.8)
_CURRENCIES = ("eur", "usd", "gbp", "dkk", "chf", "€", "$", "£")


class TradeUnit(NamedTuple):
    """A unit of gas by energy or volume: a number, times powers of three of the gas's properties."""

    size: float
    heat: int = 0  # of the lower heating value
    density: int = 0  # of the normal density
    ratio: int = 0  # of the higher heating value over the lower one

    def scaled(self, factor: float, power: int = 1) -> "TradeUnit":
        return TradeUnit(
            factor * self.size**power, *(power * each for each in (self.heat, self.density, self.ratio))
        )


_MMBTU = 1055.05585262  # MJ
_MEGAJOULES = {"kWh": 3.6, "MWh": 3.6e3, "GWh": 3.6e6, "TWh": 3.6e9, "MJ": 1, "GJ": 1e3, "TJ": 1e6,
               "MMBtu": _MMBTU, "Dth": _MMBTU, "therm": _MMBTU / 10}  # fmt: skip
_SECONDS = {"s": 1, "h": 3600, "d": 86400, "day": 86400}
# By the higher heating value. `trade_unit` takes the ratio out where the lower one is meant.
_AMOUNTS = {name: TradeUnit(size, heat=-1, ratio=-1) for name, size in _MEGAJOULES.items()}
_AMOUNTS |= {
    f"{count}Nm³": TradeUnit(size, density=1) for count, size in (("", 1), ("1000 ", 1e3), ("million ", 1e6))
}
_TRADE = {
    "kg/s": {f"{prefix}W": _AMOUNTS[f"{prefix}Wh"].scaled(1 / 3600) for prefix in "kMG"}
    | {f"{name}/{time}": unit.scaled(1 / seconds) for name, unit in _AMOUNTS.items()
       for time, seconds in _SECONDS.items()},
    "kg/s/h": {f"{prefix}W/h": _AMOUNTS[f"{prefix}Wh"].scaled(1 / 3600) for prefix in "kMG"},
    "kg": _AMOUNTS,
    "currency/kg": {f"currency/{name}": unit.scaled(1, -1) for name, unit in _AMOUNTS.items()},
    "currency/kg/(kg/s)": {"currency/MWh/MW": _AMOUNTS["MWh"].scaled(3600, -2)},
    "kg/s/MW": {f"{name}/MWh": unit.scaled(1 / 3600) for name, unit in _AMOUNTS.items()},
    "MJ/kg": {f"{name}/{per}": TradeUnit(_MEGAJOULES[name], density=power, ratio=-1)
              for name in ("MJ", "kWh") for per, power in (("kg", 0), ("Nm³", -1))},
}  # fmt: skip
_TRADE_EXAMPLES = {
    "kg/s": "MW, GWh/d, MW HHV or Nm³/h",
    "kg": "MWh, GWh HHV or Nm³",
    "currency/kg": "EUR/MWh, USD/MMBtu HHV or EUR/Nm³",
    "MJ/kg": "kWh/Nm³ or MJ/kg HHV",
}
_HEATING_VALUE = re.compile(r"(.+?)[_,]?\(?(?:(hhv|gcv|gross)|lhv|ncv|net)\)?")


def trade_unit(unit: str, target: str) -> TradeUnit | None:
    """Express `unit` in `target` if that depends on the gas, else None. Unmarked energy is the lower kind."""
    marked = _HEATING_VALUE.fullmatch(_spelled(unit))
    found = _spelled_trade(target).get(marked[1] if marked else _spelled(unit))
    if found is None or (not marked and not found.heat and not found.density):
        return None
    return found if marked and marked[2] else found._replace(ratio=0)


def is_usually_gross(unit: str) -> bool:
    """Tell whether a unit is one that the trade counts by the higher heating value, and has no mark."""
    return bool(re.search("mmbtu|dth|therm", _spelled(unit))) and not _HEATING_VALUE.fullmatch(_spelled(unit))


@cache
def _spelled_trade(target: str) -> dict[str, TradeUnit]:
    return {_spelled(name): unit for name, unit in _TRADE.get(target, {}).items()}


def trade_hint(target: str) -> str:
    """Return a sentence on the units of the gas trade that convert to `target`, if any do."""
    return f" Or give it as in {_TRADE_EXAMPLES[target]}." if target in _TRADE_EXAMPLES else ""


def accepted_units(target: str) -> dict[str, float]:
    """Return the units that convert to `target`, with their sizes."""
    return next((family for family in _FAMILIES if target in family), {target: 1.0})


def is_unit(text: str) -> bool:
    """Tell whether `text` is a unit that some variable accepts."""
    known = [*(unit for family in _FAMILIES for unit in family), *(field.unit for field in FIELDS.values())]
    return _spelled(text) in map(_spelled, known) or any(trade_unit(text, target) for target in _TRADE)


@lru_cache(maxsize=1024)
def _spelled(unit: str) -> str:
    """One spelling of "Nm³ / h" and "nm^3/h", or of "bar(g)" and "barg"."""
    unit = re.sub(r"[\s^]", "", unicodedata.normalize("NFKC", unit).lower())
    unit = re.sub(r"\(([ag])\)$", r"\1", unit)
    for currency in _CURRENCIES:
        unit = unit.replace(currency, "currency")
    return unit


def convert(values: np.ndarray, unit: str, target: str, is_difference: bool = False) -> np.ndarray:
    """Express `values`, given in `unit`, in `target`. Raises KeyError for a unit that does not convert."""
    unit = _spelled(unit)
    if unit in (_spelled(target), ""):
        return values
    sizes = {_spelled(name): size for name, size in accepted_units(target).items()}
    zero = 0.0 if is_difference else _ZEROS.get(unit, 0.0)
    return (values * sizes[unit] + zero) / sizes[_spelled(target)]
