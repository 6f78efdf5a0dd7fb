"""Against other tools, on problems that both can solve. Times are medians of three."""

import logging
import warnings
from pathlib import Path

import numpy as np
from measuring import TESTS, header, median_of_three, row

import pgflex

NETWORKS = TESTS.parents[1] / "shared/data/pypsa"


def pypsa():
    """The same dispatch of a power system. Both sides build their model, solve it and report prices."""
    import pypsa

    logging.disable(logging.WARNING)
    header("network", "buses × steps", "PyPSA seconds", "pgflex seconds", "ratio", "costs differ by")
    with (
        pypsa.option_context("general.allow_network_requests", False),
        warnings.catch_warnings(action="ignore"),
    ):
        whole = pypsa.Network(NETWORKS / "scigrid-de.nc")
        for steps in (4, 24):
            network = whole.copy(snapshots=whole.snapshots[:steps])
            case = pgflex.from_pypsa(network)
            options = {"solver_options": {"output_flag": False, "threads": 1}, "io_api": "direct"}
            _, theirs = median_of_three(network.optimize, **options)
            result, ours = median_of_three(pgflex.solve, case, time_limit=600)
            error = abs(result.cost.item() / network.objective - 1)
            size = f"{len(network.buses)} × {steps}"
            row("SciGRID-DE", size, f"{theirs:.1f}", f"{ours:.1f}", f"{ours / theirs:.2f}", f"{error:.0e}")


def pandapipes():
    """The same steady flow of gas, on networks that ship with pandapipes."""
    import pandapipes

    logging.disable(logging.WARNING)
    folder = Path(pandapipes.pp_dir) / "networks/network_files"
    header("network", "nodes", "pandapipes seconds", "pgflex seconds", "ratio", "pressures differ by")
    for path in (next(folder.glob("stanet*/gas_cases/*/versatility_PC.json")), *folder.glob("gas_net*.json")):
        law = "colebrook" if path.stem.endswith("_PC") else "nikuradse"
        with warnings.catch_warnings(action="ignore"):
            net, case = pandapipes.from_json(str(path)), pgflex.load_case(path, friction_model=law)
        options = {"friction_model": law, "iter": 200, "use_numba": False, "tol_p": 1e-9, "tol_m": 1e-9}
        _, theirs = median_of_three(pandapipes.pipeflow, net, **options)
        result, ours = median_of_three(pgflex.simulate, case, gravity=True)
        gauge = net.res_junction["p_bar"].dropna().rename(str)
        found = (result.pressure.isel(time=0) - case.pressure_min).sel(node=list(gauge.index))
        error = f"{np.abs(found.values - gauge.to_numpy()).max():.0e} bar"
        row(
            f"`{path.stem}`", f"{len(gauge):,}", f"{theirs:.2f}", f"{ours:.2f}", f"{ours / theirs:.1f}", error
        )
