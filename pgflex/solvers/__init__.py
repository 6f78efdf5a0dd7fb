"""Bridges from a linopy model to solvers. They know nothing of gas."""
