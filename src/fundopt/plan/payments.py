"""The steps in which money moves: the sponsor pays in, the fund pays out, and the sponsor makes good any gap.

Their key is `plan.contribution_timing`. With v the sponsor's discount factors,

    F[t] = A[t-1] + C[t] - outgo[t] - expenses[t] + top-up,    and the cost grows by v[t-1] (C[t] + top-up).

A contribution that is paid at the year's end joins A[t] and not F[t], and is discounted by v[t].
"""

from fundopt.arrays import Values, namespace
from fundopt.plan.record import Year
from fundopt.plan.state import Exogenous, State
from fundopt.plan.step import YearStep


def make_good(state: State, inputs: Exogenous, least: Values) -> State:
    """Have the sponsor top the assets up to `least`, at the start of the year."""
    assets = namespace(state.assets).maximum(state.assets, least)
    gap = assets - state.assets
    return state._replace(assets=assets, top_up=state.top_up + gap, cost=state.cost + inputs.opening_discount * gap)


def _pay_in(year: Year, discount: Values) -> Year:
    """Add the year's contribution to the assets, and its value today to the cost."""
    state = year.closing
    return year.with_closing(assets=state.assets + state.contribution, cost=state.cost + discount * state.contribution)


class FallShort(YearStep[Values]):
    """In a stress, the sponsor may pay only part of what is due. The terms are the shares paid, (years,)."""

    name = "shares_paid"

    def apply(self, terms: Values, year: Year) -> Year:
        """Take what is not paid off the contribution. A refund stands."""
        due = year.closing.contribution
        unpaid = (1 - terms[year.inputs.t]) * namespace(year.closing.assets).maximum(due, 0)
        return year.with_closing(contribution=due - unpaid, unpaid=unpaid)


class PayInAtStart(YearStep[bool]):
    """The sponsor pays at the year's start, unless the study says otherwise."""

    name = "paid_at_start"

    def apply(self, terms: bool, year: Year) -> Year:
        """Pay the contribution in, discounted from the year's start."""
        return _pay_in(year, year.inputs.opening_discount)


class PayInAtEnd(YearStep[bool]):
    """The sponsor pays at the year's end, so that the contribution earns nothing in its own year."""

    name = "paid_at_end"

    def apply(self, terms: bool, year: Year) -> Year:
        """Pay the contribution in, discounted from the year's end."""
        return _pay_in(year, year.inputs.closing_discount)


class PayOut(YearStep[None]):
    """The fund pays the year's benefits, expenses and premium at its start."""

    def apply(self, terms: None, year: Year) -> Year:
        """Take them off the assets, which may leave those below 0."""
        return year.with_closing(assets=year.closing.assets - (year.inputs.outgo + year.closing.expenses))


class TopUp(YearStep[bool]):
    """The sponsor makes good whatever the fund could not pay."""

    name = "top_up"

    def apply(self, terms: bool, year: Year) -> Year:
        """Bring the assets up to 0, and add that to the cost."""
        return year._replace(closing=make_good(year.closing, year.inputs, least=0.0))
