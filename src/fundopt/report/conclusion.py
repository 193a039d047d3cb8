"""What a study of any kind found, in plain words and rounded money."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from fundopt.charts.words import roughly as money
from fundopt.charts.words import sentences
from fundopt.charts.words import share_in_words as share
from fundopt.report import views
from fundopt.report.board.cards import cards
from fundopt.report.board.choice import choose, middle
from fundopt.report.board.figures import trade_off
from fundopt.report.board.page_one import measured_against, solved_outside, verdict, what_it_rests_on
from fundopt.study.results import Result


class Conclusion(NamedTuple):
    """The `lead` is the headline, which says what a saving gives up, and `basis` says what the figures rest on."""

    lead: str
    basis: str = ""
    policies: Sequence[tuple[str, list[str]]] = ()  # each with its paragraphs
    about: tuple[str, int] | None = None  # the policy and point to show first


def _funding(result: Result) -> Conclusion:
    choice = choose(result)
    shown = choice.shown
    lead = [verdict(choice), trade_off(choice).sentence, views.beside_the_promise(shown.row, choice.wording)]
    basis = sentences(measured_against(choice), what_it_rests_on(choice))
    return Conclusion(sentences(*lead), basis, cards(choice), about=(shown.name, shown.row["point"]))


def _chance(result: Result) -> Conclusion:
    rows = result.to_frame().dropna(subset="objective")
    row, (cheapest, dearest) = middle(result).iloc[0], rows.sort_values("cost").iloc[[0, -1]].to_dict("records")
    cost, fund = money(cheapest["cost"]), money(cheapest["expected_fund"])
    lead = f"Paying about {cost} in all leaves an expected fund of {fund}."
    if money(dearest["cost"]) != cost:
        lead += f" Paying {money(dearest['cost'])} leaves {money(dearest['expected_fund'])}."
    basis = "Payments include tax, and nothing is discounted."
    worst = rows["check_breach"].max()
    if pd.notna(worst):
        basis += f" In simulation, no point misses a year's charge in more than {share(worst)} of scenarios."
    return Conclusion(lead, basis, about=(row["policy"], row["point"]))


def _spread_period(result: Result) -> Conclusion:
    summary = result.summary()
    period, low, limit = summary["optimal_period"], summary.get("optimal_period_low"), summary["stability_limit"]
    basis = ""
    if period is None:
        lead = "No finite period gives the steadiest contribution."
    else:
        lead = f"Paying off a deficit over about {period:.3g} years gives the steadiest contribution."
        if low is not None:
            lead += f" Any from {low:.3g} to {summary['optimal_period_high']:.3g} years is inside the sampling error."
        basis = "A shorter period steadies the fund, but makes the contribution move more."
    if limit is not None:
        basis += f" Beyond {limit:.3g} years, neither ever settles."
    return Conclusion(lead, basis.strip())


def _valuation(result: Result) -> Conclusion:
    valuation = result.summary()["valuation"]
    owed, assets = valuation["accrued_liability"], valuation.get("assets")
    lead = f"The plan's liability is about {money(owed)}." if owed else "The plan has no liability yet."
    if assets is not None and owed > 0:
        gap = f"{'surplus' if assets > owed else 'deficit'} of {money(abs(assets - owed))}"
        lead += f" With {money(assets)} it is {share(assets / owed)} funded"
        lead += "." if money(assets) == money(owed) else f", a {gap}."
    if "back-test" in result.tables:
        surplus = result.to_frame("back-test")["surplus"]
        lead += f" In the back-test, {(surplus < 0).sum()} of {len(surplus)} runs end short of the accrued benefits."
        lead += f" The closing surplus ranges from {money(surplus.min())} to {money(surplus.max())}."
    basis, rise = "", round((valuation.get("modified_duration") or 0) / 1000, 3)
    if "method" in valuation:
        basis = f"That is by the method {valuation['method']}."
    elif rise > 0:
        basis = f"If interest rates fell by a tenth of a point, it would rise by about {share(rise)}."
    return Conclusion(lead, basis)


def _scenarios(result: Result) -> Conclusion:
    drawn, assets = result.summary()["scenarios"], result.to_frame().query("today.isna()")
    best = assets.nlargest(1, "mean").iloc[0]
    lead = f"The set has {drawn['count']:,} scenarios of {drawn['years']} years."
    return Conclusion(lead, f'"{best["series"]}" has the highest mean return, {share(best["mean"])} a year.')


def _bench(result: Result) -> Conclusion:
    runs = result.to_frame()
    good = runs[(runs["status"] == "done") & ~(runs["excess"] > 1e-2)]
    wins = good.loc[good.groupby("problem")["seconds"].idxmin(), "solver"].value_counts()
    lead = "; ".join(f"{solver} on {count} of {runs['problem'].nunique()}" for solver, count in wins.items())
    return Conclusion(f"The fastest solver was {lead}." if lead else "No run was done.", "Each was timed once.")


_BY_KIND: dict[str, Callable[[Result], Conclusion]] = {
    "funding": _funding,
    "chance": _chance,
    "spread-period": _spread_period,
    "valuation": _valuation,
    "scenarios": _scenarios,
    "bench": _bench,
}


def conclusion(result: Result) -> Conclusion:
    if not result.solved:
        if (result.to_frame()["status"] == "infeasible").all():
            return Conclusion("No policy was found that keeps to the limits. Below is what stands in the way.")
        return Conclusion("No point was solved.")
    found = _BY_KIND[result.kind](result)
    return found._replace(lead=sentences(solved_outside(result), found.lead))
