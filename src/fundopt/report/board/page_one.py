"""The first page of a funding study's report, which stands alone. The page and the workbook both show it."""

from typing import NamedTuple

from fundopt.charts.style import colour_at, spaced
from fundopt.findings import in_words
from fundopt.report import views
from fundopt.report.board import headline
from fundopt.report.board.cards import asked_first, hedging_now
from fundopt.report.board.choice import Choice, Outcome
from fundopt.report.board.figures import TradeOff, contrasted, side_by_side, trade_off
from fundopt.report.formats import Readable, counted, joined, on_basis, sentences
from fundopt.report.layouts import ShortForm, parameters_in_words
from fundopt.report.wording import Wording, about_the_answer
from fundopt.scenarios.stress import EXPECTED

_LEAST_WEIGHT = 0.0005  # a smaller one would be shown as 0.0%


class Holding(NamedTuple):
    """One asset's share of the fund, and its share today if the study gives that."""

    name: str
    weight: float
    share: str
    today: str
    colour: str


class Now(NamedTuple):
    """The first contribution with what explains it, and the first year's mix with any hedges."""

    pay_label: str
    contribution: str
    about_contribution: str
    holdings: list[Holding]
    about_holdings: str


def _what_sets_it(outcome: Outcome) -> list[str]:
    rows = outcome.rows("projections")
    rows = rows[rows["path"] == EXPECTED] if len(rows) else rows
    if rows.empty:
        return []
    year, money, said = rows.iloc[0], outcome.wording.money, []
    noticeable = money.resolution / 10
    if year["normal_cost"] > noticeable:
        said.append(f"The normal cost, which pays for a year's new benefits, is {money.words(year['normal_cost'])}.")
    is_limited = abs(year["within_limits"] - year["proposed"]) > noticeable
    has_minimum = "minimum" in outcome.wording.summary or year["cash_minimum"] > 0  # the second is a rule's own
    is_raised = has_minimum and year["cash_minimum"] > year["within_limits"] + noticeable
    if not outcome.only_pays_the_minimum and (is_limited or is_raised):
        cause = "the minimum raises" if is_raised else "the limits on contributions change"
        said.append(f"The policy itself asks for {money.words(year['proposed'])}, and {cause} that.")
    if year["top_up"] > noticeable:
        said.append(f"The sum includes {money.words(year['top_up'])} without which the fund could not pay its outgo.")
    return said


def _about_contribution(outcome: Outcome) -> str:
    wording, said = outcome.wording, []
    money, first = wording.money, outcome.rows("fans").iloc[0]
    if wording.summary["study"]["plan"].get("contribution_timing") == "end":
        said.append("It is paid at the year's end.")
    if first["year"] == 1 and outcome.first_contribution and first.get("contribution_rate_p50", 0) > 0:
        said.append(f"That is {first['contribution_rate_p50']:.1%} of payroll.")
    if first["year"] == 1 and first["contribution_p95"] - first["contribution_p5"] > money.resolution:
        low, high = money.words(first["contribution_p5"]), money.words(first["contribution_p95"])
        said.append(f"It depends on how the year goes, and is from {low} to {high} in 9 scenarios of 10.")
    said += _what_sets_it(outcome)
    return sentences(*said, asked_first(outcome))


def _percent(weight: float) -> str:
    return f"{round(100 * weight, 1):zg}%"


def _holdings(outcome: Outcome) -> list[Holding]:
    summary, mix = outcome.wording.summary, outcome.rows("mix").iloc[0].fillna(0)
    todays_mix, holdings = summary["study"]["plan"].get("mix", {}), []
    for place, name in enumerate(summary["scenarios"]["assets"]):
        weight, today = float(mix[name]), todays_mix.get(name, 0.0)
        if abs(weight) >= _LEAST_WEIGHT or today:
            before = _percent(today) if todays_mix else ""
            holdings.append(
                Holding(spaced(name), weight, share=_percent(weight), today=before, colour=colour_at(place))
            )
    return holdings


def _now(outcome: Outcome) -> Now:
    paid, holdings = outcome.first_contribution, _holdings(outcome)
    return Now(
        pay_label=f"Pay in {outcome.wording.year(1)}",
        contribution=outcome.wording.money.words(paid) if paid else "Nothing",
        about_contribution=("That is a refund. " if paid < 0 else "") + _about_contribution(outcome),
        holdings=holdings,
        about_holdings=hedging_now(outcome) if holdings else "The fund has nothing left to invest.",
    )


class PageOne(NamedTuple):
    """Its parts, from the top."""

    today: str
    verdict: str
    trade_off: TradeOff
    provisos: str
    cautions: list[str]
    now_heading: str
    now: Now
    form_heading: str
    form: ShortForm
    figures_heading: str
    figures: Readable
    further_gain: str
    basis: str


def _today(wording: Wording) -> str:
    valuation, money = wording.summary["valuation"], wording.money
    assets, liability = money.words(valuation["assets"]), money.words(valuation["accrued_liability"])
    ratios = []
    for basis in (None, *valuation.get("bases", ())):
        ratio = wording.funded_today(basis)
        if ratio is not None:
            ratios.append(f"{ratio:.1%} funded" if basis is None else f"{ratio:.1%}{on_basis(basis)}")
    said = f"Today the plan has assets of {assets} and a liability of {liability}."
    return f"{said} It is {joined(ratios)}." if ratios else said


def warnings_about(choice: Choice) -> list[str]:
    """Give the run's warnings about its answer, and the messages of the policies that are shown, in their own words.

    That the other policy misses a limit, or that either is held to one, is left out, since the first page says so.
    """
    messages = []
    for outcome in (choice.shown, choice.other):
        if outcome and (outcome is choice.shown or outcome.is_eligible):
            message = in_words(finding for finding in outcome.point.findings if finding.code != "held")
            if message:
                messages.append(f"{outcome.name}: {message}")
    return [*messages, *about_the_answer(choice.wording.summary)]


def _cautions(choice: Choice) -> list[str]:
    """Name the policies that were passed over, and count the warnings, whose own words are for the adviser."""
    said, count = headline.passed_over(choice), len(warnings_about(choice))
    if count:
        said.append(f"This answer comes with {counted(count, 'warning')}, given after this page. Ask your adviser.")
    return said


def _basis(choice: Choice) -> str:
    said, count = [headline.basis(choice)], len(choice.wording.summary["notices"])
    if len(choice.shown.rows("views")):
        said.append("A view is another set of assumptions, and each figure's worst view is shown.")
    if count:
        said.append(f"The report ends with {counted(count, 'notice')} on how the files were read.")
    return " ".join(said)


def page_one(choice: Choice) -> PageOne:
    shown, wording, saving = choice.shown, choice.wording, choice.saving
    form = shown.table.short_form(shown.rows("fans"))
    form.sentences.extend(parameters_in_words(shown.point.parameters))
    if shown.is_eligible:
        now_heading = "What to pay and hold now"
        form_heading = f"The {form.noun} to {'keep' if shown.name == wording.current else 'adopt'}"
        if shown.name not in (form.noun, wording.summary["kinds"][shown.name]):
            form_heading += f': "{shown.name}"'
    else:
        now_heading = f'What "{shown.name}" would pay and hold now'
        form_heading = f'The {form.noun} "{shown.name}", which is not put forward'
    figures_heading = "What it costs, and what it risks"
    if saving is not None and saving.is_gain and shown.is_eligible:
        figures_heading = f"What it {'gains' if shown.objective.is_own else 'saves'}, and what it gives up"
    provisos = [views.beside_the_promise(shown.row, wording), headline.measured_against(choice)]
    return PageOne(
        today=_today(wording),
        verdict=sentences(headline.solved_outside(shown.result), headline.verdict(choice)),
        trade_off=trade_off(choice),
        provisos=sentences(*provisos, headline.altered(choice)),
        cautions=_cautions(choice),
        now_heading=now_heading,
        now=_now(shown),
        form_heading=form_heading,
        form=form,
        figures_heading=figures_heading,
        figures=contrasted(shown, choice.other) if choice.other else side_by_side([shown]),
        further_gain=headline.further_gain(choice),
        basis=_basis(choice),
    )
