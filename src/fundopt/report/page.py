"""report.html: one page that works offline."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from fundopt.charts.frontier import chance_frontier, funding_frontier, point_names, spread_frontier, swept_columns
from fundopt.charts.yearly import corridor_chart, fan_chart, flows_chart, methods_chart, series_fan
from fundopt.report import census, policy_tables, readable
from fundopt.study.results import SOLVED, Result


def _by_point(table: pd.DataFrame) -> dict[Any, pd.DataFrame]:
    return dict(iter(table.groupby(["policy", "point"])))


def _details(result: Result) -> Iterator[dict[str, Any]]:
    """What the page shows once a solved point is chosen."""
    frontier = result.to_frame("frontier")
    solved = frontier[frontier["status"].isin(SOLVED)]
    decisions = {name: dict(iter(result.decisions(name).groupby("point"))) for name in result.policies}
    tables = {
        name: _by_point(result.to_frame(name))
        for name in ("fans", "constraints", "shadow-prices", "rule-years", "binding")
        if name in result.tables
    }
    remainders = (summary := result.summary()).get("remainders", {})
    names = point_names(solved, ["lambda", *swept_columns(frontier)])
    for row, name, place in zip(solved.index, names, zip(solved["policy"], solved["point"], strict=True), strict=True):
        kind, remainder = summary.get("kinds", {}).get(place[0], result.kind), remainders.get(place[0], {})
        shown = policy_tables.decisions(decisions[place[0]][place[1]], summary["scenarios"]["assets"], kind, remainder)
        if place in tables.get("binding", {}):
            shown.insert(0, policy_tables.binding(tables["binding"][place]))
        charts = []
        if "fans" in tables:
            fan, constraints = (
                tables["fans"][place],
                tables["constraints"].get(place, result.to_frame("constraints").head(0)),
            )
            charts = [fan_chart(fan, of, constraints) for of in ("funded_ratio", "contribution")]
            noted = tables.get("rule-years", {}).get(place, pd.DataFrame())
            charts += (
                [corridor_chart(noted)] if "economic_capital" in noted and noted["economic_capital"].count() else []
            )
        else:
            shown.append(policy_tables.shadow_prices(tables["shadow-prices"][place]))
        yield {"row": row, "name": f"{place[0]}, point {place[1]}: {name}", "tables": shown, "charts": charts}


def _parts(result: Result) -> dict[str, Any]:
    """What the page of this kind of study shows."""
    if result.kind == "scenarios":
        fans = [series_fan(rows) for _, rows in result.to_frame("moments-by-year").groupby("series", sort=False)]
        return {"moments": readable.moments(result), "correlations": readable.correlations(result), "fans": fans}
    if result.kind == "valuation":
        rolled = [methods_chart(result.to_frame("roll-forward"))] if "roll-forward" in result.tables else []
        return {"chart": flows_chart(result.to_frame()), "points": None, "details": [], "extra": rolled}
    if result.kind == "spread-period":
        years, known = result.to_frame("years"), result.summary()["normal_cost"] is not None
        named = {"fund": "Fund", "contribution": "Contribution" if known else "Beyond the normal cost"}
        fans = [
            series_fan(
                rows.assign(
                    series=f"{named[str(of)]}, {period:.3g} years",
                    target_mean=rows["mean"],
                    mean=rows["simulated_mean"],
                )
            )
            for (period, of), rows in list(years.groupby(["period", "of"], sort=False))[:20]
        ]
        return {
            "chart": spread_frontier(result.to_frame()),
            "points": readable.points(result),
            "details": [],
            "extra": fans,
        }
    frontier, tail = result.to_frame(), result.summary().get("tail")
    return {
        "chart": chance_frontier(frontier) if tail is None else funding_frontier(frontier, tail),
        "points": readable.points(result),
        "details": list(_details(result)),
        "extra": [],
    }


def render(result: Result) -> str:
    # Both are slow to import.
    from jinja2 import Environment, PackageLoader, StrictUndefined
    from plotly.offline import get_plotlyjs

    measures = [("Measures", readable.measures(result))] if "measures" in result.tables and result.solved else []
    if "comparison" in result.tables and len(result.to_frame("comparison")):
        measures.insert(0, ("Savings", readable.comparison(result)))
    environment = Environment(loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined)
    return environment.get_template("scenarios.html" if result.kind == "scenarios" else "study.html").render(
        summary=result.summary(),
        headline=readable.headline(result),
        messages=readable.messages(result) if "frontier" in result.tables else [],
        sections=[*measures, *census.sections(result)],
        solved=result.solved,
        plotly=get_plotlyjs(),
        **_parts(result),
    )
