"""The helpers under `Dataset.pgflex`. They import on use, to keep `import pgflex` light."""

from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from pgflex.case.kinds import is_sweep
from pgflex.log import recorded_log

if TYPE_CHECKING:
    from pgflex.io.files import PathLike
    from pgflex.plot import Plots


@xr.register_dataset_accessor("pgflex")
class Accessor:
    """The methods under `Dataset.pgflex`, for a case, a result or a sweep."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def summary(self) -> str:
        """Describe a case, a result or a sweep in a few lines."""
        from pgflex.results.summary import summary

        return summary(self._dataset)

    def check(self) -> pd.DataFrame:
        """Recompute every equation, limit and the cost. One row for each, with its largest error."""
        from pgflex.results.whole import check

        return check(self._dataset)

    def measures(self) -> xr.Dataset:
        """Return the relaxation gaps, use of linepack, shedding, curtailment and gap to the lower bound.

        A sweep has them over its dimensions.
        """
        from pgflex.results.measures import measures
        from pgflex.sweeps.tables import sweep_measures

        return (sweep_measures if is_sweep(self._dataset) else measures)(self._dataset)

    def binding(self) -> pd.DataFrame:
        """Tabulate the limits that a schedule reaches, the most valuable first.

        The columns are `limit`, `where`, the number of `steps` in which it binds, its `value` and the `unit`
        of that. The value is the saving for one unit more room in all steps. A sweep has its dimensions
        as further columns.
        """
        from pgflex.results.binding import binding, recorded_binding
        from pgflex.sweeps.tables import sweep_table

        dataset, recorded = self._dataset, partial(recorded_binding, dataset=self._dataset)
        return sweep_table(dataset, recorded) if is_sweep(dataset) else binding(dataset)

    def log(self) -> pd.DataFrame:
        """Tabulate how the solve went, with a row for each stage and each attempt of a solver.

        The columns are `stage`, `solver`, `outcome`, `iterations` and `seconds`. A row without a solver is
        pgflex's own work, and no second counts twice. A sweep has its dimensions as further columns.
        """
        from pgflex.sweeps.tables import sweep_table

        dataset = self._dataset
        return sweep_table(dataset, recorded_log) if is_sweep(dataset) else recorded_log(dataset.attrs)

    def statistics(self, by: str | None = None) -> pd.DataFrame:
        """Tabulate energy, money and emissions over the horizon, by `component` and `label`.

        The columns are the `energy` that it delivers or that a load takes, in MWh; its share of the `cost`;
        its `revenue` for what it delivers and its `payment` for what it draws, at the result's prices; the
        `profit` that those leave; its `emissions` in tonnes of CO2; and its mean `capacity_use`.
        `by` is a frequency of pandas, such as "D" or "MS", and gives that table for each period, under the
        level `time`. A sweep has its dimensions as further levels.
        """
        from pgflex.results.statistics import statistics
        from pgflex.sweeps.tables import sweep_statistics

        return (sweep_statistics if is_sweep(self._dataset) else statistics)(self._dataset, by)

    def inertia(self) -> xr.Dataset:
        """Compare inertia with friction in each pipe (A.7). If `matters` is never true, "qd" will do."""
        from pgflex.results.measures import inertia

        return inertia(self._dataset)

    def violations(self) -> pd.DataFrame:
        """Tabulate the limits that a simulation or a replay breaks, the largest first."""
        from pgflex.simulator.verdict import violation_table

        return violation_table(self._dataset)

    def built_case(self, case: "xr.Dataset | PathLike | None" = None) -> xr.Dataset:
        """Return the case of a plan with what it builds, and with nothing more on offer.

        Given another `case`, such as the year that the plan's typical days stand for, it builds into that.
        """
        from pgflex.studies.built import built_case

        return built_case(self._dataset, case)

    def point(self, **labels: Any) -> xr.Dataset:
        """Return one point of a sweep, as the result that `solve` would return."""
        from pgflex.sweeps.assembly import point_of

        return point_of(self._dataset, labels)

    def report(self, path: "PathLike") -> None:
        """Write a result as one self-contained HTML page."""
        from pgflex.plot.report import write_report

        write_report(self._dataset, path)

    @property
    def plot(self) -> "Plots":
        """The plots, each of which takes and returns matplotlib axes."""
        from pgflex.plot import Plots

        return Plots(self._dataset)
