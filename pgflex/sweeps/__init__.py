"""Many solves at once: the grid of points, the pool that runs them and the store that keeps them."""
