"""Samples of yearly returns, and the economy that holds one for each purpose."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.spec import Spec, list_of, text, whole

MAX_YEARS = 150
MAX_ASSETS = 200
MAX_HELD = 400_000_000  # scenarios x years x assets of the samples that a fit holds in memory
MAX_CHECKED = 20_000_000_000  # the same for the check, which holds a block at a time
MAX_SCENARIOS = 20_000_000

BLOCK = 5_000  # scenarios; changing it changes every random sample
FIT, CHECK, CALIBRATION, CHECK_COSTS = range(4)  # the random streams

_CACHED = 50_000_000  # values
_COLUMNS = ("policy", "point", "year", "scenario", "contribution", "contribution_rate", "funded_ratio")

Draw = Callable[[np.random.Generator, int], Array]  # so many scenarios, (scenarios, years, assets)


def asset_names(values: Any) -> tuple[str, ...]:
    names = list_of(text)(values)
    if len(names) > MAX_ASSETS:
        raise InputError(f"has {len(names):,} assets; the limit is {MAX_ASSETS}")
    for place, name in enumerate(names):
        if name in names[:place]:
            raise InputError(f'"{name}" stands twice')
        if name in _COLUMNS:
            raise InputError(f'"{name}" names a column of the results, so it cannot name an asset')
    return names


Assets = Annotated[tuple[str, ...], PlainValidator(asset_names)]
Years = Annotated[int, PlainValidator(whole(1, MAX_YEARS))]
Seed = Annotated[int, PlainValidator(whole(0, 2**63))]


def random_stream(seed: int, stream: int, block: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, block)))


@dataclass(frozen=True)
class Sample:
    """Equally likely scenarios, made a block at a time. Each block is (scenarios, years, assets)."""

    shape: tuple[int, int, int]
    block: Callable[[int], Array]

    @classmethod
    def of(cls, returns: Array) -> Self:
        count, years, assets = returns.shape
        return cls((count, years, assets), lambda k: returns[k * BLOCK : (k + 1) * BLOCK])

    @property
    def count(self) -> int:
        return self.shape[0]

    @cached_property
    def returns(self) -> Array:
        """All the scenarios at once."""
        returns = np.empty(self.shape)
        for first in range(0, self.count, BLOCK):
            returns[first : first + BLOCK] = self.block(first // BLOCK)
        return returns

    def blocks(self) -> Iterator[Array]:
        small = np.prod(self.shape) <= _CACHED
        for first in range(0, self.count, BLOCK):
            yield self.returns[first : first + BLOCK] if small else self.block(first // BLOCK)


@dataclass(frozen=True)
class Economy:
    """Policies are fitted on `fit`, corrected on `calibration`, and judged on `check` alone."""

    assets: tuple[str, ...]
    fit: Sample
    check: Sample | None
    calibration: Sample | None
    seed: int

    @property
    def years(self) -> int:
        return self.fit.shape[1]


def require_size(count: int, years: int, assets: int, most: int, key: str) -> None:
    if (values := count * years * assets) > most:
        size = f"{count:,} scenarios x {years} years x {assets} assets"
        raise InputError(f"{size} is {values:,} values; the limit is {most:,}", key)


class RandomScenarios(Spec):
    """The keys of every generator that draws at random.

    `calibration_count` scenarios correct a fit under the `probability` measure: by default 100,000 or
    four times `count`, whichever is more, as far as the limit on size allows.
    """

    assets: Assets
    years: Years | None = None
    count: Annotated[int, PlainValidator(whole(1, MAX_SCENARIOS))] = 10_000
    check_count: Annotated[int, PlainValidator(whole(0, MAX_SCENARIOS))] = 100_000
    calibration_count: Annotated[int, PlainValidator(whole(0, MAX_SCENARIOS))] | None = None
    seed: Seed = 0

    def drawing(self, years: int) -> Draw:
        raise NotImplementedError

    def horizon(self) -> int:
        if self.years is None:
            raise InputError("this key is required", "years")
        return self.years

    def sample(self, draw: Draw, years: int, stream: int, count: int) -> Sample:
        def block(k: int) -> Array:
            return draw(random_stream(self.seed, stream, k), min(BLOCK, count - k * BLOCK))

        return Sample((count, years, len(self.assets)), block)

    def economy(self) -> Economy:
        """Nothing is drawn until a sample is used."""
        with under("scenarios"):
            years, assets = self.horizon(), len(self.assets)
            require_size(self.count, years, assets, MAX_HELD, "count")
            require_size(self.check_count, years, assets, MAX_CHECKED, "check_count")
            if (extra := self.calibration_count) is None:
                extra = min(max(100_000, 4 * self.count), MAX_HELD // (years * assets) - self.count)
            require_size(self.count + extra, years, assets, MAX_HELD, "calibration_count")
            draw = self.drawing(years)
        check, calibration = (
            self.sample(draw, years, stream, count) if count else None
            for stream, count in ((CHECK, self.check_count), (CALIBRATION, extra))
        )
        return Economy(self.assets, self.sample(draw, years, FIT, self.count), check, calibration, self.seed)
