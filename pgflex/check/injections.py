"""What a user's own terms put into the balances."""

from pgflex.check.base import Check, Flows


class GasInjection(Check):
    needs = ("gas_injection",)

    def gas(self) -> Flows:
        return [("node", self["gas_injection"])]


class PowerInjection(Check):
    needs = ("power_injection",)

    def power(self) -> Flows:
        return [("bus", self["power_injection"])]
