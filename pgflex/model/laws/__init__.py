"""The nonlinear laws, one file each. `model.linear.Law` says what a law must give."""
