"""Mortality as a study states it."""

from collections.abc import Mapping
from os import PathLike
from typing import Annotated, Any, Self

from pydantic import PlainValidator, StrictBool, model_validator

from fundopt.errors import InputError, under
from fundopt.spec import Share, Spec, decimal, in_context, is_list, list_of, whole
from fundopt.valuation.lives.life import Life, blended, improved, makeham, tabulated
from fundopt.valuation.lives.rate_grid import TableKind
from fundopt.valuation.lives.rate_table import RateTable, StatedRates, read_by_sex, read_rates, stated_rates
from fundopt.valuation.lives.rates import BySex, for_each_sex

CalendarYear = Annotated[int, PlainValidator(whole(1800, 2200))]

_DEATHS = TableKind(("age", "duration"), 0, 1, gaps=False, use="mortality")
_SCALE = TableKind(("age", "year"), -0.2, 0.2, use="improvement")


class Makeham(Spec):
    """The force of mortality at age x is a + b c^x."""

    a: Annotated[float, PlainValidator(decimal(0, 0.1))] = 0.0
    b: Annotated[float, PlainValidator(decimal(0, 0.1, "(]"))]
    c: Annotated[float, PlainValidator(decimal(1, 1.5, "(]"))]


def mortality_of(value: Any, context: Any) -> "Mortality":
    """From its keys, or from a table alone. A table's keys may stand among the others, and `false` is no mortality."""
    if isinstance(value, Mortality):
        return value
    if not isinstance(value, Mapping):
        return Mortality(table=stated_rates(0.0 if value is False else value, context))
    if isinstance(value.get("table"), str | PathLike) and value.keys() & RateTable.model_fields.keys() - {"path"}:
        value = {"path" if key == "table" else key: each for key, each in value.items()}
    if not value.keys() & {"path", "data", "age"}:
        return Mortality.parse(value, context)
    columns = {"male", "female"} if is_list(value.get("age")) else set()  # of a table that is written in the study
    own = {key: each for key, each in value.items() if key in Mortality.model_fields and key not in columns}
    table = RateTable.named({key: each for key, each in value.items() if key not in own}, context)
    return Mortality.parse(own | {"table": table}, context)


def _blend(value: Any, context: Any) -> tuple["Mortality", ...]:
    parts = list_of(lambda each: mortality_of(each, context))(value)
    if abs((total := sum(part.weight or 0 for part in parts)) - 1) > 1e-6 or any(part.weight is None for part in parts):
        raise InputError(f"each part needs a weight, and they must add up to 1, not {total:g}")
    return parts


class Mortality(Spec):
    """A `table`, Makeham's law, a `blend`, or one each for `male` and `female`.

    It is then set back, multiplied, and improved from `base_year`: for ever, or only up to `projected_to`.
    """

    table: Annotated[StatedRates, in_context(stated_rates)] | None = None
    makeham: Makeham | None = None
    blend: Annotated[tuple["Mortality", ...], in_context(_blend)] | None = None
    male: Annotated["Mortality", in_context(mortality_of)] | None = None
    female: Annotated["Mortality", in_context(mortality_of)] | None = None
    weight: Share | None = None
    setback: Annotated[int, PlainValidator(whole(-20, 20))] = 0
    multiplier: Annotated[float, PlainValidator(decimal(0, 10, "(]"))] = 1.0
    improvement: Annotated[StatedRates, in_context(stated_rates)] | None = None
    base_year: CalendarYear | None = None
    projected_to: CalendarYear | None = None
    long_term: StrictBool = False

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.male is None) != (self.female is None):
            raise InputError("this key is required beside the other sex", "female" if self.male else "male")
        if sum(each is not None for each in (self.table, self.makeham, self.blend, self.male)) != 1:
            raise InputError("give one of table, makeham, blend, and male with female")
        if self.improvement is not None and self.base_year is None:
            raise InputError("this key is required with improvement: the year that the table is for", "base_year")
        if self.improvement is None and (self.base_year or self.projected_to or self.long_term):
            raise InputError("this key is required with base_year, projected_to or long_term", "improvement")
        return self

    @property
    def generational(self) -> bool:
        own = self.improvement is not None and self.projected_to is None
        return own or any(part and part.generational for part in self.blend or (self.male, self.female))

    def _unadjusted(self) -> BySex[Life]:
        if self.makeham:
            return (makeham(self.makeham.a, self.makeham.b, self.makeham.c),) * 2
        if self.table is not None:
            return for_each_sex(tabulated, read_rates(self.table, _DEATHS))
        if not self.blend:
            return read_by_sex(Mortality.lives, self.male, self.female)
        parts = []
        for place, part in enumerate(self.blend, start=1):
            with under(f"blend[{place}]"):
                parts.append(part.lives())
        weights = [part.weight or 0 for part in self.blend]
        return for_each_sex(lambda *lives: blended(lives, weights), *parts)

    def lives(self) -> BySex[Life]:
        lives = for_each_sex(lambda life: life.set_back(self.setback), self._unadjusted())
        lives = for_each_sex(lambda life: life.times(lambda *_: self.multiplier), lives)
        if self.improvement is None or (base := self.base_year) is None:
            return lives
        with under("improvement"):
            scales = read_rates(self.improvement, _SCALE)
        return for_each_sex(
            lambda life, scale: improved(life, scale, base, self.projected_to, self.long_term), lives, scales
        )


StatedMortality = Annotated[Mortality, in_context(mortality_of)]


def require_whole(lives: BySex[Life]) -> BySex[Life]:
    if cut := next((life for life in lives if not life.whole), None):
        raise InputError(
            f"stops at age {cut.last}, while many still live, so it cannot value a pension for life. "
            'Follow it with a table for the later ages, as in table = ["yours.csv", "soa:3534"], '
            "or end it with a rate of 1"
        )
    return lives
