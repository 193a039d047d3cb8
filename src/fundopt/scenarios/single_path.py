"""One path of an economy: the expected one, with median returns and no surprise, or a stress of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from fundopt.arrays import Array
from fundopt.errors import full_key
from fundopt.journal import warn
from fundopt.scenarios.assets import asset_number
from fundopt.scenarios.replay import replayed
from fundopt.scenarios.sample import Paths
from fundopt.scenarios.stress import EXPECTED, Stress, Yearly
from fundopt.scenarios.world import World
from fundopt.valuation.factors import Factors
from fundopt.valuation.linked import LinkedFlows
from fundopt.valuation.market import Longevity, State
from fundopt.valuation.outlook import Outlook

_UNLIKELY_RETURN = 1.0  # a listed return of this size is more often a percentage than meant


class SinglePath(NamedTuple):
    """A path that policies are projected on."""

    name: str
    paths: Paths  # with one scenario
    shares_paid: Array  # of each year's contribution, (years,)
    benefits_paid: Array  # on the day that they are paid, (years,)


def _filled(listed: Yearly, otherwise: Array) -> Array:
    """Give the listed values, and then the later ones of `otherwise`."""
    return np.concatenate([listed, otherwise[len(listed) :]])[: len(otherwise)]


def _accumulated(changes: Yearly, years: int) -> Array:
    """Give the sum of the changes so far, today and at each year's end, (1, years + 1)."""
    return np.append(0.0, np.cumsum(_filled(changes, np.zeros(years))))[None]


def _inflation(expected: Array, listed: Yearly, outlook: Outlook) -> Array:
    """Give the listed years, after which inflation returns to its expected path as the economy says that it does."""
    inflation = np.append(expected[0], _filled(listed, expected[1:]))
    for year in range(len(listed) + 1, len(expected)):
        inflation[year] += outlook.persistence * (inflation[year - 1] - expected[year - 1])
    return inflation


def _longevity_step(flows: LinkedFlows, share: float) -> float:
    """Give the step of the walk that, in year 1, raises the liability on today's curve by this share."""
    if not share:
        return 0.0
    values = flows.later_values
    distances = np.arange(1, len(values) + 1) / flows.mean_distance
    return float(brentq(lambda step: values @ np.exp(step * distances) - (1 + share) * values.sum(), -2, 2, xtol=1e-14))


def _stressed(state: State, stress: Stress, world: World) -> State:
    """Give the drivers' paths under a stress, or refuse one on a series that the economy lacks."""
    years, market = world.source.years, world.drivers.market
    for key in ("rates", "credit", "inflation", "longevity"):
        if getattr(stress, key):
            world.drivers.require(key, key)
    if stress.rates and state.rates is not None:
        state = state._replace(rates=np.dstack([state.rates, _accumulated(stress.rates, years)]))
    if stress.credit and state.credit is not None:
        state = state._replace(credit=state.credit + _accumulated(stress.credit, years))
    if stress.inflation and state.inflation is not None and market.inflation:
        state = state._replace(inflation=_inflation(state.inflation[0], stress.inflation, market.inflation)[None])
    if world.flows and market.longevity:
        steps = tuple(_longevity_step(world.flows, share) for share in stress.longevity)
        state = state._replace(longevity=_accumulated(steps, years))
    return state


def _warn_of_slips(stress: Stress, years: int) -> None:
    """Warn of a return that looks like a percentage, of an empty stress, and of a list that outlasts the study."""
    lists = {f"returns.{name}": listed for name, listed in stress.returns.items()}
    for key, listed in lists.items():
        largest = max(listed, key=abs)
        if abs(largest) >= _UNLIKELY_RETURN:
            warn(f"{full_key(key)} has a return of {largest:.0%}; write {largest / 100:g} for {largest:g}%")
    lists |= {key: getattr(stress, key) for key in ("rates", "credit", "inflation", "longevity", "paid")}
    if stress.name != EXPECTED and stress.history is None and not any(lists.values()):
        warn(f'{full_key()} lists nothing, so "{stress.name}" is the expected path')
    for key, listed in lists.items():
        if len(listed) > years:
            warn(f"{full_key(key)} lists {len(listed)} years, and the study has {years}, so the rest were left out")


def without_longevity_risk(world: World) -> World:
    """Give the world in which a longevity walk at 0 leaves the benefits exactly those that are expected today."""
    if world.flows is None or world.flows.market.longevity is None:
        return world
    return replace(world, flows=replace(world.flows, market=world.flows.market._replace(longevity=Longevity(0.0))))


def _benefits_paid(flows: LinkedFlows, paths: Paths) -> Array:
    """Give each year's benefits on the day that they are paid. The year takes their value at its start."""
    years = paths.returns.shape[1]
    if paths.outgo is None:
        return flows.today.as_paid(flows.today.at_start(flows.today.benefits))[:years]
    own = flows.all_bases[0].discounting
    return paths.outgo[0] / [Factors(flows, year).discount(own, paths.state)[0, 0] for year in range(years)]


def single_path(stress: Stress, world: World) -> SinglePath:
    """Give the path of a stress. One that lists nothing is the expected path."""
    assert world.flows is not None
    years, median = world.source.years, world.source.median()
    _warn_of_slips(stress, years)
    if stress.history is not None:
        stress = replayed(stress, world)
    listed = {asset_number(name, world.funds.assets, "returns"): returns for name, returns in stress.returns.items()}
    state = _stressed(world.drivers.without_surprise(median), stress, world)
    paths = without_longevity_risk(world).along(median[None, :, : len(world.source.assets)], state)
    returns = world.funds.with_changes(paths.returns, lambda place, earned: _filled(listed.get(place, ()), earned[0]))
    return SinglePath(
        name=stress.name,
        paths=paths._replace(returns=returns),
        shares_paid=_filled(stress.paid, np.ones(years)),
        benefits_paid=_benefits_paid(world.flows, paths),
    )
