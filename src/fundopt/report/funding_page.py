"""What the page of a solved funding study holds: first what is for trustees, and then what is for their adviser."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from fundopt.charts.endgame import duration_chart
from fundopt.charts.frontier import funding_frontier
from fundopt.charts.style import Chart
from fundopt.report import census, points, views, what_if
from fundopt.report.board.cards import cards, listed
from fundopt.report.board.choice import Choice, choose
from fundopt.report.board.figures import side_by_side
from fundopt.report.board.page_one import page_one, warnings_about
from fundopt.report.details import details, for_script
from fundopt.report.formats import Readable
from fundopt.report.limits import setting_in_words
from fundopt.report.wording import Wording
from fundopt.study.funding.result import chart_of_path
from fundopt.study.results import Result


class Section(NamedTuple):
    """A part of the page that only some studies have."""

    id: str
    heading: str
    table: Readable | None = None
    charts: Sequence[Chart] = ()


def _sections(result: Result, point: int, wording: Wording) -> Iterator[Section]:
    """Give the views, the stresses, the split of the risk and the plan's maturing, as far as the study has them."""
    if "views" in result.tables and (result.to_frame("views")["point"] == point).any():
        yield Section("views", "If the assumptions are wrong", views.views_table(result, point, wording))
    if "stresses" in result.tables:
        paths = result.to_frame("stresses").query("point == @point")["path"].unique()
        if len(paths):
            charts = [chart_of_path(result, point, path, wording.first_year or 1) for path in paths]
            yield Section("stresses", "Stresses", what_if.stresses_table(result, point, wording), charts)
    risk = what_if.risk_table(result, point, wording) if "risk" in result.tables else None
    if risk:
        yield Section("risk", "Where the first year's risk comes from", risk)
    bases = list(wording.summary["valuation"].get("bases", ()))
    if ("buy-out" in result.tables or bases) and wording.summary["valuation"]["duration"] is not None:
        within_horizon = wording.dated(result.to_frame("valuation").head(wording.horizon))
        yield Section("maturity", "How the plan matures", charts=[duration_chart(within_horizon, bases)])


def _all_figures(choice: Choice) -> Readable | None:
    """Give the policies side by side, if the first page leaves out some that were checked on the same scenarios."""
    checked = [outcome for outcome in listed(choice) if outcome.is_solved and outcome.is_checked]
    on_first_page = [outcome for outcome in checked if outcome in (choice.shown, choice.other)]
    return side_by_side(checked) if len(checked) > len(on_first_page) else None


def _appendix(result: Result, wording: Wording) -> Iterator[tuple[str, Readable]]:
    if "comparison" in result.tables and len(result.to_frame("comparison")):
        yield "Savings", points.comparison(result, wording)
    yield "Measures", points.measures(result, wording)
    yield from census.sections(result)


def contents(result: Result) -> dict[str, Any]:
    """Give what the template funding.html shows."""
    choice, frontier = choose(result), result.to_frame()
    wording, point = choice.wording, choice.shown.row["point"]
    first, sections, chosen = page_one(choice), list(_sections(result, point, wording)), list(details(result, wording))
    setting = partial(setting_in_words, wording=wording)
    charts = {
        "main": funding_frontier(frontier, wording.summary["tail"], wording.current, wording.money.axis, setting),
        "short-form": first.form.charts,
        **{f"{section.id}-charts": section.charts for section in sections},
    }
    return {
        "first": first,
        "warnings": warnings_about(choice),
        "all_figures": _all_figures(choice),
        "cards": cards(choice),
        "left_out": len(choice.outcomes) - len(listed(choice)),
        "sections": sections,
        "details": chosen,
        "point": point,
        "points": points.points(result),
        "messages": points.messages(result),
        "appendix": list(_appendix(result, wording)),
        "has_crosses": (frontier["objective"].notna() & ~frontier["feasible"]).any(),
        "has_local": (frontier["status"] == "local").any(),
        "is_checked": (frontier["sample"] == "check").any(),
        "charts": charts | for_script(chosen, (choice.shown.name, point)),
    }
