"""The keys with which an analyst adds to a model, and what their functions are given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, NoReturn

import pandas as pd
from pydantic import PlainValidator

from fundopt.arrays import Array
from fundopt.errors import InputError, quoted
from fundopt.spec import Spec, function


class Holdings(dict[str, Any]):
    def __missing__(self, name: str) -> NoReturn:
        raise InputError(
            f'holdings has {quoted(self)}, not "{name}"; it leaves out a remainder, and what may not be held'
        )


@dataclass(frozen=True)
class Decisions:
    """What an analyst's functions are given. The contributions and the holdings are cvxpy expressions.

    They are (years,) for a schedule or a chance model, (years, rungs) for a ladder and (years, rows) for triggers.
    For a tree they have an entry for each row of `nodes`.
    """

    contributions: Any  # in money
    holdings: dict[str, Any]  # by asset: amounts, or the weights of a ladder or of triggers
    rungs: Any  # a ladder's as numbers; the funded ratios of triggers as a cvxpy expression; or else None
    liability: Array | None  # these three as expected today; L[0..T], which a chance model has none of
    normal_cost: Array  # (years,)
    payroll: Array | None
    discount: Array  # v[0..T]
    nodes: pd.DataFrame | None = None  # those of a tree that have children
    hedges: dict[str, Any] | None = None  # of "rates" and "inflation", in the shape of the weights


class Extensible(Spec):
    """`subject_to` gives a list of convex constraints, and `penalty` a convex sum of money to add to the objective."""

    subject_to: Annotated[Callable[[Decisions], Any], PlainValidator(function)] | None = None
    penalty: Annotated[Callable[[Decisions], Any], PlainValidator(function)] | None = None
