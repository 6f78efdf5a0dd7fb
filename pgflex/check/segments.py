"""The terms of the pipe equations, recomputed from a result's values alone, in SI units."""

import numpy as np
import xarray as xr

from pgflex.algebra.values import rank_in_group
from pgflex.case.columns import column, positions
from pgflex.case.hydrogen import tracked
from pgflex.case.time import time_step
from pgflex.constants import GRAVITY, PASCAL_PER_BAR


class Segments:
    """The pipes' values over (time, segment), or over segment. They share no code with the model."""

    def __init__(self, result: xr.Dataset) -> None:
        self.result = result
        self.seconds = time_step(result).total_seconds()
        self.pipe = pipe = positions(result, "segment_pipe", "pipe")
        count = np.bincount(pipe)[pipe]
        self.is_first = rank_in_group(pipe) == 0
        self.is_last = np.roll(self.is_first, -1)
        self.start, self.end = positions(result, "pipe_from")[pipe], positions(result, "pipe_to")[pipe]
        self.length = column(result, "pipe_length")[pipe] * 1e3 / count
        self.diameter = column(result, "pipe_diameter")[pipe]
        self.area = np.pi * self.diameter**2 / 4
        self.sound_speed = result["sound_speed"].item()
        height = column(result, "node_elevation") * result.attrs["gravity"]
        self.rise = (height[self.end] - height[self.start]) / count

        self.pressure_from = column(result, "segment_pressure_from") * PASCAL_PER_BAR
        self.pressure_to = column(result, "segment_pressure_to") * PASCAL_PER_BAR
        self.inflow, self.outflow = column(result, "segment_inflow"), column(result, "segment_outflow")
        self.pressure = (self.pressure_from + self.pressure_to) / 2
        self.flow = (self.inflow + self.outflow) / 2
        self.mass_per_pascal = self.area * self.length / self.sound_speed**2
        self.linepack = self.mass_per_pascal * self.pressure
        self.initial_linepack = self.mass_per_pascal * column(result, "initial_pressure") * PASCAL_PER_BAR
        # A blend's mass and energy, over those of the gas that would fill its volume.
        self.density = self.initial_density = self.richness = self.initial_richness = 1.0
        if hydrogen := tracked(result):
            self.share = hydrogen.by_volume(column(result, "segment_hydrogen_share"))
            self.initial_share = hydrogen.by_volume(column(result, "initial_hydrogen_share"))
            self.density, self.richness = hydrogen.density(self.share), hydrogen.richness(self.share)
            self.initial_density = hydrogen.density(self.initial_share)
            self.initial_richness = hydrogen.richness(self.initial_share)

    def by_pipe(self, values: np.ndarray) -> np.ndarray:
        """Sum values over each pipe's segments."""
        return np.add.reduceat(values, np.flatnonzero(self.is_first), axis=-1)

    def packing(self) -> np.ndarray:
        """Return the rise in linepack over each step, in kg."""
        return np.diff(self.linepack, axis=0, prepend=self.initial_linepack[None])

    def inertia(self) -> np.ndarray:
        """Return the inertia term, α of (A.7), in Pa."""
        rise = np.diff(self.flow, axis=0, prepend=column(self.result, "initial_flow")[None])
        return self.density * self.length / self.area * rise / self.seconds

    def friction(self) -> np.ndarray:
        """Return the friction term, β of (A.7), in Pa."""
        drag = column(self.result, "pipe_friction")[self.pipe] * self.length / self.diameter
        return self.density * drag_loss(drag, self.diameter, self.sound_speed, self.flow, self.pressure)

    def friction_error(self) -> np.ndarray:
        """Return the pressure drop that friction, inertia and weight do not explain, in bar."""
        weight = self.density * self.pressure / self.sound_speed**2 * GRAVITY * self.rise
        inertia = self.inertia() if self.result.attrs["physics"] == "dy" else 0
        return (self.pressure_from - self.pressure_to - self.friction() - inertia - weight) / PASCAL_PER_BAR


def drag_loss(
    drag: np.ndarray, diameter: np.ndarray, sound_speed: float, flow: np.ndarray, pressure: np.ndarray
) -> np.ndarray:
    """Return Darcy and Weisbach's loss in Pa: drag times half the density times the squared velocity."""
    density = pressure / sound_speed**2
    velocity = flow / (density * np.pi * diameter**2 / 4)
    return drag * density * velocity * np.abs(velocity) / 2
