"""From a solution to a Dataset, with its measures and the physics check."""
