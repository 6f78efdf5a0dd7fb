"""How much more or less gas the plants could draw than a schedule says."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq, linprog

from pgflex.case.columns import column, positions
from pgflex.case.schema import FORMAT, filled
from pgflex.case.standard import as_label
from pgflex.case.time import Duration, format_duration, parse_duration, parse_moment, time_step
from pgflex.check.base import Residual
from pgflex.errors import CaseError, PgflexWarning, SolveError, require_choice, suggest
from pgflex.io.files import PathLike
from pgflex.simulator.plan import simulation_of
from pgflex.simulator.replay import whole_schedule
from pgflex.simulator.verdict import excesses, with_verdict
from pgflex.studies.compare import as_list
from pgflex.sweeps.pool import Failure, run_points

_SIGNS = {"up": 1, "down": -1}
_WITHIN = 0.1  # of a replay's tolerance, so that a replay of the answer holds
_NUDGE = 1e-3  # of the largest injection: small enough to be linear, and far above the simulator's error
_COLLAPSED = 1e6  # an excess beyond any other


@dataclass(frozen=True)
class _Question:
    result: xr.Dataset
    plants: np.ndarray  # positions among the generators
    steps: int  # of the schedule, for which the draw lasts
    until_end: bool
    dt: Duration
    dx: str


def flexibility(
    result: xr.Dataset | PathLike,
    duration: Duration = "2h",
    *,
    plants: Sequence[str] | None = None,
    starts: Sequence | None = None,
    until: str = "horizon",
    dt: Duration | None = None,
    dx: str | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The most extra gas that gas-fired plants can draw, or leave, for `duration` from each start time.

    All else is held as in `pgflex.replay`. The plants stay within their output limits. Whether the power
    lines can carry the change is not checked.

    Args:
        result: A schedule.
        duration: How long the change lasts.
        plants: Labels of gas-fired generators; by default all.
        starts: Start times; by default every step from which the duration fits.
        until: Limits must hold until the end of the "horizon", or only of the "draw", if the gas will be
            made up afterwards.
        dt, dx: The mesh of the simulation; by default the schedule's.
        workers, client, progress: As in `pgflex.sweep`.

    Returns:
        Over `direction` ("up", "down") and `time`: `extra_gas`, `extra_power`, `extra_generation` by plant,
        and the `limit` that binds with its `limiting_place` and `limiting_node`.
    """
    result = whole_schedule(result, "flexibility")
    require_choice("until", until, ("horizon", "draw"))
    step, times = time_step(result), result.indexes["time"]
    steps = parse_duration(duration, "duration") / step
    if steps % 1 or steps > len(times):
        raise CaseError(
            f"duration must be a multiple of the step, {format_duration(step)}, within the horizon."
        )
    chosen = _plants(result, plants)
    question = _Question(result, chosen, int(steps), until == "horizon", dt or step, dx or result.attrs["dx"])
    possible = times[: len(times) - int(steps) + 1]
    wanted = (
        possible
        if starts is None
        else pd.DatetimeIndex([parse_moment(each, times[0]) for each in as_list(starts)])
    )
    if not len(wanted) or not wanted.isin(possible).all():
        raise CaseError(f"starts must be starts of steps, from {possible[0]} to {possible[-1]}.")
    base = with_verdict(
        simulation_of(result, question.dt, question.dx).result("replay", result.attrs["gravity"])
    )
    if base["status"].item() == "failed":
        raise SolveError(
            f"The schedule itself fails: {base.attrs['message']}. Schedule with nlp on this mesh."
        )
    if base["status"].item() != "feasible":
        message = f"Limits that the schedule itself breaks may not get worse. {base.attrs['verdict']}"
        warnings.warn(message, PgflexWarning, stacklevel=2)

    found: dict[int, Any] = {}
    tasks = [(start, (question, start)) for start in times.get_indexer(wanted)]
    run_points(_both_ways, tasks, len(tasks), found.__setitem__, workers, client, progress)
    if failed := [outcome for outcome in found.values() if isinstance(outcome, Failure)]:
        raise SolveError(f"The flexibility could not be computed: {failed[0].message}")
    return _dataset(question, wanted, [found[start] for start, _ in tasks]).assign_attrs(
        duration=format_duration(step * steps), until=until, pgflex_format=FORMAT
    )


def _plants(result: xr.Dataset, plants: Sequence[str] | None) -> np.ndarray:
    gas_fired = column(result, "generator")[column(result, "generator_node") != ""].tolist()
    labels = gas_fired if plants is None else list(dict.fromkeys(map(as_label, as_list(plants))))
    if not labels:
        raise CaseError("flexibility needs at least one gas-fired plant. Give a generator a generator_node.")
    if wrong := [label for label in labels if label not in gas_fired]:
        raise CaseError(f"{wrong[0]!r} is no gas-fired plant. {suggest(wrong[0], gas_fired)}")
    return result.indexes["generator"].get_indexer(labels)


class _Probe:
    """Replays of a schedule with the plants' output changed during one window."""

    def __init__(self, question: _Question, start: int) -> None:
        result = question.result
        self.simulation = simulation_of(result, question.dt, question.dx)
        self.base, _ = self.simulation.run()
        self.replayed = self.simulation.result("replay", result.attrs["gravity"]).copy(deep=True)
        parts = len(self.base) // result.sizes["time"]
        self.window = slice(start * parts, (start + question.steps) * parts)
        self.watched = slice(self.window.start, None if question.until_end else self.window.stop)
        if not question.until_end:
            self.simulation.injection = self.simulation.injection[: self.window.stop]
        self.nodes = positions(result, "generator_node")[question.plants]
        self.rates = result["generator_fuel_rate"].values[question.plants]
        self.allowance = np.maximum(self._errors(), 0) + _WITHIN

    def _limits(self) -> list[Residual]:
        return list(excesses(self.replayed))

    def _errors(self) -> np.ndarray:
        """In multiples of each limit's tolerance."""
        return np.concatenate(
            [(limit.errors / limit.allowed)[self.watched].ravel() for limit in self._limits()]
        ).clip(-1e12)

    def excess(self, change: np.ndarray) -> np.ndarray:
        """By how much each limit is broken, with this many more MW from each plant."""
        extra = np.zeros_like(self.simulation.injection)
        extra[self.window] = -np.bincount(self.nodes, change * self.rates, extra.shape[1])
        x, collapsed = self.simulation.run(extra, self.base[: self.window.start])
        if collapsed is not None:
            return np.full(len(self.allowance), _COLLAPSED)
        for name, values in self.simulation.values(x, extra).items():
            if name in self.replayed:
                target = self.replayed[name].values
                target[: len(x)] = values[:, : target.shape[1]]
        return self._errors() - self.allowance

    def name(self, position: int) -> tuple[str, str]:
        """The limit at a position in `excess`, and its place."""
        for limit in self._limits():
            if position < (size := limit.errors[self.watched].size):
                return limit.name, limit.locate(self.replayed, np.array([position]))[0][0]
            position -= size
        raise IndexError(position)


def _both_ways(question: _Question, start: int) -> list[tuple[np.ndarray, str, str]]:
    probe, result = _Probe(question, start), question.result
    during = {"time": slice(start, start + question.steps), "generator": question.plants}
    resting = probe.excess(np.zeros(len(question.plants)))
    nudge = _NUDGE * np.abs(probe.simulation.injection).max().clip(1) / probe.rates
    slopes = np.column_stack([(probe.excess(change) - resting) / change.sum() for change in np.diag(nudge)])
    answers = []
    for sign, limit in zip(_SIGNS.values(), ("generation_max", "generation_min"), strict=True):
        room = sign * (result[limit] - result["generation"]) * filled(result, "generator_in_service")
        room = room.isel(during).min("time").values.clip(0)
        answers.append(_most(probe, sign, room, resting, slopes, limit))
    return answers


def _most(
    probe: _Probe, sign: int, room: np.ndarray, resting: np.ndarray, slopes: np.ndarray, plant_limit: str
) -> tuple[np.ndarray, str, str]:
    """Share the change among the plants by linearised limits, then scale it until one is truly reached."""
    reachable = (sign * slopes).clip(0) @ room > -resting
    shares = linprog(
        -probe.rates, sign * slopes[reachable], -resting[reachable], bounds=[(0, most) for most in room]
    ).x
    shares = room if shares is None else shares

    def change(scale: float) -> np.ndarray:
        return sign * (shares * min(scale, 1) + (room - shares) * max(scale - 1, 0))

    @cache
    def worst(scale: float) -> tuple[float, int]:
        excess = probe.excess(change(scale))
        return excess.max(), int(excess.argmax())

    tried = {0.0: resting.max()}

    def remember(scale: float) -> float:
        tried[scale] = worst(scale)[0]
        return tried[scale]

    if remember(1.0) <= 0 and remember(2.0) <= 0:
        return change(2.0), plant_limit, "the plants"
    brentq(remember, *((0.0, 1.0) if tried[1.0] > 0 else (1.0, 2.0)), xtol=1e-5, disp=False)
    beyond = min(scale for scale, excess in tried.items() if excess > 0)
    within = max(scale for scale, excess in tried.items() if excess <= 0 and scale < beyond)
    return change(within), *probe.name(worst(beyond)[1])


def _dataset(question: _Question, times: pd.DatetimeIndex, answers: list) -> xr.Dataset:
    plants = question.result.isel(generator=question.plants)
    change, limit, place = (
        np.array([[answer[way][part] for answer in answers] for way in (0, 1)]) for part in range(3)
    )
    node = np.where(np.char.startswith(place, "node "), np.char.partition(place, " ")[..., 2], "")
    dims = ("direction", "time")
    variables = {
        "extra_gas": (dims, change @ plants["generator_fuel_rate"].values, "kg/s", "change in gas drawn"),
        "extra_power": (dims, change.sum(axis=2), "MW", "change in power made"),
        "extra_generation": ((*dims, "generator"), change, "MW", "change in each plant's output"),
        "scheduled_power": (
            ("time",),
            plants["generation"].sel(time=times).values.sum(axis=1),
            "MW",
            "scheduled output of the plants",
        ),
        "limit": (dims, limit.astype(object), "1", "the limit that binds"),
        "limiting_place": (dims, place.astype(object), "1", "where it binds"),
        "limiting_node": (dims, node.astype(object), "1", "the node where it binds; empty if not at a node"),
    }
    return xr.Dataset(
        {
            name: (on, values, {"units": unit, "long_name": meaning})
            for name, (on, values, unit, meaning) in variables.items()
        },
        {"direction": list(_SIGNS), "time": times.values, "generator": plants["generator"].values},
    )
