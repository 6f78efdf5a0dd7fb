"""The log of a solve, as a table."""

import json
from collections.abc import Mapping

import pandas as pd

from pgflex.errors import CaseError
from pgflex.log import LOG, Row


def recorded_log(attrs: Mapping) -> pd.DataFrame:
    if LOG not in attrs:
        raise CaseError(
            "Only a result of a solve has a log, and none from before pgflex 0.3. Solve it first."
        )
    return pd.DataFrame(json.loads(attrs[LOG]), columns=list(Row._fields))
