"""The keys with which an analyst adds to a schedule's or a ladder's model, and what their functions are given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, NoReturn

from pydantic import PlainValidator

from fundopt.arrays import Array
from fundopt.errors import InputError, quoted
from fundopt.spec import Spec, function


class Holdings(dict[str, Any]):
    def __missing__(self, name: str) -> NoReturn:
        raise InputError(f'holdings has {quoted(self)}, not "{name}"; a schedule has no amount of its remainder')


@dataclass(frozen=True)
class Decisions:
    """The first two are cvxpy expressions: (years,) for a schedule, and (years, rungs) for a ladder."""

    contributions: Any  # in money
    holdings: dict[str, Any]  # by asset: a schedule's amounts, or a ladder's weights
    rungs: Array | None
    liability: Array  # these three as expected today; L[0..T]
    normal_cost: Array  # (years,)
    payroll: Array | None
    discount: Array  # v[0..T]


class Extensible(Spec):
    """`subject_to` gives a list of convex constraints, and `penalty` a convex sum of money to add to the objective."""

    subject_to: Annotated[Callable[[Decisions], Any], PlainValidator(function)] | None = None
    penalty: Annotated[Callable[[Decisions], Any], PlainValidator(function)] | None = None
