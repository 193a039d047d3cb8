"""The carryover and prefunding balances of section 430(f): how they are spent, given up and added to."""

from typing import NamedTuple, Self

from fundopt.arrays import MoneyValues, Values, namespace

LEAST_TO_SPEND = 0.8  # last year's actuarial assets, less the prefunding balance, over its funding target

_AIMED_AT = LEAST_TO_SPEND + 1e-5  # by giving up a balance, so that no rounding leaves the plan under it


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


def given_up(balances: Balances, actuarial_assets: Values, target: Values) -> Values:
    """Give the least of the balances that brings the funded percentage up to 80%, or 0 if all of them would not."""
    xp = namespace(actuarial_assets)
    needed = xp.maximum(_AIMED_AT * target - (actuarial_assets - balances.total), 0)
    return xp.where(actuarial_assets >= LEAST_TO_SPEND * target, xp.minimum(needed, balances.total), 0)
