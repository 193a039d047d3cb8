"""The record of a year as it is reported, in which a plan that was bought out earlier pays and owns nothing."""

from fundopt.arrays import Values, namespace
from fundopt.plan.buy_out import BuyOutTerms
from fundopt.plan.state import STATUTORY
from fundopt.plan.year import Year


def as_reported(year: Year, buy_out: BuyOutTerms) -> Year:
    """Give the year with no payment, fund or hedge in the scenarios that were settled before it.

    Their assets stand for the insurer's policy: its price, and at least the liability that they are set against.
    """
    inputs, closing = year.inputs, year.closing
    xp = namespace(closing.assets)
    running = year.opening.running > 0

    def if_running(values: Values, otherwise: Values = 0.0) -> Values:
        return None if values is None else xp.where(running, values, otherwise)

    insured = xp.maximum(inputs.closing_on(buy_out.basis), inputs.closing_liability)
    hedges = year.hedges
    if hedges:
        hedges = hedges._replace(
            ratios=if_running(hedges.ratios),
            kept=if_running(hedges.kept, 1.0),
            cost=if_running(hedges.cost),
            gain=if_running(hedges.gain),
        )
    statutory_assets = year.statutory_assets
    if statutory_assets is not None:
        statutory_assets = if_running(statutory_assets, xp.maximum(insured, inputs.closing_on(STATUTORY)))
    return year._replace(
        proposal=year.proposal._replace(minimum=if_running(year.proposal.minimum)),
        within_limits=if_running(year.within_limits),
        premium=if_running(year.premium),
        trading_charge=if_running(year.trading_charge),
        fund=if_running(year.fund),
        hedges=hedges,
        notes={name: if_running(values) for name, values in year.notes.items()},
        closing=closing._replace(
            assets=if_running(closing.assets, insured),
            contribution=if_running(closing.contribution),
            top_up=if_running(closing.top_up),
        ),
        statutory_assets=statutory_assets,
    )
