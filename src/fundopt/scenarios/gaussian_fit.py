"""The factors of a Gaussian model of rates, fitted to the covariance of yearly changes in past spot rates.

`gaussian_factors.py` has the model. The spot rate of term T moves by the sum of B[i](T) / T times each factor's move.
"""

from itertools import combinations

import numpy as np
from scipy.optimize import least_squares

from fundopt.arrays import Array
from fundopt.errors import InputError, full_key
from fundopt.run_log import notify, warn
from fundopt.scenarios.gaussian_factors import MAX_FACTORS, RateFactors
from fundopt.tables.dates import Dates
from fundopt.valuation.curve_history import CurveHistory, PastCurves

LEAST_YEARS = 10  # of changes that do not overlap

_SLOWEST, _FASTEST = 0.001, 5.0
_SPEED_RATIO = 1.5  # the least from one factor to the next
_LEAST_VOLATILITY, _MOST_VOLATILITY = 1e-5, 0.1
_LEAST_EIGENVALUE = 0.02  # of the correlation matrix, so that no correlation is beyond 0.98
_STARTING_SPEEDS = (0.005, 0.03, 0.1, 0.3, 1.0, 3.0)
_SHORTEST_YEAR, _LONGEST_YEAR = np.timedelta64(350, "D"), np.timedelta64(380, "D")
_POOR_VOLATILITY, _POOR_CORRELATION = 0.15, 0.15  # the misses that are warned of: a share, and a difference
_WIDER = 1.5  # the most that an unproven speed may spread the longest rate, against its deviation over the history


def _of_spot_rates(factors: RateFactors, covariance: Array, terms: Array) -> Array:
    """Give the covariance of the continuous spot rates at some terms, from one of the factors."""
    loadings = factors.loadings(terms) / terms[:, None]
    return loadings @ covariance @ loadings.T


def _of_changes(factors: RateFactors, terms: Array) -> Array:
    """Give the covariance of the yearly changes in the spot rates at some terms."""
    return _of_spot_rates(factors, factors.change_covariance, terms)


def _separate_years(starts: Dates) -> int:
    """Count the most yearly changes, of those with these rising starts, that do not overlap."""
    count, free_from = 0, None
    for start in starts:
        if free_from is None or start >= free_from:
            count, free_from = count + 1, start + _SHORTEST_YEAR
    return count


def _yearly_changes(past: PastCurves) -> Array:
    """Give the change in the rates from each month to the same month a year on, of shape (changes, terms)."""
    months = past.dates.astype("datetime64[M]").astype(np.intp)
    _, starts, ends = np.intersect1d(months + 12, months, return_indices=True)
    length = past.dates[ends] - past.dates[starts]
    is_year = (length >= _SHORTEST_YEAR) & (length <= _LONGEST_YEAR)
    starts, ends = starts[is_year], ends[is_year]
    years = _separate_years(past.dates[starts])
    if years < LEAST_YEARS:
        span = f"from {past.dates[0]} to {past.dates[-1]} " if len(past.dates) else ""
        advice = f"; {past.too_short} more months have curves that do not span the terms" if past.too_short else ""
        raise InputError(
            f"{past.name} is too short to fit: it must cover {LEAST_YEARS} whole years, each with a curve at its start "
            f"and its end, but {span}it covers {years}{advice}"
        )
    changes: Array = past.rates[ends] - past.rates[starts]
    return changes


def _factors(unknowns: Array, count: int) -> RateFactors:
    """Give the factors that the search's unknowns stand for. Within their bounds, every limit on the factors holds.

    The first `count` place each log speed within the room that is left for it, from 0 to 1. The next are the log
    volatilities. The rest are angles, which give the rows of a Cholesky factor of the correlations.
    """
    places, log_volatility, angles = np.split(unknowns, [count, 2 * count])
    log_speed, lowest = np.empty(count), np.log(_SLOWEST)
    for factor in range(count):
        highest = np.log(_FASTEST) - (count - 1 - factor) * np.log(_SPEED_RATIO)
        log_speed[factor] = lowest + places[factor] * (highest - lowest)
        lowest = log_speed[factor] + np.log(_SPEED_RATIO)

    cholesky = np.eye(count)
    for angle, (column, row) in zip(angles, combinations(range(count), 2), strict=True):
        cholesky[row, column] = cholesky[row, row] * np.cos(angle)
        cholesky[row, row] *= np.sin(angle)
    correlation = (1 - _LEAST_EIGENVALUE) * (cholesky @ cholesky.T)
    np.fill_diagonal(correlation, 1.0)
    speed = np.exp(log_speed).clip(_SLOWEST, _FASTEST)
    return RateFactors(speed, np.exp(log_volatility).clip(max=_MOST_VOLATILITY), correlation)


def _start(speeds: tuple[float, ...], volatility: float) -> Array:
    """Give the unknowns of uncorrelated factors with about these speeds."""
    count = len(speeds)
    log_speeds = np.log([_SLOWEST, *speeds])
    places = np.diff(log_speeds) / (np.log(_FASTEST) - log_speeds[:-1])
    log_volatility = np.log(np.clip(volatility, 2 * _LEAST_VOLATILITY, _MOST_VOLATILITY / 2))
    return np.concatenate([places, np.full(count, log_volatility), np.full(count * (count - 1) // 2, np.pi / 2)])


def _best_factors(observed: Array, terms: Array, count: int) -> RateFactors:
    """Minimise the squared misses of the covariances, each divided by its two rates' observed deviations."""
    deviations = np.sqrt(np.diag(observed))
    scale = np.outer(deviations, deviations)

    def misses(unknowns: Array) -> Array:
        return ((_of_changes(_factors(unknowns, count), terms) - observed) / scale).ravel()

    sizes = [count, count, count * (count - 1) // 2]
    lower = np.repeat([0, np.log(_LEAST_VOLATILITY), 0], sizes)
    upper = np.repeat([1, np.log(_MOST_VOLATILITY), np.pi], sizes)
    fits = [
        least_squares(misses, _start(speeds, deviations.mean()), bounds=(lower, upper), gtol=1e-12, max_nfev=200)
        for speeds in combinations(_STARTING_SPEEDS, count)
    ]
    return _factors(min(fits, key=lambda fit: fit.cost).x, count)


def _listed(values: Array) -> str:
    return "[" + ", ".join(f"{value:.4g}" for value in values) + "]"


def _account(past: PastCurves, changes: int, factors: RateFactors) -> str:
    """Word what was fitted, and to what."""
    values = f"speed = {_listed(factors.speed)}, volatility = {_listed(factors.volatility)}"
    for first, second in combinations(range(len(factors.speed)), 2):
        values += f", correlation of factors {first + 1} and {second + 1} = {factors.correlation[first, second]:.3f}"
    source = "the par yields of " if past.kind == "par" else ""
    account = (
        f"fitted {values} to {changes} yearly changes in the spot rates at {_listed(past.terms)} years, from {source}"
        f"{past.name}, using the last curve of each month from {past.dates[0]} to {past.dates[-1]}"
    )
    if past.too_short:
        account += f"; left out {past.too_short} of the months, whose curves do not span those terms"
    return account


def _poor_fit(observed: Array, fitted: Array, terms: Array) -> list[str]:
    """Word the worst miss of a volatility and of a correlation, where they are large."""
    deviations, fitted_deviations = np.sqrt(np.diag(observed)), np.sqrt(np.diag(fitted))
    faults = []
    relative_misses = np.abs(fitted_deviations / deviations - 1)
    worst = relative_misses.argmax()
    if relative_misses[worst] > _POOR_VOLATILITY:
        faults.append(
            f"the {terms[worst]:g}-year rate moves by {fitted_deviations[worst]:.2%} a year in the model, "
            f"and by {deviations[worst]:.2%} in the history"
        )
    correlations = observed / np.outer(deviations, deviations)
    fitted_correlations = fitted / np.outer(fitted_deviations, fitted_deviations)
    misses = np.abs(fitted_correlations - correlations)
    short, long = sorted(divmod(int(misses.argmax()), len(terms)))
    if misses[short, long] > _POOR_CORRELATION:
        faults.append(
            f"the {terms[short]:g}- and {terms[long]:g}-year rates correlate at {fitted_correlations[short, long]:.2f} "
            f"in the model, and at {correlations[short, long]:.2f} in the history"
        )
    return faults


def _require_reversion(past: PastCurves, factors: RateFactors, years: int) -> None:
    """Refuse a fit whose long rate, within so many years, wanders much further than it did in the whole history.

    That is so where the slowest factor's half-life is longer than the history, which then cannot have shown it.
    """
    span = (past.dates[-1] - past.dates[0]) / np.timedelta64(365, "D")
    deviation = np.sqrt(_of_spot_rates(factors, factors.shock_covariance(years), past.terms)[-1, -1])
    seen = past.rates[:, -1].std()
    slowest = np.log(2) / span  # that the history could show
    if factors.speed[0] < slowest and deviation > _WIDER * seen:
        triangle = ", ".join(_listed(row[: place + 1]) for place, row in enumerate(factors.correlation))
        raise InputError(
            f"{past.name} does not show how fast rates revert. At the fitted speed, the {past.terms[-1]:g}-year rate "
            f"has a standard deviation of {deviation:.1%} after {years} years, against {seen:.1%} over the whole "
            "history. Try another first_date; or in place of history give "
            f"speed = {_listed(factors.speed.clip(slowest))}, volatility = {_listed(factors.volatility)} and "
            f"factor_correlation = [{triangle}], which is the fit with no half-life longer than the history"
        )


def fitted_factors(history: CurveHistory, count: int, years: int) -> RateFactors:
    """Give `count` factors whose yearly changes have, as nearly as they can, the covariance of those of the past.

    They are for a study of so many `years`. A notice gives their values, with the dates and terms behind them, and a
    warning says if the fit is poor. The keys of errors are those of the history's own table.
    """
    past = history.curves()
    changes = _yearly_changes(past)
    if len(past.terms) <= count:
        cause = f"the fit needs at least {count + 1} terms, one more than its factors, but has {_listed(past.terms)}"
        raise InputError(cause, "terms")
    observed = np.cov(changes, rowvar=False)
    variances = np.diag(observed)
    if variances.min() < _LEAST_VOLATILITY**2:
        raise InputError(
            f"{past.name}: the yearly changes in the {past.terms[variances.argmin()]:g}-year rate never vary"
        )

    factors = _best_factors(observed, past.terms, count)
    _require_reversion(past, factors, years)
    key = full_key() or "history"
    notify(f"{key}: {_account(past, len(changes), factors)}")
    faults = _poor_fit(observed, _of_changes(factors, past.terms), past.terms)
    if faults:
        advice = "more factors, other terms or other dates" if count < MAX_FACTORS else "other terms or other dates"
        warn(f"{key}: the fit is poor: {'; '.join(faults)}; try {advice}")
    return factors
