"""The first page of a funding study's report, as the lines of a sheet."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from fundopt.report.board.choice import choose
from fundopt.report.board.page_one import page_one, warnings_about
from fundopt.report.formats import Readable
from fundopt.report.wording import Wording
from fundopt.study.results import Result

_CONTENTS = {
    "summary": "The finding, the warnings, and all that the study assumed",
    "frontier": "The cost and the risk of every policy, at each weight on the worst scenarios",
    "measures": "How steady the contributions are, and how the plan ends",
    "comparison": "What each policy saves against another",
    "constraints": "How often each floor and target is missed, by year",
    "limits": "Each limit that a policy breaks, comes near to breaking, or is held to",
    "binding": "What easing each limit would save",
    "fans": "The range of the funded ratio and of the contribution, by year",
    "mix": "The average mix, by year",
    "hedges": "The average hedges, by year",
    "minimum-years": "The average of any minimum and premiums, by year",
    "buy-out": "The chance of a buy-out, by year",
    "rule-years": "A rule's own figures, by year",
    "nodes": "The tree of scenarios",
    "projections": "Every step of each year on a single path",
    "stresses": "How each policy fares in each stress",
    "views": "How each policy fares if the assumptions are wrong",
    "risk": "Where the first year's risk comes from",
    "valuation": "The expected benefits and liability, by year",
    "cash-flows": "The cash flows that the members give rise to",
    "members": "The members, by status",
    "reconciliation": "The members that were valued, against those in the file",
}


class Line(NamedTuple):
    """One row of the sheet. A `text` runs across its width."""

    role: Literal["title", "heading", "text", "headers", "row", "marked row"]
    cells: list[str]


def _texts(*texts: str) -> Iterator[Line]:
    return (Line("text", [text]) for text in texts if text)


def _table(table: Readable) -> Iterator[Line]:
    yield Line("headers", table.headers)
    for place, row in enumerate(table.rows):
        yield Line("marked row" if place == table.marked_row else "row", row)
    yield from _texts(table.caption)


def _about_other_sheets(wording: Wording) -> str:
    multiple = wording.summary.get("report", {}).get("money_in")
    unit = " ".join(filter(None, [wording.money.sign, multiple]))
    said = f"They hold money in the study's own units{f' ({unit})' if unit else ''}, unrounded, and count years from 1."
    return said if wording.first_year is None else f"{said} Year 1 is {wording.first_year}."


def lines(result: Result, sheets: Mapping[str, str]) -> Iterator[Line]:
    """Give the first page, the warnings and a list of the other `sheets`, which has their files by their names."""
    choice = choose(result)
    first = page_one(choice)
    yield Line("title", [result.title or "Funding study"])
    yield from _texts(first.today, first.verdict, first.trade_off.sentence, first.provisos, *first.cautions)
    yield Line("heading", [first.now_heading])
    yield Line("row", [first.now.pay_label, first.now.contribution])
    yield from _texts(first.now.about_contribution)
    for holding in first.now.holdings:
        yield Line("row", [f"Hold in {holding.name}", holding.share, holding.today and f"{holding.today} today"])
    yield from _texts(first.now.about_holdings)
    yield Line("heading", [first.form_heading])
    yield from _texts(" ".join(first.form.sentences))
    if first.form.table:
        yield from _table(first.form.table)
    yield Line("heading", [first.figures_heading])
    yield from _table(first.figures)
    yield from _texts(first.further_gain, first.basis)
    if warnings_about(choice):
        yield Line("heading", ["Warnings about this answer"])
        yield from _texts(*warnings_about(choice))
    yield Line("heading", ["The other sheets"])
    yield from _texts(_about_other_sheets(choice.wording))
    for name, file in sheets.items():
        yield Line("text", [f"{name}: {_CONTENTS.get(file.removesuffix('.csv'), 'What that policy pays and holds')}"])
