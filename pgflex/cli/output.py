"""A command prints text for a person, or with --json one object for a program, and may write a file."""

import json
import math
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from typer import Option

from pgflex.case.kinds import is_plan, is_result, is_sweep
from pgflex.case.schema import tables_of
from pgflex.errors import CaseError
from pgflex.io.files import atomic, check_writable
from pgflex.io.netcdf import write_netcdf

_ATTRIBUTES = ("name", "method", "physics", "dt", "dx", "solver", "message", "verdict", "not_modelled")
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of text.")]
Target = Annotated[Path | None, Option("--output", "-o", help="The file to write.")]


@dataclass(frozen=True)
class Output:
    """These flags say which file a command writes, and how it prints."""

    path: Target = None
    as_json: Json = False

    def check(self, source: str | Path, suffix: str = ".nc") -> None:
        """Refuse, before any work, a file that cannot be written or that would replace the input."""
        if (path := self.path) is None:
            return
        if path.suffix.lower() in {".nc", ".csv", ".xlsx", ".html", ".json"} - {suffix}:
            raise CaseError(f"This command writes a {suffix} file. Name it {path.with_suffix(suffix)}.")
        if check_writable(path).resolve() == Path(source).expanduser().resolve():
            raise CaseError(f"{path} is the input, and writing to it would lose that. Choose another name.")

    def say(self, text: str, **content: Any) -> None:
        """Print the text, or with --json the content."""
        print(json.dumps(_plain(content), indent=2, allow_nan=False) if self.as_json else text)

    def show(self, dataset: xr.Dataset) -> None:
        """Describe a case, a result or a sweep, and save it."""
        if self.as_json:
            self.say("", **_description(dataset))
        else:
            print(dataset.pgflex.summary())
        self.save(dataset)

    def save(self, content: Any, write: Callable[[Any, Path], None] = write_netcdf) -> None:
        if self.path is not None:
            write(content, self.path)
            print(f"wrote {self.path}", file=sys.stderr if self.as_json else sys.stdout)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    with atomic(path) as scratch:
        table.to_csv(scratch, index=any(table.index.names))


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity. The first becomes null, and the second text."""
    if isinstance(value, pd.DataFrame):
        return _plain((value.reset_index() if any(value.index.names) else value).to_dict("records"))
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if pd.isna(value):
        return None
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    value = value.item() if isinstance(value, np.generic) else value
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def _description(dataset: xr.Dataset) -> dict[str, Any]:
    from pgflex.results import measures, plan, summary, whole

    if is_sweep(dataset):
        return {"points": summary.points_of(dataset)}
    found = {name: dataset.attrs[name] for name in _ATTRIBUTES if name in dataset.attrs}
    found |= {"start": dataset.indexes["time"][0], "steps": dataset.sizes["time"]}
    found["components"] = {table: dataset.sizes[table] for table in tables_of(dataset)}
    if is_result(dataset):
        own = whole.with_own_cost(dataset)
        numbers = ("status", "cost", "lower_bound", "hold_premium", "build_cost", "solve_time")
        found |= {name: own[name].item() for name in numbers if name in own}
        found |= {"cost_parts": measures.cost_by_part(own)} if "cost_parts" in own else {}
        if is_plan(own):
            found["built"] = pd.DataFrame(plan.built_rows(own), columns=["name", "amount", "unit", "cost"])
        found["measures"] = measures.figures(own)
        with suppress(CaseError):
            found["binding"] = dataset.pgflex.binding()
    return found
