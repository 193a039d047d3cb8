"""The ladder policy: for each year and funded ratio, what to pay and what to hold."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.policies.clips import Clips
from fundopt.policies.decisions import Extensible
from fundopt.policies.simulator import Opening
from fundopt.scenarios.assets import Assets
from fundopt.spec import Amount, funded_ratio, is_list, list_of, non_negative, text, whole

MAX_RUNGS = 30


def _count_or_rising(check: Any, most: int) -> PlainValidator:
    def parse(value: Any) -> int | tuple[Any, ...]:
        if not is_list(value):
            return whole(1, most)(value)
        values = list_of(check)(value)
        if len(values) > most:
            raise InputError(f"has {len(values)} values; the limit is {most}")
        if any(later <= earlier for earlier, later in pairwise(values)):
            raise InputError("must rise from each value to the next")
        return values

    return PlainValidator(parse)


def _most_volatility(value: Any) -> float:
    if not (most := non_negative(value)):
        raise InputError("must be above 0; constraints.contribution.step = 0 gives a level contribution")
    return most


class Ladder(Extensible):
    """A contribution and weights in `assets` (by default all) for each year and rung of the opening funded ratio.

    `rungs` and `knots` are counts, or lists of funded ratios and of years; the table is linear between them.
    With `monotone`, a better funded plan never pays more. With `never_rerisk`, it never holds a riskier mix.
    `volatility_price` and `max_volatility` apply to the root mean square of the yearly changes of the contribution.
    """

    kind: Literal["ladder"] = "ladder"
    name: Annotated[str, PlainValidator(text)] = "ladder"
    assets: Assets | None = None
    rungs: Annotated[int | tuple[float, ...], _count_or_rising(funded_ratio, MAX_RUNGS)] | None = None
    knots: Annotated[int | tuple[int, ...], _count_or_rising(whole(1), 150)] | None = None
    monotone: Annotated[bool, Field(strict=True)] = True
    never_rerisk: Annotated[bool, Field(strict=True)] = False
    volatility_price: Amount = 0.0
    max_volatility: Annotated[float, PlainValidator(_most_volatility)] | None = None


@dataclass(frozen=True)
class FixedLadder:
    """Linear between rungs and flat beyond them. `clips` are applied to the table's contribution."""

    rungs: Array
    contributions: Array  # (years, rungs)
    weights: Array  # (years, rungs, assets)
    clips: Clips

    @cached_property
    def _table(self) -> Array:
        return np.ascontiguousarray(np.dstack([self.contributions, self.weights]))

    def contribute(self, opening: Opening) -> Array:
        from fundopt.policies.rungs import read_table  # numba is slow to import

        table = self._table[opening.year - 1]
        read = opening.memory["_read"] = read_table(self.rungs, table, opening.assets / opening.liability)
        return self.clips.applied(read[0], opening)

    def committed(self, year: int) -> float:
        return 0.0

    def invest(self, opening: Opening, fund: Array) -> Array:
        holdings = opening.memory.pop("_read")[1:]
        holdings *= fund
        return holdings.T
