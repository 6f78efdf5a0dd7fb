"""The transient simulator: the gas network under given decisions, with no optimiser."""
