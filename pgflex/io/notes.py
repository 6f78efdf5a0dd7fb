"""What a reader could not take from its file."""

import warnings
from collections.abc import Mapping, Sequence

import xarray as xr

from pgflex.errors import PgflexWarning


def counted(notes: Mapping[str, int]) -> list[str]:
    """Each note with the number of rows that it concerns, if it concerns rows."""
    return [f"{note} ({count})" if count else note for note, count in notes.items()]


def with_notes(
    case: xr.Dataset, source: str, notes: Sequence[str], stacklevel: int, quiet: Sequence[str] = ()
) -> xr.Dataset:
    """List both kinds in the attribute `not_modelled`. The `quiet` ones do not change the source's answer."""
    if notes:
        warnings.warn(
            f"{source}, not modelled: {'; '.join(notes)}.", PgflexWarning, stacklevel=stacklevel + 1
        )
    return case.assign_attrs(not_modelled="; ".join([*notes, *quiet])) if notes or quiet else case
