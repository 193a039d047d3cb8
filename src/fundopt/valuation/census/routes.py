"""Refusing routes to retirement that will not do what their keys suggest."""

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError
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


def _require_factors(key: str, route: Route, factors: BySex[Layers], highest: Array, benefit: Benefit) -> None:
    normal_age = benefit.retirement_age
    if highest.max() <= 1:
        is_late = route.age >= normal_age and route.service >= benefit.retirement_service
        if is_late and ((highest > 0) & (highest < 1)).any():
            cause = "would have no effect, since none is above 1 and a full pension is due by then"
            raise InputError(f"{cause}; write 1.06 for a pension that is 6% higher, or take the route out", key)
        return
    first = int((highest > 1).argmax())
    first_stated = min(rates.span("age")[0] if "age" in rates.axes else 0 for layers in factors for rates in layers)
    if first <= normal_age and first < first_stated:
        raise InputError(
            f"start at age {first_stated}, so {highest[first]:g} times the pension would be paid from age {first}; "
            f"give them a rate of 1 at age {normal_age} and those of any earlier ages, or give the route "
            f"age = {first_stated}",
            key,
        )


def require_routes(key: str, rules: Rules, exits: ExitRates) -> None:
    """Refuse the routes of the benefit at `key` if nothing says who takes them, or if their factors are mistaken."""
    benefit, has_early_route = rules.benefit, False
    for place, (route, factors) in enumerate(zip(benefit.early_retirement, rules.route_factors, strict=True), start=1):
        highest = np.zeros(1)
        if factors is not None:
            highest = _highest_by_age(route, factors)
            _require_factors(f"{key}.early_retirement[{place}].factors", route, factors, highest, benefit)
        if highest.max() <= 1 and route.age < benefit.retirement_age:
            has_early_route = True
    if has_early_route and exits.early_retirement is None:
        raise InputError(
            f"this key is required, since {key}.early_retirement lets members retire early; add the share who do so "
            "each year, as in decrements.early_retirement = 0.05, or decrements.early_retirement = 0 if nobody does",
            "decrements.early_retirement",
        )
