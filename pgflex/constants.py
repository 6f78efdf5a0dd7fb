"""Constants of nature, and the conventions that the model and its check must share."""

ATMOSPHERE = 1.01325  # bar
PASCAL_PER_BAR = 1e5
EXTRA_FUELS = ("start_fuel", "no_load_fuel")  # with either, a result has `generator_fuel`
SECONDS_PER_DAY = 86400
SECONDS_PER_HOUR = 3600.0
GRAVITY = 9.80665  # m/s²
SAME_OUTPUT = 1e-6  # of a cost curve's largest output. Over a shorter piece, the slope is only noise
TURBINE_EFFICIENCY, MOTOR_EFFICIENCY = 0.35, 0.95  # of a compressor's drive, unless the case says otherwise
WHOLE_STEPS = 1e-6  # of a step. A minimum time that passes a whole number of them by less is rounded down
MOST_POWER = 1e6  # MW. Beyond it the unit must be wrong, so it stands for no limit where one is needed
DEFAULT_GAP = 1e-4  # relative, within which a cost counts as optimal
HYDROGEN_LEAK = 1e-4  # of the slow flow. It flushes each cell, so that one which nothing reaches has a share
INJECTIONS = {"node": "gas_injection", "bus": "power_injection"}  # in a result: the sums of a user's terms
# The constraints that keep shedding to what it must be.
LEAST_SHEDDING, NO_SHEDDING_FOR_RESERVE = "_least_shedding", "_no_shedding_for_reserve"
