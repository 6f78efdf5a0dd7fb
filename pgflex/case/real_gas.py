"""The properties of a mixture, by the Soave-Redlich-Kwong equation of state (Soave, 1972).

Its mixing rules are van der Waals', without binary parameters. Every figure of a `Mixture` is then linear
in the mole shares. Temperatures are in K and pressures in bar, as numbers or as variables of a sweep.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pgflex.case.species import SPECIES, Species, shares_of
from pgflex.constants import ATMOSPHERE, PASCAL_PER_BAR

GAS_CONSTANT = 8314.46  # J/(kmol K)
FREEZING = 273.15  # K. With one atmosphere, the normal state
_CONDENSATION = 44.013  # kJ/mol, of water at 25 °C
_WARM = 50.0  # K above freezing, where a species has its second heat capacity
# Within these, the speed of sound is within 2 % of CoolProp's.
_TEMPERATURES, _MOST_PRESSURE, _MOST_HEAVY, _MOST_LIQUID = (263.15, 333.15), 100.0, 0.15, 0.02


class Mixture(NamedTuple):
    molar_mass: Any  # kg/kmol
    lower_heat: Any  # MJ/kmol
    higher_heat: Any  # MJ/kmol
    emissions: Any  # kg of CO2 for each kmol
    heat_capacity: Any  # of the ideal gas at constant volume and 0 °C, over R
    heat_capacity_slope: Any  # its rise with each K
    attraction: Any  # Soave's √a / R is this, less √T times the next
    attraction_slope: Any
    covolume: Any  # Soave's b / R
    heavy_share: Any  # of gases that pressure can liquefy at the temperature of a pipeline
    liquid_share: Any  # of butane and heavier


def _pure(gas: Species) -> Mixture:
    steepness = 0.480 + 1.574 * gas.acentric_factor - 0.176 * gas.acentric_factor**2
    attraction = gas.critical_temperature * (0.42748 / gas.critical_pressure) ** 0.5
    return Mixture(
        molar_mass=gas.molar_mass,
        lower_heat=gas.higher_heat - gas.hydrogen_atoms / 2 * _CONDENSATION,
        higher_heat=gas.higher_heat,
        emissions=gas.carbon_atoms * SPECIES["carbon dioxide"].molar_mass,
        heat_capacity=1000 * gas.heat_capacity_cold / GAS_CONSTANT - 1,
        heat_capacity_slope=1000 * (gas.heat_capacity_warm - gas.heat_capacity_cold) / GAS_CONSTANT / _WARM,
        attraction=attraction * (1 + steepness),
        attraction_slope=attraction * steepness / gas.critical_temperature**0.5,
        covolume=0.08664 * gas.critical_temperature / gas.critical_pressure,
        heavy_share=float(gas.critical_temperature > FREEZING),
        liquid_share=float(gas.carbon_atoms >= 4),
    )


METHANE, HYDROGEN = _pure(SPECIES["methane"]), _pure(SPECIES["hydrogen"])


@lru_cache(maxsize=256)
def _mixed(composition: str) -> np.ndarray:
    shares = shares_of(composition)
    return np.average([_pure(SPECIES[name]) for name in shares], axis=0, weights=list(shares.values()))


def mixture_of(composition: xr.Variable) -> Mixture:
    figures = np.array([_mixed(str(text)) for text in composition.values.ravel()])
    return Mixture(*(xr.Variable(composition.dims, each.reshape(composition.shape)) for each in figures.T))


def with_hydrogen(gas: Mixture, share: Any) -> Mixture:
    return Mixture(*((1 - share) * own + share * added for own, added in zip(gas, HYDROGEN, strict=True)))


def compressibility(gas: Mixture, temperature: Any, pressure: Any) -> Any:
    """Return the compressibility factor Z = p M / (ρ R T)."""
    attraction = (gas.attraction - gas.attraction_slope * temperature**0.5) ** 2 * pressure / temperature**2
    covolume = gas.covolume * pressure / temperature
    return xr.apply_ufunc(np.vectorize(_gas_root, [float]), attraction, covolume)


def _gas_root(a: float, b: float) -> float:
    """Of the cubic's real roots, the largest is the gas."""
    roots = np.roots([1, -1, a - b - b**2, -a * b])
    return roots.real[roots.imag == 0].max()


def isothermal_sound_speed(compressibility: Any, temperature: Any, molar_mass: Any) -> Any:
    """Return √(p / ρ) in m/s. The pipe equations hold this speed of sound, and not the adiabatic one."""
    return np.sqrt(compressibility * GAS_CONSTANT * temperature / molar_mass)


def normal_volume(gas: Mixture) -> Any:
    """Return the volume of one kmol in the normal state, in Nm³."""
    ideal = GAS_CONSTANT * FREEZING / (ATMOSPHERE * PASCAL_PER_BAR)
    return ideal * compressibility(gas, FREEZING, ATMOSPHERE)


def beyond_range(gas: Mixture, temperature: Any, pressure: Any) -> Iterator[str]:
    """Describe each way in which a gas leaves the range that the method was tested on."""
    coldest, warmest = _TEMPERATURES
    for what, values, low, high, unit in (
        ("the temperature", temperature, coldest, warmest, "K"),
        ("the pressure", pressure, 0, _MOST_PRESSURE, "bar"),
        ("the share of ethane and heavier, CO2 and H2S", 100 * gas.heavy_share, 0, 100 * _MOST_HEAVY, "%"),
        ("the share of butane and heavier", 100 * gas.liquid_share, 0, 100 * _MOST_LIQUID, "%"),
    ):
        values = np.ravel(values).round(6)
        if len(outside := values[(values < low) | (values > high)]):
            yield f"{what} is {outside[0]:g} {unit}, outside {low:g} to {high:g}"
