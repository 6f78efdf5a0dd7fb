"""A PyPSA network from a folder of CSV files, as its export_to_csv_folder writes them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from pgflex.errors import CaseError
from pgflex.io.files import files_in
from pgflex.io.pypsa.network import COMPONENTS, WITHOUT_EFFECT, Frames, Network, refuse_dimensions, version_of
from pgflex.io.pypsa.table import default
from pgflex.io.tables.dates import EXCEL_EPOCH, numbers_as_times, parse_times
from pgflex.io.tables.numbers import parse_number, possible_decimals
from pgflex.io.tables.sheet import FLAGS, Dialect, ends_in_totals
from pgflex.io.tables.text import read_rows, read_text

_TEXT = re.compile(r"bus\d*|carrier|type|snapshot|pypsa_version")  # the columns that hold no numbers


def is_pypsa_folder(folder: Path) -> bool:
    """Whether buses.csv is PyPSA's. pgflex's own tables have no column `name`, and no snapshots."""
    files = files_in(folder)
    if "buses" not in files or {"network", "snapshots"} & set(files):
        return "buses" in files
    header = re.findall(r"\w+", read_text(files["buses"], "latin-1").lstrip().partition("\n")[0].lower())
    return "name" in header and "bus" not in header


def from_folder(folder: Path, dialect: Dialect) -> Network:
    """Read `<component>.csv`, `<component>-<attribute>.csv`, the snapshots and the network's attributes."""
    files = {path.stem.lower(): path for path in files_in(folder).values()}
    about = _table(files.pop("network"), dialect) if "network" in files else pd.DataFrame()
    steps = _table(files.pop("snapshots"), dialect) if "snapshots" in files else pd.DataFrame(index=["now"])
    refuse_dimensions("period" in steps, has_scenarios=False)
    network = Network(
        next(iter(about.index), ""),
        version_of(next(iter(about.get("pypsa_version", [])), "1.0")),
        _dated(steps, dialect),
        {},
        bool(about.filter(["_objective", "objective"]).notna().any(axis=None)),
    )
    for stem, path in files.items():
        name, _, attribute = stem.partition("-")
        if name in WITHOUT_EFFECT:
            continue
        if name not in COMPONENTS or name not in files:
            network.notes.append(f"the file {path.name}")
            continue
        frames = network.components.setdefault(name, Frames())
        if not attribute:
            table = _table(path, dialect)
            # A gap takes the default. Text has one only if its whole column is empty.
            table = table.drop(columns=[key for key in table if (table[key] == "").all()])
            frames.gaps = {key: table.index[table[key].isna()] for key in table}
            network.notes += [f"the column {key!r} of {path.name}" for key in table if re.search(r"\W", key)]
            frames.static = table.fillna({key: default(name, key) for key in table})
        elif attribute.endswith("-pw"):
            frames.piecewise[attribute.removesuffix("-pw")] = pd.Index(_rows(path, dialect)[0][0][1:])
        else:
            frames.series[attribute] = series = _table(path, dialect, is_series=True)
            labels, own = list(series.index), [list(steps.index), list(steps.get("snapshot", []))]
            if len(labels) != len(steps) or any(labels != one and set(labels) == set(one) for one in own):
                raise CaseError(f"{path} needs one row for each snapshot, in the order of snapshots.csv.")
    for name, frames in network.components.items():
        for attribute, series in frames.series.items():
            if len(unknown := series.columns.difference(frames.static.index)):
                network.notes.append(f"{unknown[0]!r} in {name}-{attribute}.csv, which {name}.csv lacks")
    return network


def _dated(steps: pd.DataFrame, dialect: Dialect) -> pd.DataFrame:
    """The weightings by date. PyPSA's snapshots may also be numbers or words."""
    labels = list(steps.get("snapshot", steps.index))
    numbers = np.array([parse_number(label.replace(",", "."), ".") for label in labels], float)
    serials = numbers_as_times(numbers, "", EXCEL_EPOCH) or [None]
    try:
        steps = steps.filter(["objective", "stores", "weightings"]).astype(float)
        if isinstance(serials[0], pd.Timestamp):  # a spreadsheet has lost the format of the dates
            labels = serials
        elif not any(re.search(r"\d[-/. ]\w+[-/. ]\d", label) for label in labels):
            return steps.set_axis(labels)
        return steps.set_axis(parse_times(dict(enumerate(labels, 2)), dialect.dayfirst, dialect.timezone))
    except ValueError as error:
        raise CaseError(f"snapshots.csv: {error}") from None


def _rows(path: Path, dialect: Dialect) -> tuple[list[list[str]], str]:
    """The rows that hold anything, and their separator."""
    rows, separator = read_rows(path, dialect)
    rows = [cells for row in rows if any(cells := [cell.strip() for cell in row])]
    if ends_in_totals(rows[1:]):
        raise CaseError(f"{path}: the last row seems to hold totals. Remove it.")
    if rows and (odd := next((row for row in rows if len(row) != len(rows[0])), None)):
        start = separator.join(odd)[:40]
        raise CaseError(f"{path}: the row {start!r} does not fit the header. Give each the same columns.")
    return rows or [[""]], separator


def _table(path: Path, dialect: Dialect, is_series: bool = False) -> pd.DataFrame:
    """A file by the labels in its first column. A cell that is no number stays text."""
    (header, *rows), separator = _rows(path, dialect)
    header = header if is_series else [re.sub(r"[\s-]+", "_", name.lower()) for name in header]
    named = [name for name in header[1:] if name]
    has_strays = any(row[n] for n, name in enumerate(header) if n and not name for row in rows)
    is_shifted = not is_series and "name" in [*named, *(row[0].lower() for row in rows)]
    if len(set(named)) < len(named) or has_strays or is_shifted:
        raise CaseError(f"{path} needs one header row that names each column once, and the labels first.")
    table = pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], header[1:], object)[named]
    numeric = [name for name in named if is_series or not _TEXT.fullmatch(name)]
    marks = dialect.decimal or possible_decimals(list(table[numeric].to_numpy().ravel()), separator)

    def number(cell: str) -> object:
        readings = {parse_number(cell, mark) for mark in marks} - {None}
        if len(readings) > 1:
            raise CaseError(f"{path}: {cell!r} may have decimals or thousands. Pass decimal='.' or ','.")
        return next(iter(readings), FLAGS.get(cell.lower(), cell or float("nan")))

    for name in numeric:
        try:  # nearly all are plain, and this is far faster
            table[name] = table[name].astype(float) if marks == "." else table[name].map(number)
        except ValueError:
            table[name] = table[name].map(number)
    return table
