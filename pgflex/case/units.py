"""Units that input may come in, and their conversion to the schema's."""

import numpy as np

from pgflex.case.schema import FIELDS

ATMOSPHERE = 1.01325  # bar
PASCAL_PER_BAR = 1e5
SECONDS_PER_HOUR = 3600.0
GRAVITY = 9.80665  # m/s²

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
    {"1": 1, "-": 1, "pu": 1, "p.u.": 1, "dimensionless": 1, "%": 0.01, "percent": 0.01},
]  # fmt: skip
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
    atmosphere = ATMOSPHERE if unit == "barg" and not is_difference else 0.0
    return (values * sizes[unit] + atmosphere) / sizes[target.lower()]
