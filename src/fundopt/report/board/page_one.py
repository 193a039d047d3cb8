"""The first page of a funding study's report, which stands alone. The page and the workbook both show it."""

from typing import NamedTuple

from fundopt.report import views
from fundopt.report.board import headline
from fundopt.report.board.choice import Choice
from fundopt.report.board.figures import contrasted, side_by_side
from fundopt.report.board.now import Now, now
from fundopt.report.board.short_form import ShortForm, short_form
from fundopt.report.board.trade_off import TradeOff, trade_off
from fundopt.report.formats import Readable, counted, joined, on_basis
from fundopt.report.messages import about_the_answer
from fundopt.report.outside import solved_outside
from fundopt.report.wording import Wording
from fundopt.study.funding.standing import Standing
from fundopt.study.funding.verdict import held_in_words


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

    A message that the other policy misses a limit is left out, since the first page says that.
    """
    messages = []
    for outcome in (choice.shown, choice.other):
        if outcome and (outcome is choice.shown or outcome.is_eligible):
            held = held_in_words(limit["constraint"] for limit in outcome.limits(Standing.HELD))
            message = outcome.row["message"].removesuffix(held).removesuffix("; ")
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
    """Give the first page of a study in which some point is solved."""
    shown, wording, saving = choice.shown, choice.wording, choice.saving
    form = short_form(shown)
    if shown.is_eligible:
        now_heading = "What to pay and hold now"
        form_heading = f"The {form.noun} to {'keep' if shown.name == wording.current else 'adopt'}"
        if shown.name not in (form.noun, shown.kind):
            form_heading += f': "{shown.name}"'
    else:
        now_heading = f'What "{shown.name}" would pay and hold now'
        form_heading = f'The {form.noun} "{shown.name}", which is not put forward'
    saves = saving is not None and saving.is_gain and shown.is_eligible
    provisos = [views.beside_the_promise(shown.row, wording), headline.measured_against(choice)]
    provisos.append(headline.altered(choice))
    return PageOne(
        today=_today(wording),
        verdict=f"{solved_outside(shown.result)} {headline.verdict(choice)}".strip(),
        trade_off=trade_off(choice),
        provisos=" ".join(filter(None, provisos)),
        cautions=_cautions(choice),
        now_heading=now_heading,
        now=now(shown),
        form_heading=form_heading,
        form=form,
        figures_heading="What it saves, and what it gives up" if saves else "What it costs, and what it risks",
        figures=contrasted(shown, choice.other) if choice.other else side_by_side([shown]),
        further_gain=headline.further_gain(choice),
        basis=_basis(choice),
    )
