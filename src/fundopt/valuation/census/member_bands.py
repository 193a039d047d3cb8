"""Where to place members who are known only by a band of ages or of service."""

from collections.abc import Iterable
from itertools import product

from fundopt.run_log import warn
from fundopt.tables.cells import Band, as_wide_as_neighbour, band_of, settled
from fundopt.valuation.lives.rate_columns import YOUNGEST_HIRE

MOVED = (
    f"the middles of these bands mean a hire before age {YOUNGEST_HIRE}, "
    "so the members were placed at the mean of the part that is possible"
)


def closed_bands(place: str, labels: Iterable[str], of_service: bool) -> dict[str, Band]:
    """Return the band of each label that is one. An open band is as wide as its neighbour, or starts at no service."""
    stated = {label: band for label in labels if (band := band_of(label)) is not None}
    closed = {}
    for label, band in stated.items():
        band = settled(band, stated.values())
        if band.open_below and of_service:
            closed[label] = Band(0, band.high)
        else:
            closed[label] = as_wide_as_neighbour(band, stated.values())
        if band.is_open:
            warn(f'{place}: "{label}" was taken as {closed[label].low} to {closed[label].high}')
    return closed


def possible_middle(ages: Band, service: Band) -> tuple[float, float] | None:
    """Return the mean age and service over that part of two bands in which nobody was hired too young.

    That is for bands whose middles are impossible. The result is None if no part of them is possible.
    """
    pairs = product(range(ages.low, ages.high + 1), range(service.low, min(service.high, ages.high) + 1))
    possible = [(age, years) for age, years in pairs if age - years >= YOUNGEST_HIRE]
    if not possible:
        return None
    mean_age = sum(age for age, _ in possible) / len(possible)
    mean_service = sum(years for _, years in possible) / len(possible)
    return mean_age, mean_service
