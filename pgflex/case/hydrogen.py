"""Hydrogen beside a case's gas. The volumes of the two add up.

A volume is counted as the kg of the case's gas that would fill it, and an energy as the kg that hold it.
"""

import json
from dataclasses import dataclass
from typing import Any

import xarray as xr

RECORD = "pgflex_hydrogen"  # the attribute of a mesh and a result that track it


@dataclass(frozen=True)
class Hydrogen:
    """What a volume of hydrogen holds, over what the same volume of the gas holds."""

    mass: float
    energy: float
    moles: float
    slow_flow: float  # kg/s. A slower flow mixes a little both ways, so that the law has no kink at zero

    def record(self, mesh: xr.Dataset) -> xr.Dataset:
        """Return the mesh, marked as one that tracks this hydrogen."""
        return mesh.assign_attrs({RECORD: json.dumps(vars(self))})

    def by_volume(self, by_moles: Any) -> Any:
        """Return a share by volume, for one by moles."""
        return by_moles / (by_moles + self.moles * (1 - by_moles))

    def by_moles(self, by_volume: Any) -> Any:
        """Return a share by moles, for one by volume."""
        return self.moles * by_volume / (self.moles * by_volume + 1 - by_volume)

    def density(self, share: Any) -> Any:
        """Return the mass in a volume of a blend, for its share by volume."""
        return 1 - (1 - self.mass) * share

    def richness(self, share: Any) -> Any:
        """Return the energy in a volume of a blend, for its share by volume."""
        return 1 - (1 - self.energy) * share


def tracked(run: xr.Dataset) -> Hydrogen | None:
    """Return the hydrogen that a mesh or a result tracks, if it does."""
    return Hydrogen(**json.loads(run.attrs[RECORD])) if RECORD in run.attrs else None
