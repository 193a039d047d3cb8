"""The keys of a table of rates, and what a table of each use may hold."""

from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from fundopt.tables.grid import RowLimit
from fundopt.tables.source import ColumnKey, TableSource
from fundopt.valuation.lives.rates import SEXES

Holds = Literal["q", "p", "m", "mu", "exact_mu", "l"]
SelectAge = Literal["selection", "attained"]
Use = Literal["mortality", "improvement", "decrement", "other"]


class Kind(NamedTuple):
    """What a table of some use may hold."""

    axes: tuple[str, ...]  # the first two are those of a grid
    least: float
    most: float
    gaps: bool = True  # whether it may be interpolated across them
    use: Use = "other"


class RateKeys(TableSource):
    """The keys name the columns of the axes and of the `rate`, if they have none of the usual headers.

    Where `rate` fits one column for males and one for females, each sex takes its own.
    For mortality, `holds` says what the values are, and `select_age` which age the rows of a select table give.
    `interpolate` fills the ages or years that a table skips, in straight lines.
    """

    ALSO_INLINE = ("q", "p", "m", "mu", "l", "sex", *SEXES)
    ROW_LIMIT = RowLimit(200_000, "200,000 rows of rates")
    SETTINGS = ("interpolate",)

    age: ColumnKey | None = None
    entry_age: ColumnKey | None = None
    service: ColumnKey | None = None
    duration: ColumnKey | None = None
    year: ColumnKey | None = None
    years_to_retirement: ColumnKey | None = None
    rate: ColumnKey | None = None
    holds: Holds | None = None
    select_age: SelectAge | None = None
    interpolate: Annotated[bool, Field(strict=True)] | None = None
