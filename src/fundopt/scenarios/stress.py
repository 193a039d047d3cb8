"""One path of an economy: the expected one, with typical returns and no surprise, or a stress of it.

A stress is stated year by year. One that replays history is turned into one that lists each year.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import pandas as pd
import tomli_w
from pydantic import Field, PlainValidator, model_validator
from scipy.optimize import brentq
from scipy.special import chdtri

from fundopt.arrays import Array
from fundopt.errors import InputError, full_key, quoted, suggestion, under
from fundopt.io.history import History
from fundopt.io.series import Wanted
from fundopt.io.source import ColumnKey, Units, name_or_position
from fundopt.run_log import notify, warn
from fundopt.scenarios.assets import asset_number, by_asset
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import MAX_YEARS, ScenarioPaths
from fundopt.scenarios.weighting import deviation_of, effective_count, evened, mean_of
from fundopt.scenarios.world import World
from fundopt.spec import Spec, in_context, is_list, list_of, number_in, require_yearly, share, text, whole_in
from fundopt.valuation.linked import LinkedFlows
from fundopt.valuation.market import EconomicState, Longevity, Outlook

EXPECTED = "expected"  # the name of the path with typical returns and no surprise
MAX_STRESSES = 50

DRIVERS = ("rates", "credit", "inflation", "wages", "longevity")  # that a stress may list

Yearly = dict[int, float]  # the values of some years, which count from 1

_change_in_rate, _growth_rate = number_in(ge=-0.1, le=0.1), number_in(gt=-0.2, lt=0.5)

_REPLAYED = ("rates", "inflation", "wages")  # that a history may hold


def _year(key: Any) -> int:
    try:
        return whole_in(ge=1, le=MAX_YEARS)(int(key) if isinstance(key, str) else key)
    except ValueError:
        raise InputError("is no year of the study; they count from 1, as in { 3 = -0.2 } for the third") from None


def _by_year(check: Callable[[Any], float]) -> Callable[[Any], Yearly]:
    def check_all(values: Any) -> Yearly:
        if isinstance(values, Mapping):
            yearly = {}
            for key, value in values.items():
                with under(str(key)):
                    year = _year(key)
                    if year in yearly:
                        raise InputError("names the same year as another key")
                    yearly[year] = check(value)
            return dict(sorted(yearly.items()))
        if not is_list(values):
            return {1: check(values)}
        require_yearly(values)
        if isinstance(values, pd.Series) and len(values) and values.index[0] in range(2, MAX_YEARS + 1):
            advice = "give its to_dict() if those are its years, or its tolist() to start in year 1"
            raise InputError(f"its index starts at {values.index[0]}; {advice}")
        return dict(enumerate(list_of(check)(values), start=1))

    return check_all


def _returns(table: Any) -> dict[str, Yearly]:
    if not isinstance(table, Mapping | pd.Series | pd.DataFrame):
        raise InputError(f"must be a table by asset, such as {{ equity = [-0.35, 0.05] }}, not {table!r}")
    return by_asset(_by_year(number_in(ge=-1, lt=2)))(dict(table.items()))


_Change = Annotated[Yearly, PlainValidator(_by_year(_change_in_rate))]
_Growth = Annotated[Yearly, PlainValidator(_by_year(_growth_rate))]


class ReplayedColumn(Spec):
    """The column of a history that holds one series. Its `units` are on top of the table's."""

    column: ColumnKey
    units: Units = 1.0


def _replayed_column(keys: Any) -> ReplayedColumn:
    if isinstance(keys, Mapping | ReplayedColumn):
        return ReplayedColumn.parse(keys)
    return ReplayedColumn(column=name_or_position(keys))


class Stress(Spec):
    """One path. Each key is a list from year 1, one number for that year, or a table by year. The rest is as expected.

    `rates` and `credit` are changes in the whole curve and in the corporate spread, which then stay. `inflation` and
    `wages` are the year's own rises. `longevity` is the share by which longer lives raise the liability, and `paid` the
    share of the contribution that is paid. `history` gives past years, under the headers that `columns` names.
    An empty table says that a series is meant to go as expected.
    """

    name: Annotated[str, PlainValidator(text)]
    returns: Annotated[dict[str, Yearly], PlainValidator(_returns)] = Field(default_factory=dict)
    rates: _Change = Field(default_factory=dict)
    credit: _Change = Field(default_factory=dict)
    inflation: _Growth = Field(default_factory=dict)
    wages: _Growth = Field(default_factory=dict)
    longevity: Annotated[Yearly, PlainValidator(_by_year(number_in(ge=-0.3, le=0.3)))] = Field(default_factory=dict)
    paid: Annotated[Yearly, PlainValidator(_by_year(share))] = Field(default_factory=dict)
    history: Annotated[History, in_context(History.of)] | None = None
    columns: dict[str, Annotated[ReplayedColumn, PlainValidator(_replayed_column)]] = Field(default_factory=dict)

    @property
    def named(self) -> set[str]:
        """The keys of the series that it speaks of, such as "returns.equity" and "rates"."""
        return {f"returns.{name}" for name in self.returns} | self.model_fields_set.intersection(DRIVERS)

    @model_validator(mode="after")
    def _columns_need_history(self) -> Self:
        if self.columns and self.history is None:
            raise InputError("has no effect without a history", "columns")
        return self


def _stresses(tables: Any, context: Any) -> tuple[Stress, ...]:
    if isinstance(tables, Mapping | Stress):
        tables = [tables]
    if not is_list(tables):
        raise InputError("must be a [[stress]] table for each path")
    if len(tables) > MAX_STRESSES:
        raise InputError(f"has {len(tables):,} stresses; the limit is {MAX_STRESSES}")
    stresses: list[Stress] = []
    for place, keys in enumerate(tables, start=1):
        with under(f"[{place}]"):
            stress = Stress.parse(keys, context)
            if stress.name.casefold() in [EXPECTED, *(other.name.casefold() for other in stresses)]:
                raise InputError(f'"{stress.name}" is taken; give each stress its own name', "name")
        stresses.append(stress)
    return tuple(stresses)


Stresses = Annotated[tuple[Stress, ...], in_context(_stresses)]


def dotted_key(key: str) -> str:
    """Write a key such as returns.S&P 500 as a study file must have it."""
    section, dot, name = key.partition(".") if key.startswith("returns.") else ("", "", key)
    return section + dot + tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _replayed_series(stress: Stress, world: World) -> tuple[list[Wanted], list[Wanted]]:
    """Those that `columns` names, and those that are taken if the history has their names."""
    assets, named = world.funds.assets, []
    for name, stated in stress.columns.items():
        key = f"columns.{name}"
        if name in _REPLAYED:
            world.drivers.require(name, key)
        elif name not in assets:
            raise InputError(f'"{name}" is not one of the assets; {suggestion(name, [*assets, *_REPLAYED])}', "columns")
        named.append(Wanted(name, key, stated.column, name in assets, is_level=name == "rates", units=stated.units))
    growths = [driver for driver in ("inflation", "wages") if driver in world.drivers.calibrated]
    others = [name for name in (*assets, *growths) if name not in stress.columns]
    return named, [Wanted(name, f"columns.{name}", None, is_asset=name in assets) for name in others]


def _require_every_series(stress: Stress, world: World) -> None:
    moving = [f"returns.{name}" for name in world.source.assets]
    moving += [name for name in _REPLAYED if name in world.drivers.calibrated]
    left_out = [key for key in moving if key not in stress.named]
    if left_out:
        names = [key.removeprefix("returns.") for key in left_out]
        lines = " and ".join(f"{dotted_key(key)} = {{}}" for key in left_out)
        raise InputError(
            f"the history does not give {quoted(names)}; name the header of each, as in columns.{dotted_key(names[0])}"
            f' = "its header", or add {lines} to let it go as expected',
            "columns",
        )


def _require_plausible(name: str, yearly: Yearly, first_year: int) -> None:
    check, what = (_change_in_rate, "a change in rates") if name == "rates" else (_growth_rate, name)
    for year, value in yearly.items():
        try:
            check(value)
        except InputError:
            advice = 'if it holds percentages, give units = "percent" beside its column'
            cause = f"gives {what} of {value:.0%} in {first_year + year - 1}; {advice}"
            raise InputError(cause, f"columns.{name}") from None


def replayed(stress: Stress, world: World) -> Stress:
    """The stress with its history's years listed. What it lists itself wins."""
    history, years = stress.history, world.source.years
    assert history is not None
    asked, asked_last = history.first_year, history.last_year
    earlier = 1 if "rates" in stress.columns else 0  # the first change in rates is from the year before
    if asked is not None:
        if asked_last is not None and asked_last < asked:
            raise InputError(f"is before first_year, {asked}", "history.last_year")
        last = min(asked_last or asked + years, asked + years - 1)
        history = history.model_copy(update={"first_year": asked - earlier, "last_year": last})
    past = history.past(*_replayed_series(stress, world))
    first = past.first_year + earlier
    if asked is not None and first > asked:
        raise InputError(f"is {asked}, but the first year that the history can replay is {first}", "history.first_year")
    count = min(past.last_year - first + 1, years)
    if count < 1:
        raise InputError(f"has no whole year from {first} on", "history")
    if asked is None and past.last_year - first >= years:
        cause = f"this key is required, since the history has more years than the study; add first_year = {first}"
        raise InputError(f"{cause} to start in its first", "history.first_year")
    if count < years and asked_last is None:
        ends = f"ends with {past.last_year}, which is year {count} of {years}"
        notify(f'{full_key("history")} {ends}, so "{stress.name}" follows the expected path from year {count + 1}')

    returns, drivers = dict(stress.returns), {}
    for name, values in zip(past.names, past.values.T, strict=True):
        from_year_1 = np.diff(values) if name == "rates" else values[earlier:]
        yearly = dict(enumerate(from_year_1[:count].tolist(), start=1))
        if name in _REPLAYED:
            _require_plausible(name, yearly, first)
            drivers[name] = yearly | getattr(stress, name)
        else:
            returns[name] = yearly | returns.get(name, {})
    listed = stress.model_copy(update={"returns": returns, **drivers})
    _require_every_series(listed, world)
    return listed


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
        logs = np.log1p(economy.fit.typical().returns[:, :, :assets].clip(min=-0.99))
        chances = economy.fit.probabilities
        log_growth, count = mean_of(logs, chances, axis=(0, 1)), effective_count(len(logs), chances)
        error = deviation_of(logs, chances, axis=(0, 1)) / np.sqrt(count * source.years)
    if economy.is_distribution:
        error = np.zeros(assets)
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
    scenarios, typical = economy.fit.typical(), _expected_values(economy)
    chances = scenarios.probabilities
    observations = effective_count(len(scenarios.returns), chances) * economy.years
    series = {}
    for place, name in enumerate(world.source.assets):
        series[f"returns.{name}"] = scenarios.returns[:, :, place], typical[:, place]
    if scenarios.wages is not None and expected.wages is not None:
        series["wages"] = scenarios.wages[:, 1:], expected.wages[0, 1:]
    levels = _levels(drivers, scenarios.state, world)
    moves = evened(levels - mean_of(levels, chances, axis=0), chances).reshape(-1, levels.shape[2])
    shock = (_levels(drivers, stressed, world) - _levels(drivers, expected, world))[0]
    lines = {}
    for key, (values, usual) in series.items():
        if key in stress.named or np.ptp(values, axis=0).max() < 1e-12:
            continue
        growth = np.log1p(values.clip(min=-0.99))
        gaps = evened(growth - mean_of(growth, chances, axis=0), chances).ravel()
        slopes = np.linalg.lstsq(moves, gaps)[0]
        by_chance = 0.0
        if not economy.is_distribution:
            by_chance = float(chdtri(len(slopes), 1e-3)) / observations  # the share that luck explains once in 1,000
        is_tied = np.mean((moves @ slopes) ** 2) > max(_CLOSE_CORRELATION**2, by_chance) * np.mean(gaps**2)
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
