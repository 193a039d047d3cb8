"""What swaps on the whole liability earn in a year.

The payments that are expected at the year's start, after that year's own, are worth V on the hedge's basis. At the
year's end they are worth F on the new curve, and I once the new inflation is allowed for too. With g the basis's
growth over the year, the swap on rates earns F / V - g and the swap on inflation (I - F) / V. As g has the basis's
spread, no swap earns that spread. The corporate spread, longevity and wages stay as they were: no swap covers them.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from fundopt.arrays import Array, MoneyValues, Values
from fundopt.valuation.collateral import haircut_of, risen
from fundopt.valuation.dated import Dated, Owed, present_value
from fundopt.valuation.discounting import Discounting, Spread
from fundopt.valuation.factors import curve_variables
from fundopt.valuation.linked import LinkedFlows

SWAP_FIGURES = 4  # the fields of `Swaps` before the haircuts


class Swaps(NamedTuple):
    """A year's swaps in each scenario. The three fields after the amount are shares of it."""

    amount: MoneyValues  # the liability on the hedge's basis, after the year's flows
    on_rates: Values
    on_inflation: Values
    stressed_loss: Values  # of the swap on rates, were all rates to rise at once by the buffer
    haircuts: Values  # the share of each collateral asset that is lost in that rise, (collateral, scenarios)

    @classmethod
    def of(cls, figures: Array) -> Self:
        """Give the swaps of an array whose first axis has the figures of `swaps_over`."""
        amount, on_rates, on_inflation, stressed_loss = figures[:SWAP_FIGURES]
        return cls(amount, on_rates, on_inflation, stressed_loss, np.moveaxis(figures[SWAP_FIGURES:], 0, -2))


def swap_discountings(flows: LinkedFlows) -> tuple[Discounting, Discounting]:
    """Give the rates that the swaps are priced at, and those after a rise by any buffer.

    A basis that no scenario moves has swaps on the scenarios' curve with no spread.
    """
    assert flows.hedged is not None
    own = flows.all_bases[flows.hedged.basis].discounting
    return replace(own, spread=own.spread or Spread()), risen(own, flows.hedged.buffer or 0.0)


def swaps_over(owed: Owed, matched: Owed, opening: Dated, closing: Dated) -> list[Array]:
    """Give the figures of the swaps from one date to the next, in the order of `Swaps`.

    They are on what is `owed` once that year's service is earned. A matching fund holds what is `matched`.
    """
    flows, year, state = opening.factors.flows, opening.factors.year, opening.state
    assert flows.hedged is not None
    assert flows.market.rates is not None
    basis, (priced, stressed) = flows.all_bases[flows.hedged.basis], swap_discountings(flows)
    spread = priced.spread or Spread()

    held, held_at_close = owed.at(year + 1, opening), owed.at(year + 1, closing, credit_year=year)
    value = opening.value_after_payment(held, priced)
    growth = np.exp(spread.log_growth(flows.market.rates, year, curve_variables(state, spread, year, year), 1)[0])

    payments = closing.covered_since(opening, held_at_close)
    indexed = present_value(closing.discount(priced, credit_year=year), payments)
    if flows.tranches.indexed:
        fixed = present_value(opening.factors.discount_a_year_on(spread, state), opening.payments(held_at_close)[1:])
    else:
        fixed = indexed

    liability = value if basis.discounting.spread else opening.value_after_payment(held, basis.discounting)
    return [
        (1 + basis.loading) * liability,
        fixed / value - growth,
        (indexed - fixed) / value,
        1 - opening.value_after_payment(owed.at(year + 1, opening, stressed), stressed) / value,
        *(haircut_of(asset, flows.hedged.buffer or 0.0, matched, opening) for asset in flows.hedged.collateral),
    ]
