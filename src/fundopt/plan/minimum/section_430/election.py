"""The sponsor's election to spend its balances, which is settled together with the year's new base.

Each depends on the other, since to spend any of the prefunding balance can end the exemption from a new base.
"""

from typing import NamedTuple

from fundopt.arrays import Values, namespace
from fundopt.plan.minimum.section_430.balances import Balances
from fundopt.plan.minimum.section_430.instalments import Instalments
from fundopt.plan.thresholds import either


class Met(NamedTuple):
    """How a year's minimum comes out, at the year's start."""

    new_base: Values
    minimum: Values
    cash_minimum: Values
    spent: Values  # of the two balances together


def meet(
    instalments: Instalments,
    balances: Balances,
    base_if_kept: Values,
    base_if_spent: Values,
    may_spend: Values,
    offered: Values,
) -> Met:
    """Have the balances meet whatever part of the minimum the `offered` cash does not, where they may be spent.

    The new base is `base_if_kept` where the prefunding balance is left alone, and otherwise `base_if_spent`.
    """
    xp = namespace(offered)
    if_kept, if_spent = instalments.minimum_with(base_if_kept), instalments.minimum_with(base_if_spent)
    cash_if_kept = xp.maximum(if_kept - balances.carryover, 0)
    cash_if_spent = xp.maximum(if_spent - balances.total, 0)
    reaches_prefunding = (balances.prefunding > 0) & (if_spent > balances.carryover)
    cash_minimum = xp.where(reaches_prefunding & (cash_if_spent < cash_if_kept), cash_if_spent, cash_if_kept)

    # The prefunding balance is drawn on only if the cash would not do without it, and after all of the other one.
    cash = xp.maximum(offered, cash_minimum)
    spends_prefunding = cash < cash_if_kept
    spent = xp.where(spends_prefunding, xp.maximum(if_spent - cash, balances.carryover), xp.maximum(if_kept - cash, 0))
    new_base = either(may_spend, xp.where(spends_prefunding, base_if_spent, base_if_kept), base_if_kept)
    return Met(
        new_base=new_base,
        minimum=instalments.minimum_with(new_base),
        cash_minimum=either(may_spend, cash_minimum, if_kept),
        spent=may_spend * spent,
    )
