"""From the keys of a funding study to the problem that its policies are judged on."""

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.plan.order import lay_out_steps
from fundopt.plan.problem import Problem
from fundopt.plan.step import Setting
from fundopt.risk.kinds import mean_and_cvar_of_cost
from fundopt.run_log import warn
from fundopt.scenarios.assets import mix_weights
from fundopt.scenarios.generator import Economy
from fundopt.study.funding.keys import FundingKeys
from fundopt.valuation.bases import basis_number
from fundopt.valuation.curve import HIGH_RATE, Curve
from fundopt.valuation.linked import LinkedFlows


def _bases(flows: LinkedFlows, years: int) -> dict[str, Array]:
    """Give L[0..T] on each named basis, or refuse one on which nothing is owed."""
    bases = flows.expected_values(years + 1)
    for name, liability in bases.items():
        if liability.min() <= 0:
            when = f"at the end of year {(liability <= 0).argmax()}" if liability[0] > 0 else "today"
            raise InputError(f"nothing is owed on this basis {when}, as normal costs exceed benefits", f"bases.{name}")
    return bases


def problem_of(study: FundingKeys, economy: Economy, flows: LinkedFlows) -> Problem:
    """Give the study's problem, or refuse keys that do not fit its plan or its economy."""
    plan, tail, years, assets = study.plan, study.frontier.tail, economy.years, economy.assets
    projection = flows.today.project(years)
    if plan.assets > 1e4 * projection.liability[0]:
        cause = f"are {plan.assets:,.6g} and the liability {projection.liability[0]:,.6g}; give both in the same units"
        raise InputError(cause, "plan.assets")
    if abs(plan.sponsor_rate or 0) > HIGH_RATE:
        warn(f"plan.sponsor_rate is {plan.sponsor_rate:.0%}; write 0.005 for 0.5%")
    if tail < 0.5:
        meant = tail or 0.05
        cause = f"would make the tail cost the mean of the worst {1 - tail:.0%} of the scenarios"
        raise InputError(f"{cause}; for the worst {100 * meant:g}%, write tail = {1 - meant:g}", "frontier.tail")
    curve = flows.today.curve if plan.sponsor_rate is None else Curve.flat(plan.sponsor_rate)
    objectives = study.frontier.objectives or ()
    return Problem(
        opening_assets=plan.assets,
        liabilities=projection,
        discount=curve.discount(years),
        assets=assets,
        surplus_value=plan.surplus_value,
        tail=tail,
        own_objectives=() if objectives == mean_and_cvar_of_cost(tail) else objectives,
        paid_at_end=plan.contribution_timing == "end",
        bases=_bases(flows, years),
        mix=mix_weights(plan.mix, assets, "plan.mix") if plan.mix else None,
        closing_basis=basis_number(plan.closing_basis, list(flows.bases), "plan.closing_basis"),
        steps=lay_out_steps(Setting(study, flows, assets, years)),
        discounts_along_paths=plan.sponsor_rate is None and flows.spread is not None,
        flows=flows,
        seed=study.scenarios.seed,
    )
