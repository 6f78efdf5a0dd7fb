"""Many solves, or none: sweeps, comparisons, simulation, flexibility and rolling horizons."""
