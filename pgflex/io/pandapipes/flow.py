"""The steady flow of a pandapipes net, under that program's laws.

A pipe has one friction factor in pgflex. In pandapipes it follows the flow, so the flow must be known first.
"""

import warnings
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import MatrixRankWarning, spsolve

from pgflex.constants import ATMOSPHERE, GRAVITY, PASCAL_PER_BAR, SECONDS_PER_HOUR
from pgflex.io.pandapipes.grid import Grid

FRICTION_MODELS = ("nikuradse", "colebrook", "swamee-jain", "rough")
_CLASSES = {"Nikuradse": "nikuradse", "Colebrook": "colebrook", "SwameeJain": "swamee-jain"}
NORMAL_TEMPERATURE = 273.15  # K
IDLE_REYNOLDS = 100.0  # below it a pipe loses next to no pressure, and its laminar factor grows without bound
_MOST_STEPS = 100
_TOLERANCE = 1e-10  # of the pressure
_LEAK = 1e-9  # bar at the net's whole flow. It lets lossless branches in a loop share their flow


def friction_name(model: object) -> str:
    """The name of a friction model, given as a name, an object, or as files print one: "Nikuradse()"."""
    name = model.partition("(")[0] if isinstance(model, str) else type(model).__name__
    return _CLASSES.get(name, name)


class State(NamedTuple):
    pressure: np.ndarray  # of the nodes, in bar
    flow: np.ndarray  # of the branches, in kg/s


class SteadyFlow:
    def __init__(self, grid: Grid, friction_model: str) -> None:
        self.grid, self.friction_model = grid, friction_model
        nodes, branches = grid.nodes, grid.branches
        self.start, self.end, self.sensed = (
            nodes.index.get_indexer(branches[name]) for name in ("start", "end", "sensed")
        )
        self.length, self.diameter, self.roughness, self.drag, self.setting = (
            branches[name].to_numpy(float) for name in ("length", "diameter", "roughness", "drag", "setting")
        )
        self.area = np.pi / 4 * self.diameter**2
        self.is_open = branches["is_open"].to_numpy(bool)
        temperature, height = nodes["temperature"].to_numpy(), nodes["height"].to_numpy()
        self.temperature = (temperature[self.start] + temperature[self.end]) / 2
        self.rise = height[self.end] - height[self.start]
        self.normal_density = self.fluid("density", np.array([NORMAL_TEMPERATURE])).item()
        drawn = grid.offtakes["flow"].to_numpy(float)
        self.offtake = np.bincount(nodes.index.get_indexer(grid.offtakes["node"]), drawn, len(nodes))
        self.is_control = ~np.isnan(self.setting)
        self.typical_flow = float(np.abs(self.offtake).sum()) or 1.0
        # Over (node, branch): what a branch's flow brings to the node.
        self.incidence = (self._picks(self.end) - self._picks(self.start)).T.tocsr()

    def _picks(self, nodes: np.ndarray) -> sp.csr_array:
        return sp.eye_array(len(self.grid.nodes), format="csr")[nodes]

    def fluid(self, name: str, *at: np.ndarray) -> np.ndarray:
        if name not in self.grid.net.properties:
            self.grid.refuse(f"the fluid has no {name}. Add it with create_constant_property.")
        return np.asarray(self.grid.net.properties[name](*at), float) * np.ones(at[0].shape)

    def mean_pressure(self, state: State) -> np.ndarray:
        """The mean pressure along each branch, whose squared pressure falls evenly."""
        start, end = state.pressure[self.start], state.pressure[self.end]
        return 2 / 3 * (start + end - start * end / (start + end))

    def sound_squared(self, pressure: np.ndarray, temperature: np.ndarray) -> np.ndarray:
        """The squared speed of sound, which is pressure over density."""
        at_normal = ATMOSPHERE * PASCAL_PER_BAR / self.normal_density
        compressibility = self.fluid("compressibility", pressure, temperature)
        return at_normal * compressibility * temperature / NORMAL_TEMPERATURE

    def reynolds(self, state: State) -> np.ndarray:
        viscosity = self.fluid("viscosity", self.temperature, self.mean_pressure(state))
        return np.abs(state.flow) * self.diameter / (self.area * viscosity)

    @property
    def rough_friction(self) -> np.ndarray:
        return (2 * np.log10(3.71 * self.diameter / self.roughness)) ** -2

    def friction(self, state: State) -> np.ndarray:
        reynolds, relative = np.maximum(self.reynolds(state), IDLE_REYNOLDS), self.roughness / self.diameter
        if self.friction_model == "swamee-jain":
            return (2 * np.log10(relative / 3.7 + 5.74 / reynolds**0.9)) ** -2
        if self.friction_model == "colebrook":
            root = self.rough_friction**-0.5
            for _ in range(30):  # each round gains at least half a digit
                root = -2 * np.log10(2.51 * root / reynolds + relative / 3.71)
            return root**-2
        return self.rough_friction + (self.friction_model == "nikuradse") * 64 / reynolds

    def lift(self, state: State) -> np.ndarray:
        """What pumps add to the pressure. Gas passes backwards without any."""
        lift, inlet = np.zeros(len(state.flow)), state.pressure[self.start]
        curves = self.grid.branches["curve"]
        for name in curves[curves != ""].unique():
            density = inlet * PASCAL_PER_BAR / self.sound_squared(inlet, self.temperature)
            given = np.polyval(self.grid.net.pump_curves[name], SECONDS_PER_HOUR * state.flow / density)
            lift = np.where((curves == name) & self.is_forward(state), np.maximum(given, 0), lift)
        return lift

    def is_forward(self, state: State) -> np.ndarray:
        return state.flow > -1e-6 * self.typical_flow

    def _loss(self, state: State) -> np.ndarray:
        """To friction, in bar."""
        drag = self.friction(state) * self.length / self.diameter + self.drag
        sound_squared = self.sound_squared(self.mean_pressure(state), self.temperature)
        both = (state.pressure[self.start] + state.pressure[self.end]) * PASCAL_PER_BAR
        return drag * sound_squared * state.flow * np.abs(state.flow) / self.area**2 / both / PASCAL_PER_BAR

    def at_rest(self) -> State:
        """A state with no flow, and with plausible pressures."""
        held = self.grid.nodes["held"].to_numpy()
        pressure = np.where(np.isnan(held), np.nanmax(held), held)
        for nodes in (self.end, self.sensed):
            pressure[nodes[self.is_control]] = self.setting[self.is_control]
        return State(np.where(np.isnan(held), pressure, held), np.zeros(len(self.start)))

    def solve(self) -> State | None:
        """Find the steady state by Newton's method. None if it fails, as when the demand is too high."""
        pressure = self.at_rest().pressure
        # About 1 m/s, since a density in kg/m³ is about the pressure in bar.
        state = State(pressure, np.minimum(self.area * pressure[self.start], self.typical_flow))
        free = np.flatnonzero(self.grid.nodes["held"].isna())
        balance = self.incidence[free]
        for _ in range(_MOST_STEPS):
            error, by_pressure, by_flow = self._linearised(state)
            excess = balance @ state.flow - self.offtake[free]
            is_balanced = (np.abs(excess) <= 1e3 * _TOLERANCE * self.typical_flow).all()
            if is_balanced and (np.abs(error) <= _TOLERANCE * state.pressure.max()).all():
                return state
            if not (np.isfinite(error).all() and np.isfinite(by_flow).all()):
                return None
            matrix = sp.block_array([[sp.diags_array(by_flow), by_pressure[:, free]], [balance, None]])
            with warnings.catch_warnings(action="ignore", category=MatrixRankWarning):
                step = spsolve(matrix.tocsc(), -np.append(error, excess))
            change = np.zeros(len(pressure))
            change[free] = step[len(error) :]
            share = 1 / max(1, 2 * (-change / state.pressure).max())  # no pressure may fall by over half
            state = State(state.pressure + share * change, state.flow + share * step[: len(error)])
        return None

    def _linearised(self, state: State) -> tuple[np.ndarray, sp.csr_array, np.ndarray]:
        """The error in each branch's law, and its slopes. Those leave out how the gas's properties change."""
        pressure, flow = state
        start, end, is_control = pressure[self.start], pressure[self.end], self.is_control
        ratio = np.where(self.is_forward(state), self.grid.branches["ratio"].to_numpy(float), 1)
        loss, leak = self._loss(state), _LEAK / self.typical_flow
        middle = (start + end) / 2
        weight = GRAVITY * self.rise * middle / self.sound_squared(middle, self.temperature)
        error = ratio * start + self.lift(state) - loss - weight - end
        error = np.where(is_control, self.setting - pressure[self.sensed], error) - leak * flow

        nudge = 1e-6 * np.abs(flow) + 1e-9 * self.typical_flow
        nudged = State(pressure, flow + nudge)
        by_flow = (self.lift(nudged) - self.lift(state) - self._loss(nudged) + loss) / nudge - leak
        eased = (loss - weight) / (start + end) * ~is_control
        by_start, by_end = (ratio + eased) * ~is_control * self.is_open, (eased - 1) * self.is_open
        by_pressure = sp.diags_array(by_start) @ self._picks(self.start)
        by_pressure += sp.diags_array(by_end) @ self._picks(self.sensed)
        # A closed valve's law is that its flow is zero.
        return np.where(self.is_open, error, flow), by_pressure.tocsr(), np.where(self.is_open, by_flow, 1)
