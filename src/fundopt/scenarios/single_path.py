"""One path of an economy: the expected one, with typical returns and no surprise, or a stress of it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri

from fundopt.arrays import Array
from fundopt.errors import InputError, full_key
from fundopt.run_log import warn
from fundopt.scenarios.assets import asset_number
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import ScenarioPaths
from fundopt.scenarios.stress import DRIVERS, EXPECTED, Stress, Yearly, dotted_key, replayed
from fundopt.scenarios.world import World
from fundopt.valuation.linked import LinkedFlows
from fundopt.valuation.market import EconomicState, Longevity, Outlook

_UNLIKELY_RETURN = 1.0  # a listed return of this size is more often a percentage than meant
_CLOSE_CORRELATION = 0.5  # a series that is tied more closely than this to a driver should share its stress
_TYPICAL_TERM = np.array([10.0])  # in years, of the bond whose log price stands for rates
_UNLIKE_GROWTH = 0.02  # a year
_LEAST_MOVE = 1e-4  # of a return; a stress that would change it less is taken to leave it alone


class SinglePath(NamedTuple):
    name: str
    paths: ScenarioPaths  # with one scenario
    shares_paid: Array  # of each year's contribution, (years,)


def _filled(listed: Yearly, otherwise: Array) -> Array:
    """Each year's listed value, or else that of `otherwise`, (years,)."""
    return np.array([listed.get(year, value) for year, value in enumerate(otherwise, start=1)])


def _accumulated(changes: Yearly, years: int) -> Array:
    """The sum of the changes so far, today and at each year's end, (1, years + 1)."""
    return np.append(0.0, np.cumsum(_filled(changes, np.zeros(years))))[None]


def _growth(expected: Array, listed: Yearly, outlook: Outlook) -> Array:
    """Give inflation or the growth of wages, (1, years + 1). In a year that is not listed it reverts as usual."""
    growth = expected.copy()
    for year in range(1, expected.shape[1]):
        lingering = outlook.persistence * (growth[0, year - 1] - expected[0, year - 1])
        growth[0, year] = listed.get(year, expected[0, year] + lingering)
    return growth


def _longevity_step(flows: LinkedFlows, share: float) -> float:
    """The step of the walk that, in year 1, raises the liability on today's curve by this share."""
    values = flows.later_values
    distances = np.arange(1, len(values) + 1) / flows.mean_distance
    return float(brentq(lambda step: values @ np.exp(step * distances) - (1 + share) * values.sum(), -2, 2, xtol=1e-14))


def _stressed(state: EconomicState, stress: Stress, world: World) -> EconomicState:
    years, market = world.source.years, world.drivers.market
    for key in DRIVERS:
        if getattr(stress, key):
            world.drivers.require(key, key)
    if stress.rates and state.rates is not None:
        parallel_shift = _accumulated(stress.rates, years)  # `TermStructure` takes it after the model's own rates
        state = state._replace(rates=np.dstack([state.rates, parallel_shift]))
    if stress.credit and state.credit is not None:
        state = state._replace(credit=state.credit + _accumulated(stress.credit, years))
    if stress.inflation and state.inflation is not None and market.inflation:
        state = state._replace(inflation=_growth(state.inflation, stress.inflation, market.inflation))
    if stress.wages and state.wages is not None and market.wages:
        state = state._replace(wages=_growth(state.wages, stress.wages, market.wages))
    if world.flows and market.longevity:
        steps = {year: _longevity_step(world.flows, share) for year, share in stress.longevity.items() if share}
        state = state._replace(longevity=_accumulated(steps, years))
    return state


def _warn_of_slips(stress: Stress, years: int) -> None:
    lists = {f"returns.{name}": listed for name, listed in stress.returns.items()}
    for key, listed in lists.items():
        largest = max(listed.values(), key=abs, default=0.0)
        if abs(largest) >= _UNLIKELY_RETURN:
            warn(f"{full_key(key)} has a return of {largest:.0%}; write {largest / 100:g} for {largest:g}%")
    lists |= {key: getattr(stress, key) for key in (*DRIVERS, "paid")}
    if stress.name != EXPECTED and stress.history is None and not any(lists.values()):
        warn(f'{full_key()} lists nothing, so "{stress.name}" is the expected path')
    for key, listed in lists.items():
        last = max(listed, default=0)
        if last > years:
            warn(f"{full_key(key)} runs to year {last}, and the study has {years}, so the rest were left out")


def _expected_values(economy: Economy) -> Array:
    """The median of each of the source's series, (years, series), or an asset's compound growth if far from that.

    Where losses are rare and large, a path of median years would end far above nearly every scenario.
    """
    source = economy.world.source
    values, assets = source.median().copy(), len(source.assets)
    if source.moments and np.isfinite(source.moments.log_mean).all():
        log_growth, error = source.moments.log_mean[:, :assets].mean(axis=0), np.zeros(assets)
    else:
        logs = np.log1p(economy.fit.block(0).returns[:, :, :assets].clip(min=-0.99))
        log_growth, error = logs.mean(axis=(0, 1)), logs.std(axis=(0, 1)) / np.sqrt(len(logs) * source.years)
    gaps = np.expm1(log_growth) - values[:, :assets].mean(axis=0)
    values[:, :assets] += np.where(np.abs(gaps) > np.maximum(_UNLIKE_GROWTH, 3 * error), gaps, 0)
    return values


def _levels(drivers: Sequence[str], state: EconomicState, world: World) -> Array:
    """Where some drivers stand at each year's start and end, (scenarios, years, 2 drivers)."""
    curve, columns = world.drivers.market.rates, []
    for driver in drivers:
        levels = getattr(state, driver)
        if driver == "rates" and curve:
            prices = [curve.log_price(levels[:, year], _TYPICAL_TERM, year)[0] for year in range(levels.shape[1])]
            levels = np.transpose(prices)
        columns += [levels[:, :-1], levels[:, 1:]]
    return np.dstack(columns)


def _require_tied_series(stress: Stress, expected: EconomicState, stressed: EconomicState, economy: Economy) -> None:
    """Refuse a stress that leaves out what moves with its drivers in the scenarios, though no formula ties the two.

    Each such series' log growth is regressed on the drivers, each about its year's mean. That gives the line to add.
    """
    drivers, world = [driver for driver in DRIVERS if getattr(stress, driver)], economy.world
    if not drivers:
        return
    scenarios, typical = economy.fit.block(0), _expected_values(economy)
    series = {}
    for place, name in enumerate(world.source.assets):
        series[f"returns.{name}"] = scenarios.returns[:, :, place], typical[:, place]
    if scenarios.wages is not None and expected.wages is not None:
        series["wages"] = scenarios.wages[:, 1:], expected.wages[0, 1:]
    levels = _levels(drivers, scenarios.state, world)
    moves = (levels - levels.mean(axis=0)).reshape(-1, levels.shape[2])
    shock = (_levels(drivers, stressed, world) - _levels(drivers, expected, world))[0]
    lines = {}
    for key, (values, usual) in series.items():
        if key in stress.named or np.ptp(values, axis=0).max() < 1e-12:
            continue
        growth = np.log1p(values.clip(min=-0.99))
        gaps = (growth - growth.mean(axis=0)).ravel()
        slopes = np.linalg.lstsq(moves, gaps)[0]
        by_chance = chdtri(len(slopes), 1e-3) / len(gaps)  # the share of the variance that luck explains once in 1,000
        is_tied = np.var(moves @ slopes) > max(_CLOSE_CORRELATION**2, by_chance) * np.var(gaps)
        moved = np.flatnonzero(np.abs(shock @ slopes) > _LEAST_MOVE)
        if is_tied and len(moved):
            listed = (1 + usual) * np.exp(shock @ slopes) - 1
            lines[key] = f"{dotted_key(key)} = {listed[: moved[-1] + 1].round(4).tolist()}"
    if lines:
        raise InputError(
            f"this key is required, since the series moves with {' and '.join(drivers)} in the scenarios, and no "
            f"formula says how. By a regression on them, add {' and '.join(lines.values())}; "
            "or give {} for a series that goes as expected",
            next(iter(lines)),
        )


def without_longevity_risk(world: World) -> World:
    """The world in which a longevity walk at 0 leaves the benefits exactly those that are expected today."""
    if world.flows is None or world.flows.market.longevity is None:
        return world
    return replace(world, flows=replace(world.flows, market=world.flows.market._replace(longevity=Longevity(0.0))))


def single_path(stress: Stress, economy: Economy) -> SinglePath:
    world = economy.world
    assert world.flows is not None
    years, typical = world.source.years, _expected_values(economy)
    _warn_of_slips(stress, years)
    if stress.history is not None:
        stress = replayed(stress, world)
    listed = {asset_number(name, world.funds.assets, "returns"): returns for name, returns in stress.returns.items()}
    expected = world.drivers.without_surprise(typical)
    state = _stressed(expected, stress, world)
    _require_tied_series(stress, expected, state, economy)
    paths = without_longevity_risk(world).along(typical[None, :, : len(world.source.assets)], state)
    returns = world.funds.with_changes(paths.returns, lambda place, earned: _filled(listed.get(place, {}), earned[0]))
    return SinglePath(stress.name, paths._replace(returns=returns), shares_paid=_filled(stress.paid, np.ones(years)))
