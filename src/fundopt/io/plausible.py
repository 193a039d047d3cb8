"""Whether a series can be what the study takes it for. A doubt is a refusal, which names the key that settles it."""

import json
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.io.series import SAMPLED_PATHS, Series
from fundopt.run_log import warn

_MOST_RETURN, _MOST_RATE = 0.8, 0.3  # that a typical year's can be
_UNLIKELY_TYPICAL, _UNLIKELY_BEST = 0.3, 3  # yearly returns above these get a warning
_HIGH_CASH = 0.05  # a year of cash or inflation above this suggests yearly rates that were compounded
_PERCENT = 'write 0.05 for 5%, or give units = "percent"'

_GROWTH = r"infl|wage|salar|earnings|(?<![a-z])([cr]pih?|hicp|awe|gdp)(?![a-z])"
_RATE = r"yield|spread|deflator|discount|liabilit|curve|unemploy|(?<![a-z])(rates?|spot|fx)(?![a-z])"


def is_driver_name(name: str, yields: bool = True) -> bool:
    """Whether it sounds like inflation or wages, or with `yields` like any rate, and not like an investment."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    is_asset = re.search(r"link|protect|fund|return|high.?yield|floating|fixed.?rate", words)
    return bool(re.search(f"{_GROWTH}|{_RATE}" if yields else _GROWTH, words)) and not is_asset


def _largest(values: Array, sizes: Array, place: Callable[..., str]) -> str:
    return f"{place(*np.unravel_index(sizes.argmax(), values.shape))}: {values.flat[sizes.argmax()]:g}"


def require_returns(values: Array, place: Callable[..., str]) -> None:
    """`place` takes a value's indices."""
    if values.min() < -1:
        raise InputError(f"{_largest(values, -values, place)} is a loss of more than everything; {_PERCENT}")
    if (typical := np.median(values)) > _MOST_RETURN or values.max() > 100:
        cause = f"is no yearly return, and the typical value is {typical:g}; turn index levels into returns, {_PERCENT}"
        raise InputError(f"{_largest(values, values, place)} {cause}")
    if typical > _UNLIKELY_TYPICAL or values.max() > _UNLIKELY_BEST:
        warn(f"{_largest(values, values, place)} is a yearly return of {values.max():.0%}; is that right?")


def require_rates(values: Array, place: Callable[..., str]) -> None:
    if np.abs(values).max() >= 1 or abs(np.median(values)) > _MOST_RATE:
        raise InputError(f"{_largest(values, np.abs(values), place)} is no yearly rate; {_PERCENT} beside its column")


def _correlation(first: Array, second: Array) -> float:
    if first.size <= 2 or not np.ptp(first) or not np.ptp(second):
        return 0.0
    return float(np.corrcoef(first.ravel(), second.ravel())[0, 1])


def persistence(values: Array) -> float:
    """The correlation of each step's value with the next, from (paths, steps)."""
    return _correlation(values[:SAMPLED_PATHS, 1:], values[:SAMPLED_PATHS, :-1])


class _Signs:
    """What the values of a series suggest that it holds."""

    def __init__(self, series: Series) -> None:
        self.series, self.is_asset, self.is_change = series, series.wanted.is_asset, series.holds == "changes"
        sample = series.sampled()
        self.years = sample.by_year()
        self.typical, self.written = float(np.median(self.years)), sample.values / series.scale
        self.loses_all = series.holds != "log_returns" and series.values.min() < -1
        most, extreme = (_MOST_RETURN, 100) if self.is_asset else (_MOST_RATE, 1)
        largest = max(np.abs(self.years).max(), 0 if series.holds == "prices" else series.values.max() - 1)
        self.is_plausible = not self.loses_all and -0.5 < self.typical <= most and largest < extreme
        self.is_positive = self.is_change and self.written.min() >= 0 and np.median(self.written) > 0.3
        if self.is_positive and self.typical > _UNLIKELY_TYPICAL and self.years.size >= 20:  # such a return has losses
            self.is_plausible = False

    def says(self, words: str) -> bool:
        return re.search(words, self.series.header, re.IGNORECASE) is not None

    def like_logs(self) -> bool:
        by_title = self.is_asset and re.search(r"(?i)(?<![a-z])log\w*.?returns", self.series.title) is not None
        return self.is_change and (
            by_title or self.says(r"(?<![a-z])(log|ln)(?![a-z])|logret|(?-i:[a-z]Log\b)|continuous")
        )

    def near_one(self) -> bool:
        low, high = np.quantile(self.written, [0.2, 0.8])
        return bool(self.is_positive and low > 0.7 and high < 1.45)

    def like_factors(self) -> bool:
        return self.near_one() and persistence(self.written) < 0.5 and (self.is_asset or not self.is_plausible)

    def like_prices(self) -> bool:
        """They are too large for percentages, or their logarithm climbs steadily."""
        if not self.is_positive:
            return False
        if not self.is_plausible and (np.median(self.written) > 25 or self.says(r"price|close|level|\bnav\b|\bpx")):
            return True
        starts_alike = len(self.written) > 1 and not np.ptp(self.written[:, 0])
        if not self.is_plausible and starts_alike and persistence(self.written) > 0.5:
            return True
        logs, per_year = np.log(self.written.clip(1e-9)), self.series.per_year
        if logs.shape[1] < 5 * per_year or self.says(r"%|\brates?\b|(?<!high.)yield|bill"):
            return False
        trend = _correlation(logs, np.indices(logs.shape)[1])
        return trend > 0.6 and persistence(logs) > 0.5 and np.diff(logs).std() * per_year**0.5 < 0.3

    def like_yearly_rates(self) -> bool:
        values = self.series.sampled().values
        are_rates = self.is_change and np.abs(values).max() < 1 and np.median(values) <= _MOST_RATE
        if self.series.per_year == 1 or not are_rates:
            return False
        is_slow = persistence(values) > 0.7 or (values.min() >= 0 and values.size > 12)
        is_named = self.says(r"yoy|y/y|year.o(n|ver).year|annual|\bp\.?a\b|12.?m|(?<!high.)yield")
        return is_named or (is_slow and max(self.typical, self.years.mean()) > _HIGH_CASH)

    def like_decimals(self) -> bool:
        """As it is written, so that units in percent would not suit it."""
        is_small = self.written.min() < 0 if self.is_asset else self.written.max() < 0.2
        return self.series.wanted.units != 1 or (self.is_plausible and is_small)

    def is_scaled_twice(self) -> bool:
        return self.series.scale / self.series.wanted.units == 0.01 and 0 < np.abs(self.years).max() < 0.01


def _listing(key: str, added: Sequence[_Signs], everything: Sequence[_Signs]) -> str:
    """The line that lists the `added` series under a key, with those that are there."""
    there = [each for each in everything if each.series.holds == key and not each.series.wanted.is_level]
    listed = [each for each in everything if each in added or each in there]
    if listed == [each for each in everything if each.is_asset]:
        return f"{key} = true"
    return f"{key} = {json.dumps([each.series.wanted.name for each in listed], ensure_ascii=False)}"


def _in_percent(everything: Sequence[_Signs], but: Sequence[_Signs]) -> str:
    headers = [each.series.header for each in everything if each not in but and each.series.holds != "prices"]
    by_column = ", ".join(f'{json.dumps(header, ensure_ascii=False)} = "percent"' for header in headers)
    if not but:
        return 'units = "percent"'
    return f"units = {{ {by_column} }}" if headers else "units = 1"


def _percent_cure(odd: _Signs, everything: Sequence[_Signs]) -> str:
    values = odd.series.values
    has_few_large = 0 < np.count_nonzero(np.abs(values) > 1) <= max(1, values.size / 100)
    if has_few_large and abs(odd.typical) < _UNLIKELY_TYPICAL:
        return "the rest look like decimals, so correct this one"
    if odd.series.scale != 1:
        return "if they are percentages, check the key units"
    if not odd.is_asset:
        return 'if they are percentages, give units = "percent" beside its column'
    in_decimals = [each for each in everything if each.like_decimals()]
    return f"if they are percentages, give {_in_percent(everything, but=in_decimals)}"


class _Doubt(NamedTuple):
    about: _Signs
    cause: str  # with its cure
    key: str


def _doubt(everything: Sequence[_Signs]) -> _Doubt | None:
    """About the series that is most in doubt."""

    def those(test: Callable[[_Signs], object]) -> list[_Signs]:
        return list(filter(test, everything))

    odd = sorted(those(lambda each: not each.is_plausible), key=lambda each: not each.loses_all)
    if found := those(_Signs.like_logs):
        cure = _listing("log_returns", found, everything)
        return _Doubt(found[0], f"is headed as logarithms; give {cure}", "log_returns")
    if found := those(lambda each: each.is_change and each.says("cumul")):
        cure = f"make each step's own return of it, or add 1 to it and give {_listing('prices', found, everything)}"
        return _Doubt(found[0], f"is headed as cumulative; {cure}", "prices")
    if found := those(_Signs.like_factors):
        cure = _listing("growth_factors", those(_Signs.near_one), everything)
        cause = f"looks like growth factors, such as {found[0].written[0, -1]:g}"
        return _Doubt(found[0], f"{cause}; give {cure}", "growth_factors")
    if found := those(_Signs.like_prices):
        cause = f"looks like prices or index levels, from {found[0].written[0, 0]:g} to {found[0].written[0, -1]:g}"
        return _Doubt(found[0], f"{cause}; give {_listing('prices', found, everything)}", "prices")
    if (found := those(_Signs.like_yearly_rates)) and not (odd and odd[0] not in found):
        earned = f"if each step holds a yearly rate earned in it, give {_listing('annualised', found, everything)}"
        trailing = f"if each holds the change over twelve months, give {_listing('yearly', found, everything)}"
        cures = [earned, trailing] if found[0].is_asset else [trailing, earned]
        if found[0].series.values.max() > 0.2:
            cures.append(_percent_cure(found[0], everything))
        cause = f"compounds to {min(found[0].years.mean(), 1e4):,.1%} in an average year"
        return _Doubt(found[0], "; ".join([cause, *cures]), "annualised" if found[0].is_asset else "yearly")
    if odd:
        cures = [_percent_cure(odd[0], everything)] if odd[0].series.holds != "prices" else []
        if odd[0].is_positive:
            positive = [each for each in odd if each.is_positive]
            cures.append(f"if they are prices, give {_listing('prices', positive, everything)}")
        cause = f"is no yearly {'return' if odd[0].is_asset else 'rate'}"
        cause += f", at {odd[0].typical:,.0%} in a typical year" if odd[0].typical < 1e4 else ""
        if odd[0].loses_all:
            cause = f"{odd[0].series.values.min():g} is a loss of more than everything"
        return _Doubt(odd[0], "; ".join([cause, *cures]), "units")
    if found := those(_Signs.is_scaled_twice):
        cause = f"is at most {np.abs(found[0].years).max():.2%} in any year, once units has divided it by 100"
        return _Doubt(found[0], f"{cause}; if it holds decimals, give {_in_percent(everything, but=found)}", "units")
    return None


def require_plausible(all_series: Sequence[Series], check_returns: bool) -> None:
    """Without `check_returns` only prices and rates that are impossible are refused."""
    for series in all_series:
        if series.holds == "prices" and series.values.min() <= 0:
            raise InputError(f"{_largest(series.values, -series.values, series.place)} is no price; it must be above 0")
    everything = [_Signs(series) for series in all_series]
    if check_returns and (doubt := _doubt(everything)):
        series = doubt.about.series
        sizes = -series.values if doubt.about.loses_all else np.abs(series.values)
        place = series.place(*divmod(int(sizes.argmax()), sizes.shape[1]))
        raise InputError(f"{place}: {doubt.cause}; if it is meant as it is, give check_returns = false", doubt.key)
    for each in everything:
        series, last = each.series, len(each.series.years) - 1
        if not each.is_asset:
            require_rates(each.years, lambda path, _, series=series: series.place(path, 0))
        elif check_returns and (each.typical > _UNLIKELY_TYPICAL or each.years.max() > _UNLIKELY_BEST):
            largest = _largest(series.values, series.values, series.place)
            warn(f"{largest} makes a year of {each.years.max():.0%}; is that right?")
        if series.holds == "prices" and series.values.max() < 0.3:
            warn(f"{series.place(0, last)}: was taken as a price, but looks like a rate")
