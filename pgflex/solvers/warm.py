"""Let one solve start where a similar one ended."""

from dataclasses import dataclass

import numpy as np

Iterate = tuple[np.ndarray, ...]  # x, and the multipliers of rows, lower bounds and upper bounds


@dataclass
class WarmStart:
    """Ipopt begins at `given` if that has the program's shape, and leaves its optimum in `latest`."""

    given: Iterate | None = None
    latest: Iterate | None = None

    def fitting(self, columns: int, rows: int) -> Iterate | None:
        return self.given if self.given and tuple(map(len, self.given[:2])) == (columns, rows) else None
