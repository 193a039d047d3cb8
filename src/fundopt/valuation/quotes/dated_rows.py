"""The dates of a table of curves, and the one that a study chooses."""

import re
from calendar import monthrange
from collections.abc import Sequence

import numpy as np

from fundopt.errors import InputError
from fundopt.run_log import warn
from fundopt.tables.date_column import find_dates
from fundopt.tables.dates import EITHER_ORDER, Dates, is_date, series_readings
from fundopt.tables.headers import bare
from fundopt.tables.table import Table
from fundopt.valuation.quotes.keys import DayOrMonth

_MONTH_END = np.timedelta64(3, "D")  # a month's last working day is no further than this from its last day


def dates_of_rows(table: Table, columns: Sequence[int], day_first: bool | None) -> Dates | None:
    """Give each row's date, from one or more of these columns. None if they hold no dates."""
    dated = find_dates(table, columns, None, day_first)
    if dated is None:
        named = next((column for column in columns if table.each(column, is_date).any()), None)
        dated = None if named is None else find_dates(table, columns, named, day_first)
    if dated is None:
        return None
    either = series_readings(table, dated.column, None)
    if day_first is not None and not either.by_order:
        raise InputError(f"has no effect, since the dates in {table.name} can be read only one way", "day_first")
    if day_first is None and either.by_order and not np.isnat(either.dates).any():
        # A series may be told by its even steps, but a wrong guess here would give another day's curve.
        table.refuse(either.dates[0] != either.dates[1], dated.column, EITHER_ORDER)
    for column in columns:
        if re.fullmatch(r"year|month|day|date", bare(table.headers[column])):
            table.account_for_column(column)
    return dated.dates


def _are_months(dates: Dates) -> bool:
    """Return whether distinct dates only name months, as each is the first day of one."""
    return len(dates) > 1 and bool((dates == dates.astype("datetime64[M]")).all())


def last_day(stated: DayOrMonth) -> np.datetime64:
    """Return a day itself, or the last day of a month."""
    if isinstance(stated, str):
        return np.datetime64(f"{stated}-{monthrange(int(stated[:4]), int(stated[5:]))[1]}", "D")
    return np.datetime64(stated, "D")


def _nearest(with_curve: Dates, day: np.datetime64) -> str:
    """Word the nearest date with a curve, and the latest earlier one if that is another."""
    nearest = with_curve[np.abs(with_curve - day).argmin()]
    earlier = with_curve[with_curve < day]
    if nearest > day and len(earlier):
        return f"the nearest date with one is {nearest}, and the last before it is {earlier[-1]}"
    return f"the nearest date with one is {nearest}"


def chosen_date(name: str, with_curve: Dates, wanted: DayOrMonth | None) -> np.datetime64:
    """Return the date that the key `date` means, of those on which the table called `name` has a curve."""
    with_curve = np.unique(with_curve)
    first, last = with_curve[0], with_curve[-1]
    if wanted is None:
        if len(with_curve) == 1:
            return np.datetime64(first, "D")
        cause = f"{name} has curves for {len(with_curve):,} dates, from {first} to {last}"
        raise InputError(f"{cause}; choose one, such as date = {last}", "date")

    day, month = np.datetime64(wanted, "D"), np.datetime64(wanted, "M")
    in_month = with_curve[with_curve.astype("datetime64[M]") == month]
    if isinstance(wanted, str):
        if len(in_month) > 1:
            cause = f"{name} has {len(in_month)} curves in {month}; give the day, such as date = {in_month[-1]}"
            raise InputError(cause, "date")
        if not len(in_month):
            raise InputError(f"{name} has no curve in {month}; {_nearest(with_curve, day)}", "date")
        return np.datetime64(in_month[0], "D")
    if day in with_curve:
        return day
    if len(in_month) == 1 and _are_months(with_curve) and last_day(str(month)) - day <= _MONTH_END:
        warn(f'{name}: its rows are months, so the row {in_month[0]} was taken for {day}; date = "{month}" confirms it')
        return np.datetime64(in_month[0], "D")
    advice = f'; date = "{month}" gives that month\'s only curve' if len(in_month) == 1 else ""
    raise InputError(f"{name} has no curve for {day}; {_nearest(with_curve, day)}{advice}", "date")
