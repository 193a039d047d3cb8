"""Whether the numbers in a user's table can be what the study takes them for: yearly returns, rates or prices.

For the columns of a history, a refusal also says which key would mend them.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError, quoted
from fundopt.run_log import warn
from fundopt.scenarios.whole_years import DatedRows, PastSeries, by_year
from fundopt.tables.dates import YEARLY

_ADVICE = 'write 0.05 for 5%, or give units = "percent"'

MOST_RETURN = 0.8  # the most that a typical year's can be
MOST_RATE = 0.3
UNLIKELY_TYPICAL, UNLIKELY_BEST = 0.3, 3  # yearly returns above these get a warning

_GROWTH = r"infl|wage|salar|earnings|(?<![a-z])([cr]pih?|hicp|awe|gdp)(?![a-z])"
_RATE = r"yield|spread|deflator|discount|liabilit|curve|unemploy|(?<![a-z])(rates?|spot|fx)(?![a-z])"
_ASSET = re.compile(r"link|protect|fund|return|high.?yield|floating|fixed.?rate")

Place = Callable[..., str]  # a value's indices to its cell

_PRICE_WORDS = re.compile(r"price|close|level|\bnav\b|\bpx", re.IGNORECASE)
_RATE_WORDS = re.compile(r"%|\brates?\b|(?<!high.)yield|bill", re.IGNORECASE)
_YEARLY_WORDS = re.compile(r"yoy|y/y|year.o(n|ver).year|annual|\bp\.?a\b|12.?m|(?<!high.)yield", re.IGNORECASE)

# What is taken as a sign of another kind of column. Persistence is the correlation of each value with the next.
_LEAST_PRICE = 0.3  # a typical value above this is no ordinary return
_SURE_PRICE = 25  # and one above this is no percentage either
_LOW_FACTOR, _HIGH_FACTOR = 0.7, 1.45  # most growth factors lie between these
_PERSISTENT, _VERY_PERSISTENT = 0.5, 0.7
_TREND = 0.6  # the least correlation of a price's logarithm with time
_STEADY = 0.3  # the most yearly volatility of a price's logarithm
_HIGH_CASH = 0.07  # a year of cash or inflation above this suggests yearly rates that were compounded
_LEAST_YEAR = 0.01  # a series that never reaches this in a year suggests decimals that were taken as percentages


def is_driver_name(name: str, yields: bool = True) -> bool:
    """Whether it sounds like inflation or wages, or with `yields` like any rate, and not like an investment."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    return bool(re.search(f"{_GROWTH}|{_RATE}" if yields else _GROWTH, words)) and not _ASSET.search(words)


def _at(values: Array, flat: int | np.intp, place: Place) -> str:
    return f"{place(*np.unravel_index(flat, values.shape))}: {values.flat[flat]:g}"


def require_returns(values: Array, place: Place, otherwise: str = "", advice: str = _ADVICE) -> None:
    if values.min() < -1:
        loss = _at(values, (values < -1).argmax(), place)
        raise InputError(f"{loss} is a loss of more than everything; {advice}{otherwise}")
    if (typical := np.median(values)) > MOST_RETURN or values.max() > 100:
        cure = f"turn index levels into returns, {advice}{otherwise}"
        cause = f"is no yearly return, and the typical value is {typical:g}; {cure}"
        raise InputError(f"{_at(values, values.argmax(), place)} {cause}")
    if typical > UNLIKELY_TYPICAL or values.max() > UNLIKELY_BEST:
        warn(f"{_at(values, values.argmax(), place)} is a yearly return of {values.max():.0%}; {advice}")


def require_rates(values: Array, place: Place) -> None:
    if np.abs(values).max() >= 1 or abs(np.median(values)) > MOST_RATE:
        largest = _at(values, np.abs(values).argmax(), place)
        raise InputError(f"{largest} is no yearly rate; {_ADVICE} beside its column")


class SeriesValues(NamedTuple):
    series: PastSeries
    rows: DatedRows
    written: Array
    values: Array  # in its units
    table_has_units: bool

    @property
    def typical(self) -> float:
        return float(np.median(self.written))

    @property
    def header(self) -> str:
        return self.rows.table.headers[self.series.column]

    @property
    def is_yearly(self) -> bool:
        return self.rows.calendar.frequency == YEARLY or self.series.holds != "changes"

    def place(self, row: int | None = None) -> str:
        return self.rows.table.place(row, self.series.column)

    def years(self) -> Array:
        return by_year(self.values, self.rows.calendar.years, self.series.holds)

    def is_plausible(self) -> bool:
        most = MOST_RETURN if self.series.is_asset else MOST_RATE
        return bool(self.values.min() >= -1 and -0.5 < np.median(self.years()) <= most)


def _correlation(first: Array, second: Array) -> float:
    if len(first) < 3 or not np.ptp(first) or not np.ptp(second):
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])


def _persistence(values: Array) -> float:
    return _correlation(values[1:], values[:-1])


def _could_be_prices(read: SeriesValues) -> bool:
    return read.series.holds == "changes" and read.written.min() >= 0 and read.typical > _LEAST_PRICE


def _climbs_steadily(read: SeriesValues) -> bool:
    logs, per_year = np.log(read.written[read.written > 0]), read.rows.calendar.frequency.per_year
    if len(logs) < 5 * per_year or _RATE_WORDS.search(read.header):
        return False
    if _correlation(logs, np.arange(len(logs), dtype=float)) < _TREND or _persistence(logs) < _PERSISTENT:
        return False
    return bool(np.diff(logs).std() * np.sqrt(per_year) < _STEADY)


def _looks_like_prices(read: SeriesValues) -> bool:
    return read.typical > _SURE_PRICE or bool(_PRICE_WORDS.search(read.header)) or _climbs_steadily(read)


def _looks_like_factors(read: SeriesValues) -> bool:
    low, high = np.quantile(read.written, [0.2, 0.8])
    return bool(low > _LOW_FACTOR and high < _HIGH_FACTOR) and _persistence(read.written) < _PERSISTENT


def _key_with(key: str, added: Sequence[SeriesValues], reads: Sequence[SeriesValues]) -> str:
    names = [read.series.name for read in reads if read.series.holds == key and read.series.name != "rates"]
    names += [read.series.name for read in added]
    if key == "prices" and set(names) == {read.series.name for read in reads if read.series.is_asset}:
        return "prices = true"
    return f"{key} = [{quoted(names, most=len(names))}]"


def _percent_advice(read: SeriesValues, reads: Sequence[SeriesValues]) -> str:
    """The cure for percentages. The table's `units` is none if it would scale a column of decimals too."""
    if not read.series.is_asset:
        return f"{_ADVICE} beside its column"
    if read.table_has_units:
        return "write 0.05 for 5%, or check the key units"
    for other in reads:
        if other is read or other.series.holds == "prices" or not other.is_plausible():
            continue
        signed = other.series.is_asset and other.values.min() < 0
        small = not other.series.is_asset and other.values.max() < 0.2
        scales = other.rows.table.scaled(0.01).numbers(other.series.column, "rate") != other.values
        if other.series.units != 1 or ((signed or small) and scales.any()):
            return f'write 0.05 or 5% for 5%, since the units of the table would scale "{other.series.name}" too'
    return _ADVICE


def _refuse_prices(reads: Sequence[SeriesValues]) -> None:
    suspects = [read for read in reads if _could_be_prices(read) and not read.is_plausible()]
    for read in suspects:
        if _looks_like_factors(read):
            cure = f"write 0.05 for 1.05, or if it holds prices give {_key_with('prices', suspects, reads)}"
            raise InputError(f"{read.place()}: looks like growth factors, such as {read.written[0]:g}; {cure}")
    prices = [read for read in suspects if _looks_like_prices(read)]
    if prices:
        run = f"from {prices[0].written[0]:g} to {prices[0].written[-1]:g}"
        cause = f"looks like prices or index levels, {run}; give {_key_with('prices', prices, reads)}"
        unsure = [read.series.name for read in suspects if not _looks_like_prices(read)]
        if unsure:
            cause += f", or {_key_with('prices', suspects, reads)} if that is so of {quoted(unsure)} too"
        raise InputError(f"{prices[0].place()}: {cause}")
    in_percent = any(read.values.min() < -1 for read in reads)
    if suspects and not in_percent:
        read = suspects[0]
        if read.is_yearly or np.median(read.values) > MOST_RATE:
            otherwise = f"for percentages {_percent_advice(read, reads)}"
        else:
            otherwise = _yearly_advice(read, reads)
        cures = f"for prices give {_key_with('prices', suspects, reads)}; {otherwise}"
        typical = f"its typical value is {read.typical:g}"
        raise InputError(f"{read.place()}: could hold prices or percentages, as {typical}; {cures}")


def _check_prices(read: SeriesValues) -> None:
    read.rows.table.require(read.values > 0, read.values, read.series.column, "is no price; it must be above 0")
    changes = read.years()
    row = int(np.abs(changes).argmax())
    if not read.series.is_asset and (changes[row] >= 1 or abs(np.median(changes)) > MOST_RATE):
        raise InputError(f"{read.place(row + 1)}: a change of {changes[row]:.0%} in a year is no yearly rate")
    if changes[row] > UNLIKELY_BEST:
        warn(f"{read.place(row + 1)}: the price rose by {changes[row]:.0%} in a year; was the series rebased?")
    if read.values.max() < _LEAST_PRICE:
        warn(f"{read.place()}: was taken as prices, but looks like rates; prices can list only the columns that are")


def _yearly_advice(read: SeriesValues, reads: Sequence[SeriesValues]) -> str:
    alike = [other for other in reads if other is read or (not other.is_yearly and _looks_yearly(other))]
    trailing = f"if each row holds the change over the last twelve months, give {_key_with('yearly', alike, reads)}"
    earned = f"if each row holds a yearly rate earned in that period, give {_key_with('annualised', alike, reads)}"
    return f"{earned}; {trailing}" if read.series.is_asset else f"{trailing}; {earned}"


def _looks_yearly(read: SeriesValues) -> bool:
    if _YEARLY_WORDS.search(read.header):
        return True
    slow = _persistence(read.values) > _VERY_PERSISTENT or (read.values.min() >= 0 and len(read.values) > 12)
    return bool(slow and np.median(read.years()) > _HIGH_CASH)


def _check_compounded(read: SeriesValues, reads: Sequence[SeriesValues]) -> None:
    frequency = read.rows.calendar.frequency.name
    if read.values.min() < -1:
        row = int((read.values < -1).argmax())
        cause = f"{read.values[row]:g} is a loss of more than everything"
        raise InputError(f"{read.place(row)}: {cause}; {_percent_advice(read, reads)}")
    years = read.years()
    typical = float(np.median(years))
    refused = not read.is_plausible() or years.max() > (100 if read.series.is_asset else 1)
    unlikely = abs(typical) > UNLIKELY_TYPICAL or years.max() > UNLIKELY_BEST
    if not refused and not unlikely and not _looks_yearly(read):
        return
    cures = []
    if abs(np.median(read.values)) <= MOST_RATE and np.abs(read.values).max() < 1:
        cures.append(_yearly_advice(read, reads))
    if np.array_equal(read.values, read.written) and (np.abs(read.values).max() > 0.2 or not cures):
        cures.append(f"if they are percentages, {_percent_advice(read, reads)}")
    found = f"compound to {min(typical, 1e4):,.1%} in a typical year, and at most {min(years.max(), 1e4):,.1%}"
    message = "; ".join([f"{read.place()}: its {frequency} values {found}", *cures])
    if refused:
        raise InputError(message)
    warn(message)


def _check_yearly(read: SeriesValues, reads: Sequence[SeriesValues]) -> None:
    if read.series.is_asset:
        unlikely = read.values.max() > UNLIKELY_BEST or np.median(read.values) > UNLIKELY_TYPICAL
        if unlikely or read.values.min() < -1:
            require_returns(read.values, read.place, advice=_percent_advice(read, reads))
    else:
        require_rates(read.values, read.place)
    known = np.flatnonzero(read.values)
    if read.series.name == "rates" and len(known) and read.values[-1] == 0 and read.values[known[-1]] > 0.01:
        cure = f"if 0 stands for a missing value, give last_year = {read.rows.calendar.years[known[-1]]}"
        warn(f"{read.place(int(known[-1]) + 1)}: the rate falls to exactly 0 and stays there; {cure}")


def _warn_if_scaled_twice(read: SeriesValues) -> None:
    was_scaled = read.table_has_units and not np.array_equal(read.values, read.written)
    largest = float(np.abs(read.years()).max())
    if was_scaled and largest < _LEAST_YEAR:
        found = f"in the table's units it is at most {largest:.2%} in any year"
        cure = "if it holds decimals, leave those units out, and mark only the columns that hold percentages"
        warn(f"{read.place()}: {found}; {cure}")


def check_columns(reads: Sequence[SeriesValues]) -> None:
    _refuse_prices(reads)
    for read in sorted(reads, key=lambda read: read.values.min() >= -1):  # a sure sign of percentages comes first
        if read.series.holds == "prices":
            _check_prices(read)
            continue
        if read.is_yearly:
            _check_yearly(read, reads)
        else:
            _check_compounded(read, reads)
        _warn_if_scaled_twice(read)
        if _could_be_prices(read) and _climbs_steadily(read):
            warn(f"{read.place()}: climbs like a price; if it is one, give {_key_with('prices', [read], reads)}")
