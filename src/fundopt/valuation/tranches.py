"""The keys that split a plan's cash flows by their indexation."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.run_log import warn
from fundopt.spec import Share, Spec, is_list, list_of, number
from fundopt.tables.headers import Column
from fundopt.tables.source import name_or_position
from fundopt.valuation.flow_table import Flows
from fundopt.valuation.increases import Indexation

MAX_TRANCHES = 20

_TINY = 2e-3  # of the largest tranche; a smaller one is more often in other units than meant
_ROUNDING = 0.005  # of the largest benefit, by which a column of totals may differ from its parts


def _column_or_flows(value: Any) -> Column | tuple[float, ...]:
    return list_of(number)(value) if is_list(value) else name_or_position(value)


StatedFlows = Annotated[Column | tuple[float, ...], PlainValidator(_column_or_flows)]


class Tranche(Spec):
    """A `share` of the benefits, or a column of its own as `benefits`. Without `indexation` they are fixed in money."""

    share: Share | None = None
    benefits: StatedFlows | None = None
    indexation: Indexation | None = None

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.share is None) == (self.benefits is None):
            raise InputError("give either share, or a column of its own as benefits")
        return self


def stated_tranches(value: Any, context: Any) -> tuple[Tranche, ...]:
    """Parse the list of tranches. The shares of those that have one must add up to 1."""
    tranches = list_of(lambda keys: Tranche.parse(keys, context))(value)
    if len(tranches) > MAX_TRANCHES:
        raise InputError(f"has {len(tranches):,} tranches; the limit is {MAX_TRANCHES}")
    shares = [tranche.share for tranche in tranches if tranche.share is not None]
    if shares and abs(sum(shares) - 1) > 1e-5:
        advice = "; a tranche with a column of its own adds to them" if len(shares) < len(tranches) else ""
        raise InputError(f"the shares add up to {sum(shares):g}, not 1{advice}")
    return tranches


def _key(place: int) -> str:
    return f"tranche[{place + 1}].benefits"


def own_columns(tranches: Sequence[Tranche]) -> dict[str, Column]:
    """Give the columns of the table that tranches name, by their keys."""
    stated = {_key(place): tranche.benefits for place, tranche in enumerate(tranches)}
    return {key: column for key, column in stated.items() if isinstance(column, str | int)}


def benefits_by_tranche(tranches: Sequence[Tranche], flows: Flows) -> Array:
    """Give each tranche's benefits as the study states them, (tranches, years)."""
    benefits = np.zeros((len(tranches), flows.years))
    total_share = sum(tranche.share or 0 for tranche in tranches)
    for place, tranche in enumerate(tranches):
        if tranche.share is not None and flows.benefits is not None:
            benefits[place] = tranche.share / total_share * flows.benefits
        elif not isinstance(tranche.benefits, tuple):
            benefits[place] = flows.others[_key(place)]
        elif len(tranche.benefits) == flows.years:
            benefits[place] = tranche.benefits
        else:
            cause = f"has {len(tranche.benefits)} values, but the cash flows have {flows.years} years"
            raise InputError(cause, _key(place))
    sizes = np.abs(benefits).max(axis=1)
    for place, tranche in enumerate(tranches):
        if isinstance(tranche.benefits, tuple) and 0 < sizes[place] < _TINY * sizes.max():
            warn(
                f"liabilities.{_key(place)} reaches {sizes[place]:,.6g} and another tranche {sizes.max():,.6g}; "
                "cash_flows.units does not scale a list"
            )
    if not total_share and flows.benefits is not None:
        gaps = np.abs(benefits.sum(axis=0) - flows.benefits)
        if gaps.max() > _ROUNDING * np.abs(flows.benefits).max():
            cause = f"is not the sum of the tranches in year {gaps.argmax() + 1}, and no tranche has a share of it"
            raise InputError(cause, "cash_flows.benefits")
    return benefits
