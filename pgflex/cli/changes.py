"""The flags --set and --outage change a case once it is read."""

import re

import xarray as xr

import pgflex
from pgflex.case.schema import FIELDS, filled
from pgflex.case.standard import standardise
from pgflex.case.units import ROW_UNITS
from pgflex.errors import CaseError, suggest

_SETTING = re.compile(r"\s*(\w+)\s*(?::(.+?))?\s*(?:\[(.+)\])?\s*=(.*)")
_FLAGS = {"true": True, "false": False}


def with_setting(case: xr.Dataset, text: str) -> xr.Dataset:
    """Apply --set: NAME=VALUE to all rows, or NAME:LABEL=VALUE to one. A [unit] may come before the sign."""
    if not (match := _SETTING.fullmatch(text)):
        raise CaseError(f"--set is {text!r}. Write it as NAME=VALUE, or NAME:LABEL=VALUE for one row.")
    name, label, unit, value = match[1], match[2], match[3] or "", match[4].strip()
    names = [key for key, field in FIELDS.items() if field.table in (None, *case.dims) and not field.curve]
    if name not in names:
        raise CaseError(f"--set: the case can have no variable {name!r}. {suggest(name, names)}")
    field = FIELDS[name]
    new = xr.Variable((), _FLAGS.get(value.lower(), value) if field.is_flag else value, {"units": unit})
    if label is not None:
        labels = case.indexes.get(field.table, [])
        if label not in labels:
            remedy = suggest(label, labels) if len(labels) else f"It is one number: write {name}={value}."
            raise CaseError(f"--set: {name} has no row {label!r}. {remedy}")
        is_set = xr.Variable(field.table, labels == label)
        new = filled(case, name).astype(object).where(~is_set, new.values)
        new.attrs = {ROW_UNITS: [unit if each else "" for each in is_set.values]}
    return standardise(case.assign({name: new}), allow_extra_dims=True, complete=False)


def with_outage(case: xr.Dataset, text: str) -> xr.Dataset:
    """Apply --outage: one TABLE=LABEL or more, and optionally start=TIME and end=TIME, between commas."""
    given: dict[str, list[str]] = {}
    for part in re.split(r",(?=\s*\w+\s*=)", text):
        key, equals, value = part.partition("=")
        if not equals or key.strip() == "case":
            raise CaseError(f"--outage is {text!r}. Write it as pipe=5, or as pipe=5,start=12:00,end=18:00.")
        given.setdefault(key.strip(), []).append(value.strip())
    times = {key: given.pop(key)[-1] for key in ("start", "end") if key in given}
    return pgflex.outage(case, **given, **times)
