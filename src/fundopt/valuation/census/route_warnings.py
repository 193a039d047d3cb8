"""Warnings about routes to retirement that will not do what their keys suggest."""

import numpy as np

from fundopt.arrays import Array
from fundopt.journal import warn
from fundopt.valuation.census.basis import Rules
from fundopt.valuation.census.benefit import Benefit, Route
from fundopt.valuation.census.decrement_rates import working_lives
from fundopt.valuation.census.decrements import ExitRates
from fundopt.valuation.lives.rates import BySex, Layers, rate_at


def _highest_by_age(route: Route, factors: BySex[Layers]) -> Array:
    """Return the highest factor that anyone on the route gets at each age from 0, which is 0 where it is closed."""
    age, service = working_lives()
    highest = np.zeros(age.max() + 1)
    for layers in factors:
        np.maximum.at(highest, age, np.where(route.met(age, service), rate_at(layers, age=age, service=service), 0))
    return highest


def _warn_of_factors(key: str, route: Route, highest: Array, benefit: Benefit, exits: ExitRates) -> None:
    normal_age = benefit.retirement_age
    if highest.max() <= 1:
        if route.age >= normal_age and route.service >= benefit.retirement_service:
            cause = "have no effect, since none is above 1 and a full pension is due by then"
            warn(f"{key}: {cause}; write 1.06 for a pension that is 6% higher")
        return
    first = int((highest > 1).argmax())
    if first <= normal_age:
        cause = f"pay {highest[first]:g} times the pension at age {first}, though the retirement age is {normal_age}"
        advice = f"below its first age a table keeps its first factor, so give it 1 at age {normal_age}"
        warn(f"{key}: {cause}; {advice}, and the factors of any earlier ages")
    last_age = max(exits.last_age(sex, normal_age) for sex in (0, 1))
    if last_age < first:
        cause = f"everyone retires by age {last_age}, so those above 1 reach only members who are already older"
        warn(f"{key}: {cause}; decrements.retirement and decrements.last_age say who works on")


def warn_of_routes(key: str, rules: Rules, exits: ExitRates) -> None:
    """Warn of the routes of the benefit at `key` that nobody takes, or whose factors look mistaken."""
    only_early = False
    for place, (route, factors) in enumerate(zip(rules.benefit.early_retirement, rules.route_factors, strict=True)):
        highest = np.zeros(1)
        if factors is not None:
            highest = _highest_by_age(route, factors)
            _warn_of_factors(f"{key}.early_retirement[{place + 1}].factors", route, highest, rules.benefit, exits)
        if highest.max() <= 1:
            only_early = True
    if only_early and exits.early_retirement is None:
        warn(f"{key}.early_retirement has no effect without decrements.retirement")
