"""The carryover and prefunding balances of section 430(f): when they are spent, and how they grow."""

from typing import NamedTuple, Self

from fundopt.arrays import MoneyValues, Values, namespace

LEAST_TO_SPEND = 0.8  # last year's actuarial assets, less the prefunding balance, over its funding target


class Balances(NamedTuple):
    """The two balances in each scenario."""

    carryover: MoneyValues
    prefunding: MoneyValues

    @property
    def total(self) -> Values:
        """The sum of the two."""
        return self.carryover + self.prefunding

    def less(self, spent: Values) -> Self:
        """Give what is left once so much is spent. The carryover balance goes first."""
        xp = namespace(spent)
        from_carryover = xp.minimum(spent, self.carryover)
        return type(self)(self.carryover - from_carryover, xp.maximum(self.prefunding - (spent - from_carryover), 0))

    def grown(self, fund_return: Values) -> Self:
        """Give the balances a year on. They earn what the fund does."""
        growth = namespace(fund_return).maximum(1 + fund_return, 0)
        return type(self)(self.carryover * growth, self.prefunding * growth)


def kept_excess(excess: Values, spent: Values, fund_return: Values, effective_rate: Values) -> Values:
    """Give what cash beyond that which was due adds to the prefunding balance, a year on.

    It earns the effective rate, but the part that is excess only because a balance was `spent` earns the fund's return.
    """
    from_balances = namespace(excess).minimum(spent, excess)
    return from_balances * (1 + fund_return) + (excess - from_balances) * (1 + effective_rate)


class Election(NamedTuple):
    """How a year's minimum is met."""

    spends_prefunding: Values
    cash_minimum: Values
    spent: Values  # of the two balances together


def elect(usable: Balances, if_kept: Values, if_spent: Values, offered: Values) -> Election:
    """Have the balances meet whatever part of the minimum the `offered` cash does not.

    The minimum is `if_kept` where the prefunding balance is left alone, and `if_spent` where any of it is spent, since
    that can end the exemption from a new base. None of it can be spent while the carryover balance covers `if_spent`.
    """
    xp = namespace(if_kept)
    cash_if_kept = xp.maximum(if_kept - usable.carryover, 0)
    cash_if_spent = xp.maximum(if_spent - usable.total, 0)
    spending_helps = (usable.prefunding > 0) & (if_spent > usable.carryover) & (cash_if_spent < cash_if_kept)
    cash_minimum = xp.where(spending_helps, cash_if_spent, cash_if_kept)
    cash = xp.maximum(offered, cash_minimum)
    spends_prefunding = cash < cash_if_kept
    spent = xp.where(spends_prefunding, xp.maximum(if_spent - cash, usable.carryover), xp.maximum(if_kept - cash, 0))
    return Election(spends_prefunding, cash_minimum, spent)
