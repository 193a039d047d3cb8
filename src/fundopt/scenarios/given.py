"""A given set of scenarios as a source: its copies merged, its probabilities kept, and a part held out."""

from collections.abc import Collection, Sequence
from functools import cache
from typing import NamedTuple
from zlib import crc32

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError
from fundopt.run_log import notify
from fundopt.scenarios.sample import BLOCK, CHECK, FIT, random_stream
from fundopt.scenarios.shocks import innovations
from fundopt.scenarios.source import Block, ColumnStatistics, Drawn, Source
from fundopt.scenarios.weighting import effective_count, mean_of, median_of, normalised

_LEAST_PART = 20  # effective scenarios to fit on, and to check on; with fewer, a tail of 5% holds less than one
_BITS = 36  # that are kept of a probability, so that 0.1 + 0.1 + 0.1 is 3 / 10


class GivenColumn(NamedTuple):
    """A driver's series as it was given."""

    values: Array  # (scenarios, years), with any years beyond the study's
    today: float | None


class _Distinct(NamedTuple):
    rows: Indices | slice  # of the given set
    likelihood: Array | None  # the probability of each, on any scale


def _relative(likelihood: Array) -> Array:
    """Give each over the largest, without the last digits, which depend on their scale and on the order of a sum."""
    fractions, exponents = np.frexp(likelihood / likelihood.max())
    return np.ldexp(np.rint(np.ldexp(fractions, _BITS)), exponents - _BITS)


def _as_rows(values: Array) -> Array:
    """Give a row for each scenario, in which equal numbers have equal bits. Adding 0 turns -0 into 0."""
    return np.add(values, 0.0, dtype=float, order="C").reshape(len(values), -1)


def _may_have_copies(values: Array) -> bool:
    """Test a hash of each scenario's first and last years for ties."""
    bits = _as_rows(values[:, [0, -1]]).view(np.uint64)
    factors = np.random.default_rng(0).integers(2**63, size=bits.shape[1], dtype=np.uint64)
    hashes = np.sort(bits @ (2 * factors + 1))
    return bool((hashes[1:] == hashes[:-1]).any())


def _merged(values: Array, likelihood: Array) -> tuple[Indices, Array]:
    """Give the first row of each distinct scenario that is possible, and its likelihood with that of its copies.

    Their order depends on their values alone, and is the same in a set whose returns are these shifted or scaled.
    """
    possible = np.flatnonzero(likelihood)
    rows = _as_rows(values[possible])
    as_bytes = rows.view(np.dtype((np.void, rows[0].nbytes))).ravel()
    _, first, copies = np.unique(as_bytes, return_index=True, return_inverse=True)
    rising = np.argsort(rows[first, 0], kind="stable")
    order = rising[np.random.default_rng(0).permutation(len(first))]  # so that any first few are a fair sample
    totals = np.bincount(copies, likelihood[possible]).astype(float)
    return possible[first[order]], _relative(totals[order])


def _distinct(values: Array, probabilities: Array | None, hold_out: float, draws_more: bool) -> _Distinct:
    count = len(values)
    given = np.ones(count) if probabilities is None else probabilities / probabilities.max()
    is_even = bool(_relative(given).min() == 1)
    as_given = _Distinct(slice(None), None)
    if is_even and not _may_have_copies(values):
        return as_given
    rows, likelihood = _merged(values, given)
    if is_even and len(rows) == count:
        return as_given

    effective = effective_count(len(rows), normalised(likelihood))
    has = f"scenarios: the set of {count:,} has {len(rows):,} distinct, with a probability above 0"
    notify(f"{has}; their effective size is {effective:,.0f}")
    has_copies = len(rows) < np.count_nonzero(given)
    if has_copies and draws_more and not hold_out:
        notify("scenarios: the copies stay apart, since the study may draw other random numbers in each")
        return as_given if is_even else _Distinct(np.flatnonzero(given), given[given > 0])
    if likelihood.min() < 1:
        return _Distinct(rows, likelihood)
    # Equally likely scenarios keep their order, as they do in a set with no copies. With nothing held out they may be
    # very few, and their likelihood then says that they are a distribution, whose tails need no more of them.
    return _Distinct(np.sort(rows), likelihood if has_copies and not hold_out else None)


def _require_parts(parts: Sequence[Indices], likelihood: Array | None) -> None:
    fitted, held = (
        effective_count(len(rows), normalised(likelihood[rows]) if likelihood is not None and len(rows) else None)
        for rows in parts
    )
    if min(fitted, held) < _LEAST_PART:
        raise InputError(
            f"leaves the equal of {fitted:,.3g} distinct, equally likely scenarios to fit on and {held:,.3g} to check "
            f"on, and each part needs {_LEAST_PART}; to fit on them all, with no check, add hold_out = 0",
            "hold_out",
        )


def given_source(
    assets: Sequence[str],
    values: Array,
    probabilities: Array | None,
    *,
    hold_out: float,
    seed: int,
    columns: Sequence[GivenColumn] = (),
    funds: Collection[str] = (),
    draws_more: bool = False,
) -> Source:
    """`values` is (scenarios, years, series), with the `assets` and then the `columns`. `probabilities` has any scale.

    An asset that is among the `funds` is priced afresh, and so left out. A study that `draws_more` adds random numbers
    of its own to each scenario. Copies then differ in those, so they stay apart unless some scenarios are held out.
    """
    saved, priced = values, [place for place, name in enumerate(assets) if name in funds]
    if priced:
        values = np.delete(values, priced, axis=2)
    given_count, years, _ = values.shape
    kept, likelihood = _distinct(values, probabilities, hold_out, draws_more)
    first = np.arange(given_count)[kept][0]
    salt = (0, crc32(np.rint(saved[first] * 1e6 + 0.25).astype("<i8").tobytes()))
    values, chances = values[kept], normalised(likelihood)

    # At random, since a file may be sorted by outcome.
    held = random_stream(seed, CHECK, 0).permutation(len(values)) < round(hold_out * len(values))
    rows = {FIT: np.flatnonzero(~held), CHECK: np.flatnonzero(held)}
    if hold_out and isinstance(kept, np.ndarray):
        _require_parts([rows[FIT], rows[CHECK]], likelihood)
    if held.all():
        raise InputError(f"leaves none of the {len(values):,} scenarios to fit on", "hold_out")
    surprises = cache(lambda: innovations(values, run=years, probabilities=chances))

    def observed(column: GivenColumn) -> ColumnStatistics:
        if column.values.shape[1] > years and len(values) < given_count:  # copies may differ in the later years
            return ColumnStatistics.of(column.values, column.today, normalised(probabilities))
        return ColumnStatistics.of(column.values[kept], column.today, chances)

    def draw(normals: Array, block: Block) -> Drawn:
        part = rows[block.stream][block.number * BLOCK :][:BLOCK]
        return Drawn(values[part], lambda: surprises().shocks[part])

    return Source(
        assets=tuple(name for name in assets if name not in funds),
        years=years,
        draw=draw,
        correlation=lambda: surprises().correlation,
        mean=lambda: mean_of(values, chances, axis=0),
        median=cache(lambda: median_of(values, chances)),
        observed=tuple(map(observed, columns)),
        counts=(len(rows[FIT]), len(rows[CHECK])),
        likelihoods=None if likelihood is None else {stream: likelihood[part] for stream, part in rows.items()},
        salt=salt,
    )
