"""Units that input may come in, and their conversion to the schema's."""

import numpy as np

from pgflex.case.schema import FIELDS
from pgflex.constants import ATMOSPHERE

# Each family gives the size of its units in a common measure.
_FAMILIES: list[dict[str, float]] = [
    {"bar": 1, "bara": 1, "barg": 1, "mbar": 1e-3, "Pa": 1e-5, "hPa": 1e-3, "kPa": 1e-2, "MPa": 10,
     "atm": ATMOSPHERE, "psi": 0.0689475729, "psia": 0.0689475729},
    {"m": 1, "meter": 1, "metre": 1, "meters": 1, "metres": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3,
     "in": 0.0254, "ft": 0.3048, "mi": 1609.344},
    {"MW": 1, "MVA": 1, "W": 1e-6, "kW": 1e-3, "GW": 1e3},
    {"MWh": 1, "Wh": 1e-6, "kWh": 1e-3, "GWh": 1e3},
    {"MW/h": 1, "MW/min": 60},
    {"kg/s": 1, "kg s-1": 1, "kg/h": 1 / 3600, "t/h": 1 / 3.6},
    {"kg": 1, "t": 1e3, "kt": 1e6},
    {"m/s": 1, "m s-1": 1},
    {"MJ/kg": 1, "kWh/kg": 3.6},
    {"degree": 1, "degrees": 1, "deg": 1, "rad": 180 / np.pi},
    {"currency/kg": 1, "currency/t": 1e-3},
    {"currency/MWh": 1, "currency/kWh": 1e3},
    {"t/MWh": 1, "kg/MWh": 1e-3},
    {"m³/s": 1, "m_cube_per_s": 1, "m_cube_per_hour": 1 / 3600, "1000m_cube_per_hour": 1 / 3.6},
    {"kg/m³": 1, "kg_per_m_cube": 1},
    {"kg/kmol": 1, "kg_per_kmol": 1},
    {"MJ/m³": 1, "MJ_per_m_cube": 1},
    {"K": 1, "Celsius": 1, "Fahrenheit": 1 / 1.8},
    {"1": 1, "-": 1, "pu": 1, "p.u.": 1, "dimensionless": 1, "%": 0.01, "percent": 0.01},
]  # fmt: skip
_ZEROS = {"barg": ATMOSPHERE, "celsius": 273.15, "fahrenheit": 459.67 / 1.8}  # in the common measure
_CURRENCIES = ("eur", "usd", "gbp", "dkk", "chf", "€", "$", "£")


def accepted_units(target: str) -> dict[str, float]:
    """The units that convert to `target`, with their sizes."""
    return next((family for family in _FAMILIES if target in family), {target: 1.0})


def is_unit(text: str) -> bool:
    """Whether `text` is a unit that some variable accepts."""
    known = [*(unit for family in _FAMILIES for unit in family), *(field.unit for field in FIELDS.values())]
    return _spelled(text) in map(str.lower, known)


def _spelled(unit: str) -> str:
    unit = unit.strip().lower()
    for currency in _CURRENCIES:
        unit = unit.replace(currency, "currency")
    return unit


def convert(values: np.ndarray, unit: str, target: str, is_difference: bool = False) -> np.ndarray:
    """Express `values`, given in `unit`, in `target`. Raises KeyError for a unit that does not convert."""
    unit = _spelled(unit)
    if unit in (target.lower(), ""):
        return values
    sizes = {name.lower(): size for name, size in accepted_units(target).items()}
    zero = 0.0 if is_difference else _ZEROS.get(unit, 0.0)
    return (values * sizes[unit] + zero) / sizes[target.lower()]
