"""MATPOWER's DC lines as links. What arrives is the flow, less a fixed loss and a share of the flow."""

import numpy as np
import pandas as pd

from pgflex.io.matpower.costs import cost_terms

_COLUMNS = ["link", "link_from", "link_to", "link_flow_min", "link_flow_max", "link_efficiency", "link_cost"]


def links(
    lines: pd.DataFrame, costs: np.ndarray | None, notes: list[str], problems: list[str]
) -> pd.DataFrame:
    """A link for each line, or one each way if it has losses and may turn round. Fixed losses are loads."""
    rows = []
    for number, line in lines.iterrows():
        name, efficiency = f"DC line {number}", 1 - line["loss_share"]
        if not 0 < efficiency <= 1 or line["min"] > line["max"]:
            problems.append(
                f"mpc.dcline, row {number}: LOSS1 is {line['loss_share']:g}, PMIN {line['min']:g} and PMAX "
                f"{line['max']:g}. Give a share from 0 to below 1, and the lower limit first."
            )
            continue
        least, most = (_limit(line[side], line["fixed_loss"], efficiency) for side in ("min", "max"))
        where = f"{name}: mpc.dclinecost"
        terms = np.zeros(0) if costs is None else cost_terms(costs[number - 1], where, problems)
        price = _price(terms, least, most, name, notes)
        if least >= 0 or efficiency == 1:
            rows.append((str(number), line["from"], line["to"], least, most, efficiency, price))
            continue
        notes.append(f"the power that {name} gains backwards in MATPOWER; here it loses that share both ways")
        if most > 0:
            rows.append((str(number), line["from"], line["to"], 0, most, efficiency, price))
        # The price is for the flow at the from-bus, which is now what arrives, and negative.
        backward = max(-most, 0), -least, efficiency, -price * efficiency
        rows.append((f"{number} back", line["to"], line["from"], *backward))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _limit(given: float, fixed_loss: float, efficiency: float) -> float:
    """MATPOWER applies a negative limit at the to-bus, where the fixed loss is drawn too."""
    if given >= 0:
        return given
    rest = given + fixed_loss
    return rest / efficiency if rest > 0 else rest


def _price(terms: np.ndarray, least: float, most: float, name: str, notes: list[str]) -> float:
    """A link has one price. Any other cost gives its mean slope, and a note."""
    with np.errstate(all="ignore"):  # the checks name a price that is not finite
        if terms.ndim == 2:
            flows, costs = terms.T
        else:
            flows = np.linspace(least, max(most, least + 1), 5)
            costs = np.polyval(terms, flows)
        if not costs.any():
            return 0.0
        is_linear = terms.ndim == 1 and len(terms) > 1 and not terms[:-2].any()
        price = terms[-2] if is_linear else (costs[-1] - costs[0]) / (flows[-1] - flows[0])
        rest, noise = costs - price * flows, 1e-9 * np.abs(costs).max()
        if np.ptp(rest) > noise:
            notes.append(f"the curvature of the cost of {name}, which pays its mean slope of {price:.6g}")
        elif abs(rest[0]) > noise:
            notes.append(f"the constant cost of {name}, {rest[0]:.6g} an hour")
    return float(price)
