"""The keys that ladders and triggers share, since each is a table that is read at the funded ratio."""

from typing import Annotated, Any

from pydantic import Field, PlainValidator

from fundopt.errors import InputError
from fundopt.models.decisions import Extensible
from fundopt.policies.family import SearchedFamily
from fundopt.spec import Amount, non_negative
from fundopt.valuation.bases import BasisName

MAX_RUNGS = 30  # of a ladder, and the rows of a table of triggers


def _most_volatility(value: Any) -> float:
    most = non_negative(value)
    if not most:
        raise InputError("must be above 0; constraints.contribution.step = 0 gives a level contribution")
    return most


MostVolatility = Annotated[float, PlainValidator(_most_volatility)]
Switch = Annotated[bool, Field(strict=True)]


class TableFamily(SearchedFamily, Extensible):
    """With `monotone`, a better funded plan never pays more. With `never_rerisk`, it never holds a riskier mix.

    `volatility_price` and `max_volatility` apply to the root mean square of the yearly changes of the contribution.
    The funded ratio is on any `basis`. Where the study has hedges, each row has its own.
    """

    monotone: Switch = True
    never_rerisk: Switch = False
    volatility_price: Amount = 0.0
    max_volatility: MostVolatility | None = None
    basis: BasisName | None = None
