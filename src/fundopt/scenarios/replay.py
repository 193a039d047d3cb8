"""A stress that replays history, turned into one that lists each year."""

import numpy as np

from fundopt.errors import InputError, full_key, quoted, suggestion
from fundopt.run_log import notify
from fundopt.scenarios.history import History
from fundopt.scenarios.stress import Stress, Yearly, change_in_rate, dotted_key, growth_rate
from fundopt.scenarios.whole_years import Holds, Series
from fundopt.scenarios.world import World
from fundopt.tables.headers import folded
from fundopt.tables.table import Table

_DRIVERS = ("rates", "inflation", "wages")  # that a history may hold


def _series(stress: Stress, world: World, table: Table) -> list[Series]:
    """Give the series that `columns` names, and any other asset, inflation or wages that heads a column."""
    assets, series = world.funds.assets, []
    for name, stated in stress.columns.items():
        key = f"columns.{name}"
        if name in _DRIVERS:
            world.drivers.require(name, key)
        elif name not in assets:
            raise InputError(f'"{name}" is not one of the assets; {suggestion(name, [*assets, *_DRIVERS])}', "columns")
        holds: Holds = "yearly" if name == "rates" else "changes"
        place = table.column(stated.column, key)
        series.append(Series(name, place, holds, is_asset=name in assets, units=stated.units))
    headers = [folded(table.headers[column]) for column in table.other_columns()]
    growths = [driver for driver in ("inflation", "wages") if driver in world.drivers.built]
    for name in (*assets, *growths):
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


def _require_every_series(stress: Stress, world: World) -> None:
    """Refuse a replay that would spare an asset or a driver without a word."""
    moving = [f"returns.{name}" for name in world.source.assets]
    moving += [name for name in _DRIVERS if name in world.drivers.built]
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
    """Refuse a driver's value that a stress could not list. It is most often a percentage."""
    check, what = (change_in_rate, "a change in rates") if name == "rates" else (growth_rate, name)
    for year, value in yearly.items():
        try:
            check(value)
        except InputError:
            advice = 'if it holds percentages, give units = "percent" beside its column'
            cause = f"gives {what} of {value:.0%} in {first_year + year - 1}; {advice}"
            raise InputError(cause, f"columns.{name}") from None


def replayed(stress: Stress, world: World) -> Stress:
    """Give the stress with its history's years listed. What it lists itself wins."""
    assert stress.history is not None
    years, asked = world.source.years, stress.history.first_year
    earlier = 1 if "rates" in stress.columns else 0  # the first change in rates is from the year before
    history = _years_to_read(stress.history, years, earlier)
    headers = [stated.column for stated in stress.columns.values()]
    past = history.past(headers, lambda table: _series(stress, world, table))
    first = past.span.first + earlier
    if asked is not None and first > asked:
        raise InputError(f"is {asked}, but the first year that the history can replay is {first}", "history.first_year")
    count = min(past.span.last - first + 1, years)
    if count < 1:
        raise InputError(f"has no whole year from {first} on", "history")
    if asked is None and past.span.last - first >= years:
        cause = f"this key is required, since the history has more years than the study; add first_year = {first}"
        raise InputError(f"{cause} to start in its first", "history.first_year")
    if count < years and stress.history.last_year is None:
        ends = f"ends with {past.span.last}, which is year {count} of {years}"
        notify(f'{full_key("history")} {ends}, so "{stress.name}" follows the expected path from year {count + 1}')

    returns, drivers = dict(stress.returns), {}
    for name, values in zip(past.names, past.values.T, strict=True):
        from_year_1 = np.diff(values) if name == "rates" else values[earlier:]
        yearly = dict(enumerate(from_year_1[:count].tolist(), start=1))
        if name in _DRIVERS:
            _require_plausible(name, yearly, first)
            drivers[name] = yearly | getattr(stress, name)
        else:
            returns[name] = yearly | returns.get(name, {})
    listed = stress.model_copy(update={"returns": returns, **drivers})
    _require_every_series(listed, world)
    return listed
