"""The pure gases that a composition may name, and compositions as users write them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from math import isfinite
from typing import Any, NamedTuple

import pandas as pd

from pgflex.errors import suggest


class Species(NamedTuple):
    molar_mass: float  # kg/kmol
    critical_temperature: float  # K
    critical_pressure: float  # bar
    acentric_factor: float
    heat_capacity_cold: float  # J/(mol K), of the ideal gas at constant pressure and 0 °C
    heat_capacity_warm: float  # the same at 50 °C
    higher_heat: float  # kJ/mol, of combustion at 25 °C
    carbon_atoms: int
    hydrogen_atoms: int
    other_names: str


# The heats of combustion are those of ISO 6976. The tests hold the other figures to CoolProp's.
SPECIES = {
    "methane": Species(16.0428, 190.564, 45.992, 0.0114, 34.87, 36.72, 890.58, 1, 4, "CH4 C1"),
    "ethane": Species(30.069, 305.322, 48.722, 0.099, 49.54, 55.55, 1560.69, 2, 6, "C2H6 C2"),
    "propane": Species(44.0956, 369.89, 42.512, 0.1521, 68.54, 78.28, 2219.17, 3, 8, "C3H8 C3"),
    "butane": Species(58.1222, 425.125, 37.96, 0.2008, 92.28, 104.89, 2877.40, 4, 10, "C4H10 C4"),
    "isobutane": Species(58.1222, 407.81, 36.29, 0.1835, 89.94, 103.48, 2868.20, 4, 10,
                         "i-butane i-C4H10 i-C4"),
    "pentane": Species(72.1488, 469.7, 33.675, 0.251, 112.50, 128.00, 3535.77, 5, 12, "C5H12 C5"),
    "isopentane": Species(72.1488, 460.35, 33.782, 0.2274, 110.30, 127.42, 3528.83, 5, 12,
                          "i-pentane i-C5H12 i-C5"),
    "neopentane": Species(72.1488, 433.74, 31.963, 0.1961, 111.40, 130.04, 3514.61, 5, 12,
                          "neo-C5H12 neo-C5"),
    "hexane": Species(86.1754, 507.82, 30.441, 0.3003, 133.29, 152.63, 4194.95, 6, 14,
                      "C6H14 C6 C6+ hexanes hexanes+ hexane+"),
    "heptane": Species(100.202, 541.226, 27.738, 0.349, 154.64, 176.18, 4853.43, 7, 16, "C7H16 C7"),
    "octane": Species(114.229, 568.74, 24.836, 0.3975, 177.27, 201.28, 5511.80, 8, 18, "C8H18 C8"),
    "hydrogen": Species(2.01588, 33.144, 12.964, -0.219, 28.61, 28.98, 285.83, 0, 2, "H2"),
    "nitrogen": Species(28.0135, 126.192, 33.958, 0.0372, 29.12, 29.14, 0, 0, 0, "N2"),
    "carbon dioxide": Species(44.0098, 304.128, 73.773, 0.2239, 35.97, 38.26, 0, 1, 0, "CO2"),
    "carbon monoxide": Species(28.0101, 132.86, 34.982, 0.0497, 29.12, 29.17, 282.98, 1, 0, "CO"),
    "hydrogen sulphide": Species(34.0809, 373.101, 89.989, 0.1005, 33.85, 34.41, 562.01, 0, 2,
                                 "H2S hydrogen-sulfide"),
    "oxygen": Species(31.9988, 154.599, 50.464, 0.0222, 29.27, 29.51, 0, 0, 0, "O2"),
    "helium": Species(4.0026, 5.1953, 2.2832, -0.3835, 20.79, 20.79, 0, 0, 0, "He"),
    "argon": Species(39.948, 150.687, 48.63, -0.0022, 20.79, 20.79, 0, 0, 0, "Ar"),
}  # fmt: skip
COMPOSITION_COLUMNS = ["component", "share"]
_ROUNDING = 0.01  # by which the shares of an analysis may miss their sum
_EXAMPLE = "Give mole shares by name, as in {'methane': 0.9, 'ethane': 0.1} or 'CH4 90%, C2H6 10%'."


def _letters(name: object) -> str:
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", str(name)).casefold())


_NAMES = {
    prefix + _letters(spelling): name
    for name, species in SPECIES.items()
    for spelling in (name, *species.other_names.split())
    for prefix in (("", "n") if name in ("butane", "pentane", "hexane", "heptane", "octane") else ("",))
}


def composition_text(given: object) -> str:
    """Spell a composition as "methane 0.9, ethane 0.1". Raises ValueError with the remedy."""
    return ", ".join(f"{name} {share:.12g}" for name, share in shares_of(given).items())


def shares_of(given: object) -> dict[str, float]:
    """Return a composition's mole shares in the order of `SPECIES`. Their sum is 1 but for rounding."""
    shares: dict[str, float] = {}
    for written, value in _pairs(given):
        name = _NAMES.get(_letters(written))
        if name is None:
            raise ValueError(f"{written!r} is no known gas. {suggest(str(written).casefold(), SPECIES)}")
        if name in shares:
            raise ValueError(f"{name} stands twice, once as {written!r}. Give it one share.")
        shares[name] = _share(written, value)
    total = sum(shares.values())
    whole = 100 if total > 10 else 1
    if abs(total / whole - 1) > _ROUNDING * (1 + 1e-9):
        raise ValueError(f"the shares add up to {total:.6g}. Make them add up to 1, or to 100 in percent.")
    return {name: shares[name] / whole for name in SPECIES if shares.get(name)}


def _pairs(given: object) -> Iterable[tuple[object, object]]:
    if isinstance(given, Mapping) and set(given) == set(COMPOSITION_COLUMNS):
        given = pd.DataFrame(given)
    if isinstance(given, pd.DataFrame):
        frame = given.set_index("component") if "component" in given else given
        if frame.shape[1] != 1:
            raise ValueError(f"the table has the columns {list(given)}. Give it {COMPOSITION_COLUMNS}.")
        given = frame.iloc[:, 0]
    if isinstance(given, Mapping | pd.Series):
        return list(given.items())
    text = given if isinstance(given, str) else ""
    if _letters(text) in _NAMES:
        return [(text, 1)]
    # A comma before a digit is a decimal mark.
    parts = [part.strip() for part in re.split(r"[;|]|,(?!\d)", text) if part.strip()]
    found = [re.fullmatch(r"(.+?)[\s:=]+([-+.\d]\S*\s*%?)", part) for part in parts]
    if not found or not all(found):
        raise ValueError(f"{given!r} is no composition. {_EXAMPLE}")
    return [(match[1], match[2]) for match in found if match]


def _share(name: object, value: Any) -> float:
    try:
        if isinstance(value, str):
            share = float(value.replace(",", ".").replace("%", "")) / (100 if "%" in value else 1)
        else:
            share = float(value)
    except (TypeError, ValueError):
        share = -1.0
    if share < 0 or not isfinite(share):
        raise ValueError(f"the share of {name} is {value!r}. Give one number of at least 0.")
    return share
