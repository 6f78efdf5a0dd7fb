"""The friction factor of a pipe from its roughness."""

from typing import Any

import numpy as np
import xarray as xr

from pgflex.case.origin import Origin
from pgflex.case.schema import FIELDS


def rough_pipe_friction(diameter: Any, roughness: Any) -> Any:
    """Return Nikuradse's friction factor for fully rough flow. The two lengths have the same unit."""
    return (2 * np.log10(diameter / roughness) + 1.138) ** -2


def derive_friction(
    variables: dict[str, xr.Variable], case: xr.Dataset, problems: list[str], origin: Origin
) -> None:
    """Give each pipe that has a roughness its friction factor, in place."""
    if not {"pipe_roughness", "pipe_friction", "pipe_diameter"} <= set(variables):
        return
    field, roughness = FIELDS["pipe_friction"], variables["pipe_roughness"]
    stated = variables["pipe_friction"] * (1 if "pipe_friction" in case.variables else np.nan)
    both = stated.notnull() & roughness.notnull()
    if len(labels := case["pipe"].values[both.any([dim for dim in both.dims if dim != "pipe"]).values]):
        more = f" and {len(labels) - 1} more" if len(labels) > 1 else ""
        problems.append(
            f"pipe {str(labels[0])!r}{more}: pipe_roughness and pipe_friction are both given. Empty one. "
            "For a finished case, use case.drop_vars('pipe_friction').assign(pipe_roughness=...)."
        )
    with np.errstate(all="ignore"):
        derived = rough_pipe_friction(variables["pipe_diameter"], roughness / 1000)
    # A roughness or a diameter that makes no sense is reported by its own check.
    friction = stated.fillna(derived.where((derived > 0) & np.isfinite(derived))).fillna(field.default)
    friction = friction.transpose(..., "pipe")
    variables["pipe_friction"] = xr.Variable(friction.dims, friction.values, field.attrs)
    if stated.isnull().all():
        origin.derived.add("pipe_friction")
