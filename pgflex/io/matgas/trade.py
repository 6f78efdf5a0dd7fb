"""The receipts, deliveries, transfers and stores of a matgas file, as rows of a case."""

from math import isnan

from pgflex.case.schema import FIELDS
from pgflex.constants import SECONDS_PER_HOUR
from pgflex.io.draft import Row
from pgflex.io.matgas.tables import MatgasFile

_FIRM_MARKUP = 10  # over the highest price, so that firm demand is the last to go


def add_trade(file: MatgasFile, supply_cost: float) -> None:
    """Add suppliers and loads. Demand that is dispatchable is a load whose shedding costs its bid."""
    offtakes = [(kind, row) for kind in ("delivery", "transfer") for row in file.rows[kind]]
    usual_bid = max(float(str(FIELDS["gas_shed_cost"].default)), _FIRM_MARKUP * supply_cost)
    for row in file.rows["receipt"]:
        label, (low, high) = f"receipt {row['id']}", _range(file, "receipt", row, "injection")
        file.add_supplier(label, row["junction_id"], low, high, _offer(file, row, supply_cost))
    firm = []
    for kind, row in offtakes:
        label, (low, high) = f"{kind} {row['id']}", _range(file, kind, row, "withdrawal")
        node, bid = row["junction_id"], row["bid_price"]
        if isnan(bid) and high > max(low, 0):  # then nothing says that more is wanted than the nominal flow
            bid, high = usual_bid, min(max(row["withdrawal_nominal"], low, 0), high)
            file.notes["dispatchable offtakes without a bid, which ask for their nominal flow"] += 1
        if low < 0:
            offer = _offer(file, row, supply_cost)
            if high > 0 and offer < bid:  # it would sell to itself
                offer = bid
                file.notes["offers below the same transfer's bid, which are raised to it"] += 1
            file.add_supplier(label, node, max(-high, 0), -low, offer)
        if low > 0 or low == high == 0:
            firm.append(file.add_load(label, node, low, 0.0))
        if high > max(low, 0):
            file.add_load(f"{label} optional" if low > 0 else label, node, high - max(low, 0), max(bid, 0))
            if bid < 0:
                file.notes["negative bids, which count as 0"] += 1
    prices = [row["supply_cost"] for row in file.tables["supplier"]]
    prices += [row["gas_shed_cost"] for row in file.tables["gas_load"]]
    # No price keeps a firm load ahead of every bid, since a kg at the far end may displace thousands.
    has_bids = len(firm) < len(file.tables["gas_load"])
    for load in firm:
        load["gas_shed_cost"] = max(usual_bid, _FIRM_MARKUP * max(prices))
        load["gas_shed_last_resort"] = has_bids or None


def _range(file: MatgasFile, kind: str, row: Row, stem: str) -> tuple[float, float]:
    ends = ("min", "max") if row["is_dispatchable"] else ("nominal", "nominal")
    low, high = (row[f"{stem}_{end}"] for end in ends)
    if low > high:
        file.refuse(f"{kind} {row['id']}: {stem}_min is above {stem}_max. Lower the one or raise the other.")
    if low < 0 and kind != "transfer":
        file.refuse(f"{kind} {row['id']}: {stem}_{ends[0]} is negative. Make it a transfer.")
    return low, high


def _offer(file: MatgasFile, row: Row, default: float) -> float:
    if not isnan(row["offer_price"]):
        return row["offer_price"]
    if row["is_dispatchable"]:
        file.notes[f"dispatchable supplies without an offer, which cost {default:g} for each kg"] += 1
    return default


def add_stores(file: MatgasFile) -> None:
    """Add the stores. Each has a `capacity`, or is a reservoir with base gas and a well."""
    for row in file.rows["storage"]:
        total, base = row["total_field_capacity"], row["base_gas_capacity"]
        capacity = row["capacity"] if isnan(total) else total - base
        share = row["initial_field_capacity_percent"]  # from 0 to 1, despite its name
        initial = share * capacity if isnan(total) else max(share * total - base, 0)
        rates = {f"storage_{side}_max": row[f"flow_{side}_rate_max"] for side in ("injection", "withdrawal")}
        sizes = {name: capacity / SECONDS_PER_HOUR if isnan(rate) else rate for name, rate in rates.items()}
        sizes |= {"storage_capacity": capacity, "storage_initial": initial}
        file.add("storage", row["id"], storage_node=row["junction_id"], **sizes)
        file.notes["wells, pressures and least rates of stores, which must end as full as they start"] += 1
        if any(map(isnan, rates.values())):
            file.notes["rates of stores that state none, which may fill or empty in an hour"] += 1
