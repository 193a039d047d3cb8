"""report.html: one page that works offline."""

from dataclasses import dataclass, field
from typing import Any

from fundopt.charts.endgame import duration_chart
from fundopt.charts.frontier import chance_frontier, funding_frontier, spread_frontier
from fundopt.charts.profiles import performance_profile
from fundopt.charts.style import Chart
from fundopt.charts.yearly import flows_chart, methods_chart, series_fan
from fundopt.report import assumptions, census, moments, points, solvers, views, what_if
from fundopt.report.details import details
from fundopt.report.finding import finding
from fundopt.report.formats import Readable
from fundopt.report.funding_finding import middle_point
from fundopt.study.funding.result import chart_of_path
from fundopt.study.results import Result

_MOST_FANS = 20


@dataclass
class _Body:
    """A chart and a table under `heading`; then the `details` of each point, more tables, and more charts."""

    heading: str
    chart: Chart | None
    table: Readable | None
    details: list[dict[str, Any]] = field(default_factory=list)
    sections: list[tuple[str, Readable]] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    stresses: Readable | None = None
    paths: list[Chart] = field(default_factory=list)  # which stand under the stresses


def _add_what_if(body: _Body, result: Result) -> None:
    """Add the views, the split of the risk and the stresses, at the point that the finding is about."""
    point = middle_point(result)
    if "views" in result.tables and (result.to_frame("views")["point"] == point).any():
        body.sections.append(("If the assumptions are wrong", views.views_table(result, point)))
    risk = what_if.risk_table(result, point)
    if risk:
        body.sections.append(("Where the first year's risk comes from", risk))
    if "stresses" in result.tables:
        paths = result.to_frame("stresses").query("point == @point")["path"].unique()
        if len(paths):
            body.stresses = what_if.stresses_table(result, point)
            body.paths = [chart_of_path(result, point, path) for path in paths]


def _funding(result: Result) -> _Body:
    chart = funding_frontier(result.to_frame(), result.summary()["tail"])
    body = _Body("Frontier", chart, points.points(result), list(details(result)))
    if "comparison" in result.tables and len(result.to_frame("comparison")):
        body.sections.append(("Savings", points.comparison(result)))
    if result.solved:
        body.sections.append(("Measures", points.measures(result)))
        _add_what_if(body, result)
    summary = result.summary()
    if "buy-out" in result.tables or "bases" in summary["valuation"]:
        within_horizon = result.to_frame("valuation").head(summary["scenarios"]["years"])
        body.charts.append(duration_chart(within_horizon, list(summary["valuation"].get("bases", ()))))
    return body


def _chance(result: Result) -> _Body:
    return _Body("Frontier", chance_frontier(result.to_frame()), points.points(result), list(details(result)))


def _spread_period(result: Result) -> _Body:
    known, fans = result.summary()["normal_cost"] is not None, []
    named = {"fund": "Fund", "contribution": "Contribution" if known else "Beyond the normal cost"}
    for (period, of), rows in list(result.to_frame("years").groupby(["period", "of"], sort=False))[:_MOST_FANS]:
        means = {"target_mean": rows["mean"], "mean": rows["simulated_mean"]}
        fans.append(series_fan(rows.assign(series=f"{named[str(of)]}, {period:.3g} years", **means)))
    return _Body("Frontier", spread_frontier(result.to_frame()), points.points(result), charts=fans)


def _valuation(result: Result) -> _Body:
    rolled = [methods_chart(result.to_frame("roll-forward"))] if "roll-forward" in result.tables else []
    return _Body("Cash flows", flows_chart(result.to_frame()), None, charts=rolled)


def _scenarios(result: Result) -> _Body:
    fans = [series_fan(rows) for _, rows in result.to_frame("moments-by-year").groupby("series", sort=False)]
    pairs = [("Correlations", moments.correlations(result))] * bool(len(result.to_frame("correlations")))
    return _Body("Moments", None, moments.moments(result), sections=pairs, charts=fans)


def _bench(result: Result) -> _Body:
    runs = result.to_frame()
    models = [performance_profile(rows, str(model)) for model, rows in runs.groupby("model", sort=False)]
    return _Body("Performance", performance_profile(runs), solvers.bench(result), charts=models * (len(models) > 1))


_BY_KIND = {
    "funding": _funding,
    "chance": _chance,
    "spread-period": _spread_period,
    "valuation": _valuation,
    "scenarios": _scenarios,
    "bench": _bench,
}


def render(result: Result) -> str:
    # Both are slow to import.
    from jinja2 import Environment, PackageLoader, StrictUndefined
    from plotly.offline import get_plotlyjs

    summary, body, found = result.summary(), _BY_KIND[result.kind](result), finding(result)
    charts = {
        "main": body.chart if result.solved else None,
        "others": body.charts * result.solved,
        "paths": body.paths,
        "points": [{key: each[key] for key in ("row", "charts")} for each in body.details],
        "first": next((k for k, each in enumerate(body.details) if each["place"] == found.about), 0),
    }
    environment = Environment(loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined)
    return environment.get_template("page.html").render(
        summary=summary,
        finding=found,
        warnings=[*(points.messages(result) if "frontier" in result.tables else ()), *result.warnings],
        headline=assumptions.headline(summary),
        body=body,
        sections=[*body.sections, *census.sections(result)],
        assumptions=list(assumptions.sections(summary)),
        samples=assumptions.samples(summary),
        charts=charts,
        plotly=get_plotlyjs() if result.solved else "",
    )
