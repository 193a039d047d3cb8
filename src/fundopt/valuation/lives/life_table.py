"""A life table's values, such as numbers living or forces of mortality, to q, the chance of dying in the year."""

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError
from fundopt.io.life_tables import ULTIMATE
from fundopt.io.rates import RatePoints
from fundopt.run_log import warn

_SPIKE = 3  # times both neighbours


def _a_year_on(ages: Indices, since: Indices) -> Indices:
    """Where the same life's value is one year later, or -1. A select life passes into the ultimate table."""
    places = {point: place for place, point in enumerate(zip(ages.tolist(), since.tolist(), strict=True))}
    later = []
    for age, years in places:
        ultimate = places.get((age + max(years, 0) + 1, ULTIMATE), -1)
        later.append(ultimate if years == ULTIMATE else places.get((age, years + 1), ultimate))
    return np.array(later)


def _from_lives(table: RatePoints, later: Indices) -> Array:
    """q = 1 - l[x + 1] / l[x]. The last age has no rate, so those who reach it die in that year."""
    living, known = table.values, later >= 0
    table.refuse(
        np.isin(np.arange(len(later)), later[known & (living[later] > living)]),
        "is more than the number living a year before",
    )
    in_one_cell = np.array(
        [ahead >= 0 and table.place(place) == table.place(ahead) for place, ahead in enumerate(later)]
    )
    table.refuse(in_one_cell, "is for a band of ages, but numbers living are needed at every age")
    known &= living > 0
    if not known.any():
        raise InputError(f"{table.name}: needs the numbers living at every age; an abridged table cannot be used")
    return 1 - living[later] / np.where(known, living, np.nan)


def _from_exact_forces(forces: Array, later: Indices) -> Array:
    """The force grows geometrically between exact ages, so its mean over a year is their logarithmic mean."""
    end = np.where(later >= 0, forces[later], forces)
    mean = (forces + end) / 2
    grows = (forces > 0) & (end > 0) & ~np.isclose(forces, end, rtol=1e-9, atol=0)
    mean[grows] = (end - forces)[grows] / np.log(end[grows] / forces[grows])
    return -np.expm1(-mean)


def _warn_of_spikes(table: RatePoints, rates: Array, ultimate: Indices) -> None:
    """Name the first adult rate that is far above or far below both neighbours, as a misplaced decimal point is."""
    by_age = dict(zip(table.points[ultimate, 0].tolist(), np.nan_to_num(rates[ultimate]).tolist(), strict=True))
    for place in ultimate:
        age = int(table.points[place, 0])
        before, rate, after = (by_age.get(age + step, 0) for step in (-1, 0, 1))
        if (
            age >= 20
            and min(before, rate, after) > 0
            and not min(before, after) / _SPIKE <= rate <= _SPIKE * max(before, after)
        ):
            cause = f"the rate at age {age}, {rate:.4g}, is far from those beside it, {before:.4g} and {after:.4g}"
            warn(f"{table.place(place)}: {cause}")
            return


def death_rates(table: RatePoints) -> list[RatePoints]:
    """The select rates and then the ultimate ones, as far as it has each."""
    ages, values = table.points[:, 0], table.values
    since = table.points[:, 1] if len(table.axes) == 2 else np.full(len(ages), ULTIMATE)
    rates = values
    if table.holds == "p":
        rates = 1 - values
    elif table.holds == "m":  # as deaths are spread evenly over the year
        rates = np.minimum(values / (1 + values / 2), 1)
    elif table.holds == "mu":  # which holds for the whole year of age
        rates = -np.expm1(-values)
    elif table.holds == "exact_mu":
        rates = _from_exact_forces(values, _a_year_on(ages, since))
    elif table.holds == "l":
        rates = _from_lives(table, _a_year_on(ages, since))
    _warn_of_spikes(table, rates, np.flatnonzero(since == ULTIMATE))
    parts = []
    for axes, own in ((("age", "duration"), since != ULTIMATE), (("age",), since == ULTIMATE)):
        if (own := own & ~np.isnan(rates)).any():
            parts.append(table._replace(axes=axes, points=table.points[own, : len(axes)], values=rates[own], holds="q"))
    return parts
