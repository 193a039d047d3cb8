"""A stress that replays history, turned into one that lists each year."""

import numpy as np

from fundopt.errors import InputError, full_key, quoted, suggestion
from fundopt.journal import warn
from fundopt.scenarios.history import History
from fundopt.scenarios.stress import Stress, Yearly, change_in_rate, inflation_rate
from fundopt.scenarios.whole_years import Series
from fundopt.scenarios.world import World
from fundopt.tables.headers import folded
from fundopt.tables.table import Table

_DRIVERS = ("rates", "inflation")  # that a history may hold


def _series(stress: Stress, world: World, table: Table) -> list[Series]:
    """Give the series that `columns` names, and any other asset, or inflation, that heads a column."""
    assets, series = world.funds.assets, []
    for name, column in stress.columns.items():
        key = f"columns.{name}"
        if name in _DRIVERS:
            world.drivers.require(name, key)
        elif name not in assets:
            raise InputError(f'"{name}" is not one of the assets; {suggestion(name, [*assets, *_DRIVERS])}', "columns")
        place = table.column(column, key)
        series.append(Series(name, place, "yearly" if name == "rates" else "changes", is_asset=name in assets))
    headers = [folded(table.headers[column]) for column in table.other_columns()]
    for name in (*assets, *world.drivers.built.keys() & {"inflation"}):
        if name not in stress.columns and folded(name) in headers:
            series.append(Series(name, table.column(name, f"columns.{name}"), "changes", is_asset=name in assets))
    if not series:
        advice = f'say which holds each, as in columns = {{ {assets[0]} = "its header" }}'
        raise InputError(f"{table.name}: no column has the name of an asset; {advice}", "history")
    return series


def _years_to_read(history: History, years: int, earlier: int) -> History:
    """Give the keys that read no more than the study's years, and so many before them."""
    if history.first_year is None:
        return history
    if history.last_year is not None and history.last_year < history.first_year:
        raise InputError(f"is before first_year, {history.first_year}", "history.last_year")
    last = min(history.asked.last, history.first_year + years - 1)
    return history.model_copy(update={"first_year": history.first_year - earlier, "last_year": last})


def _warn_of_series_left_out(world: World, names: list[str]) -> None:
    moving = [*world.source.assets, *(name for name in _DRIVERS if name in world.drivers.built)]
    left_out = [name for name in moving if name not in names]
    if left_out:
        warn(f"{full_key('history')} does not give {quoted(left_out)}, so the expected path does; see the key columns")


def _require_plausible(name: str, yearly: Yearly, first_year: int) -> None:
    """Refuse inflation, or a change in rates, that a stress could not list. It is most often a percentage."""
    check = inflation_rate if name == "inflation" else change_in_rate
    for year, value in enumerate(yearly, start=first_year):
        try:
            check(value)
        except InputError:
            what = "inflation" if name == "inflation" else "a change in rates"
            cause = f'gives {what} of {value:.0%} in {year}; if it holds percentages, give history.units = "percent"'
            raise InputError(cause, f"columns.{name}") from None


def _over(listed: Yearly, replayed: Yearly) -> Yearly:
    """Give the years that a stress lists, and then the later ones of its history."""
    return listed + replayed[len(listed) :]


def replayed(stress: Stress, world: World) -> Stress:
    """Give the stress with its history's years listed. What it lists itself wins."""
    assert stress.history is not None
    years, asked = world.source.years, stress.history.first_year
    earlier = 1 if "rates" in stress.columns else 0  # the first change in rates is from the year before
    history = _years_to_read(stress.history, years, earlier)
    past = history.past(list(stress.columns.values()), lambda table: _series(stress, world, table))
    first = past.span.first + earlier
    if asked is not None and first > asked:
        raise InputError(f"is {asked}, but the first year that the history can replay is {first}", "history.first_year")
    count = min(past.span.last - first + 1, years)
    if count < 1:
        raise InputError(f"has no whole year from {first} on", "history")
    if asked is None:
        warn(f"{full_key('history')} has no first_year, so the replay starts in its first, {first}")
    if count < years:
        ends = f"ends with {past.span.last}, which is year {count} of {years}"
        warn(f'{full_key("history")} {ends}, so "{stress.name}" follows the expected path from year {count + 1}')
    listed = [*stress.returns, *(name for name in _DRIVERS if getattr(stress, name))]
    _warn_of_series_left_out(world, past.names + listed)

    returns, drivers = dict(stress.returns), {}
    for name, values in zip(past.names, past.values.T, strict=True):
        yearly = tuple((np.diff(values) if name == "rates" else values[earlier:])[:count].tolist())
        if name in _DRIVERS:
            _require_plausible(name, yearly, first)
            drivers[name] = _over(getattr(stress, name), yearly)
        else:
            returns[name] = _over(returns.get(name, ()), yearly)
    return stress.model_copy(update={"returns": returns, **drivers})
