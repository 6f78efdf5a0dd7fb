"""Where gas enters and leaves a matgas network: receipts, deliveries, transfers and stores."""

from math import isnan

from pgflex.case.schema import FIELDS
from pgflex.constants import SECONDS_PER_HOUR
from pgflex.io.matgas.links import Tables
from pgflex.io.matgas.tables import MatgasFile, Row

_FIRM_MARKUP = 10  # over the highest price, so that firm demand is the last to go


def add_trade(file: MatgasFile, tables: Tables, supply_cost: float) -> None:
    """Suppliers and loads. Demand that is dispatchable is a load whose shedding costs its bid."""
    offtakes = [(kind, row) for kind in ("delivery", "transfer") for row in file.rows[kind]]
    usual_bid = max(float(str(FIELDS["gas_shed_cost"].default)), _FIRM_MARKUP * supply_cost)
    for row in file.rows["receipt"]:
        low, high = _range(file, "receipt", row, "injection")
        _add_supplier(tables, f"receipt {row['id']}", row, low, high, _offer(file, row, supply_cost))
    firm = []
    for kind, row in offtakes:
        label, (low, high) = f"{kind} {row['id']}", _range(file, kind, row, "withdrawal")
        bid = row["bid_price"]
        if isnan(bid) and high > max(low, 0):  # then nothing says that more is wanted than the nominal flow
            bid, high = usual_bid, min(max(row["withdrawal_nominal"], low, 0), high)
            file.notes["dispatchable offtakes without a bid, which ask for their nominal flow"] += 1
        if low < 0:
            offer = _offer(file, row, supply_cost)
            if high > 0 and offer < bid:  # it would sell to itself
                offer = bid
                file.notes["offers below the same transfer's bid, which are raised to it"] += 1
            _add_supplier(tables, label, row, max(-high, 0), -low, offer)
        if low > 0 or low == high == 0:
            firm.append(_add_load(tables, label, row, low, 0.0))
        if high > max(low, 0):
            _add_load(tables, f"{label} optional" if low > 0 else label, row, high - max(low, 0), max(bid, 0))
            if bid < 0:
                file.notes["negative bids, which count as 0"] += 1
    prices = [row["supply_cost"] for row in tables["supplier"]]
    prices += [row["gas_shed_cost"] for row in tables["gas_load"]]
    last_resort = max(usual_bid, _FIRM_MARKUP * max(prices, default=0))
    for load in firm:
        load["gas_shed_cost"] = last_resort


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


def _add_supplier(tables: Tables, label: str, row: Row, low: float, high: float, price: float) -> None:
    limits = {"supply_min": low, "supply_max": high, "supply_cost": price}
    tables["supplier"].append({"supplier": label, "supplier_node": row["junction_id"], **limits})


def _add_load(tables: Tables, label: str, row: Row, demand: float, shed_cost: float) -> Row:
    values = {"gas_load_node": row["junction_id"], "gas_demand": demand, "gas_shed_cost": shed_cost}
    tables["gas_load"].append({"gas_load": label, **values})
    return tables["gas_load"][-1]


def add_stores(file: MatgasFile, tables: Tables) -> None:
    """The format has had two kinds: one with a `capacity`, and a reservoir with base gas and a well."""
    for row in file.rows["storage"]:
        total, base = row["total_field_capacity"], row["base_gas_capacity"]
        capacity = row["capacity"] if isnan(total) else total - base
        share = row["initial_field_capacity_percent"]  # from 0 to 1, despite its name
        rates = {side: row[f"flow_{side}_rate_max"] for side in ("injection", "withdrawal")}
        tables["storage"].append(
            {
                "storage": row["id"],
                "storage_node": row["junction_id"],
                "storage_capacity": capacity,
                "storage_initial": share * capacity if isnan(total) else max(share * total - base, 0),
            }
            | {
                f"storage_{side}_max": capacity / SECONDS_PER_HOUR if isnan(rate) else rate
                for side, rate in rates.items()
            }
        )
        file.notes["wells, pressures and least rates of stores, which must end as full as they start"] += 1
        if any(map(isnan, rates.values())):
            file.notes["rates of stores that state none, which may fill or empty in an hour"] += 1
