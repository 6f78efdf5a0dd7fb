"""The model of everything linear, shared by all methods, and the algebra that it is written in."""
