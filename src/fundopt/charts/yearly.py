"""Charts by year."""

from collections.abc import Mapping, Sequence

import pandas as pd

from fundopt.charts.style import COLOURS, INK, Chart, bars, chart, colour_at, faded, label, line, titled, values
from fundopt.charts.words import AS_IT_IS, Money, marked_current, spaced

CORRIDOR = ["minimum_liability", "median_liability", "maximum_liability", "assets"]  # the columns of its chart

_RED = "#b3261e"  # of a limit
_RATIO = {"tickformat": ".0%", "hoverformat": ".1%"}
_FROM_ZERO = {"rangemode": "tozero"}
_CHANCE = {"tickformat": ".2~%", "hoverformat": ".1%"} | _FROM_ZERO
_DASHED_LIMIT = {"color": _RED, "dash": "dash"}
_DOTS = {"mode": "lines+markers", "marker": {"size": 4}}


def _whole_years(rows: pd.DataFrame) -> Chart:
    return {"dtick": 1} if len(rows) < 10 else {}


def _lines(rows: pd.DataFrame, names: Mapping[str, str], money: Money = AS_IT_IS) -> list[Chart]:
    return [
        line(rows, column, name, money, line={"color": colour_at(place)}) | _DOTS
        for place, (column, name) in enumerate(names.items())
    ]


def _fan(fan: pd.DataFrame, prefix: str, money: Money = AS_IT_IS) -> list[Chart]:
    traces, certain = [], fan[f"{prefix}p5"].equals(fan[f"{prefix}p95"])
    for low, high, shade in () if certain else ((5, 95, 0.15), (25, 75, 0.3)):
        edge = {"line": {"width": 0, "color": COLOURS[0]}, "legendgroup": str(low)}
        band = {"fill": "tonexty", "fillcolor": faded(COLOURS[0], shade)}
        traces.append(line(fan, f"{prefix}p{low}", f"{low}%", money) | edge | {"showlegend": False})
        traces.append(line(fan, f"{prefix}p{high}", f"{low}% to {high}%", money) | edge | band)
    return [*traces, *_lines(fan, {f"{prefix}p50": "median"}, money)]


def series_fan(rows: pd.DataFrame) -> Chart:
    traces = _fan(rows, "")
    for name, style in (("mean", {"color": COLOURS[1]}), ("target_mean", _DASHED_LIMIT)):
        if rows[name].count():
            traces.append(line(rows, name, spaced(name), line=style))
    rates = {"tickformat": ".1~%", "hoverformat": ".2%"}
    return chart(traces, "Year", label(rows["series"].iloc[0]), _whole_years(rows), rates)


def fan_chart(
    fan: pd.DataFrame, of: str, constraints: pd.DataFrame, basis: str | None = None, money: Money | None = None
) -> Chart:
    """One point's percentiles of "contribution", or of "funded_ratio" on a basis with the floor and targets there."""
    if of == "contribution":
        money = money or Money.of(fan[["contribution_p95"]])
        traces = _fan(fan, "contribution_", money)
        return chart(traces, "Year", titled("Contribution", money), _whole_years(fan), _FROM_ZERO)
    traces = _fan(fan, "funded_ratio_" if basis is None else f"funded_ratio_{basis}_")
    goals = constraints.dropna(subset="funded_ratio")
    if "basis" in goals:
        goals = goals[goals["basis"] == basis] if basis else goals[goals["basis"].isna()]
    for is_floor, rows in goals.groupby(goals["constraint"] == "funded_floor"):
        name, mode = ("floor", "lines") if is_floor else ("target", "markers")
        traces.append(line(rows, "funded_ratio", name, mode=mode, line=_DASHED_LIMIT))
    title = "Funded ratio" if basis is None else f"Funded ratio on the<br>{label(spaced(basis))} basis"
    return chart(traces, "End of year", title, _whole_years(fan), _RATIO)


def flows_chart(valuation: pd.DataFrame) -> Chart:
    flows = [name for name in ("benefits", "normal_cost") if valuation[name].any()]
    money = Money.of(valuation[["benefits"]])
    traces = [bars(valuation, name, spaced(name), colour_at(place), money) for place, name in enumerate(flows)]
    return chart(traces, "Year", titled("Cash flow", money), _whole_years(valuation))


def methods_chart(rolled: pd.DataFrame) -> Chart:
    money, traces = Money.of(rolled[["contribution"]]), []
    for place, (name, rows) in enumerate(rolled.groupby("method", sort=False)):
        style = {"color": colour_at(place), "dash": "solid" if place < len(COLOURS) else "dot"}
        traces.append(line(rows, "contribution", str(name), money, line=style))
    return chart(traces, "Year", titled("Contribution", money))


def corridor_chart(years: pd.DataFrame, money: Money | None = None) -> Chart:
    """The three liabilities and the assets, today and in ten years or as near as the study goes (Chan, 2005)."""
    rows = years[years["year"].isin([1, min(11, years["year"].max())])]
    rows = rows.assign(year=["today" if year == 1 else f"in {year - 1} years" for year in rows["year"]])
    money = money or Money.of(rows[["maximum_liability", "assets"]])
    edges = enumerate(("minimum", "median", "maximum"))
    traces = [bars(rows, f"{name}_liability", name, colour_at(place), money) for place, name in edges]
    marker = {"color": INK, "symbol": "diamond", "size": 12}
    traces.append(line(rows, "assets", "assets", money, mode="markers", marker=marker))
    return chart(traces, "", titled("Mean liability", money), {"type": "category"})


def by_asset_chart(rows: pd.DataFrame, assets: Sequence[str], money: Money | None = None) -> Chart:
    """The mix that is held in each year, or with a unit of `money`, the sums that are paid into each asset."""
    unit = money or AS_IT_IS
    traces = [
        bars(rows, name, spaced(name), colour_at(place), unit)
        for place, name in enumerate(assets)
        if rows[name].abs().max() > 1e-4 * unit.unit
    ]
    title, axis = (titled("Paid in", money), {}) if money else ("Mean mix", _RATIO)
    drawn = chart(traces, "Year", title, _whole_years(rows), axis)
    drawn["layout"] |= {"barmode": "relative", "bargap": 0.1}
    return drawn


def hedges_chart(rows: pd.DataFrame) -> Chart:
    traces = _lines(rows, {"hedge_rates": "rates hedged", "hedge_inflation": "inflation hedged"})
    if not rows["hedge_inflation"].any():
        del traces[1]
    if rows["cut"].any():
        traces.append(line(rows, "cut", "chance of a cut", line={"color": _RED, "dash": "dot"}) | _DOTS)
    return chart(traces, "Year", "Mean hedges", _whole_years(rows), _RATIO | _FROM_ZERO)


def breach_chart(goals: pd.DataFrame, title: str) -> Chart:
    missed = bars(goals, "frequency", "in sample", COLOURS[6])
    if goals["check_frequency"].count():
        found = goals["check_frequency"]
        above, below = values(goals["check_frequency_high"] - found), values(found - goals["check_frequency_low"])
        missed = bars(goals, "check_frequency", "out of sample", COLOURS[6])
        missed["error_y"] = {"array": above, "arrayminus": below, "color": INK, "thickness": 1, "width": 2}
    limit = line(goals, "allowed", "limit", mode="lines" if len(goals) > 3 else "markers")
    limit["line"] = _DASHED_LIMIT | {"shape": "hvh"}
    limit["marker"] = {"symbol": "line-ew", "size": 40, "line": {"color": _RED, "width": 2}}
    return chart([missed, limit], "Year", title, _whole_years(goals), _CHANCE)


def minimum_chart(rows: pd.DataFrame, money: Money) -> Chart:
    names = {"minimum": "minimum", "cash_minimum": "due in cash", "premium": "premium"}
    if rows["cash_minimum"].equals(rows["minimum"]):
        del names["cash_minimum"]
    names = {column: name for column, name in names.items() if rows[column].any()}
    return chart(_lines(rows, names, money), "Year", titled("Mean amount", money), _whole_years(rows), _FROM_ZERO)


def thresholds_chart(rows: pd.DataFrame, thresholds: Sequence[int]) -> Chart:
    lines = _lines(rows, {f"under_{level}": f"under {level}%" for level in thresholds})
    title = "Chance that the statutory<br>funded percentage is low"
    return chart(lines, "Start of year", title, _whole_years(rows), _CHANCE)


def buy_out_chart(rows: pd.DataFrame) -> Chart:
    lines = _lines(rows, {"probability": "bought out"})
    return chart(lines, "End of year", "Chance of a buy-out by then", _whole_years(rows), _CHANCE)


def duration_chart(valuation: pd.DataFrame, bases: Sequence[str]) -> Chart:
    names = {"duration": "the study's own rates"} | {f"duration_{name}": spaced(name) for name in bases}
    return chart(_lines(valuation, names), "End of year", "Duration in years", _whole_years(valuation), _FROM_ZERO)


def path_chart(rows: pd.DataFrame, floor: pd.DataFrame, current: str | None = None) -> Chart:
    """Each policy's funded ratio from today, from its `rows` of projections.csv, with any floor by year."""
    traces = []
    for place, (name, own) in enumerate(rows.groupby("policy", sort=False)):
        trace = line(own, "funded_ratio", marked_current(str(name), current), line={"color": colour_at(place)})
        trace["x"].insert(0, trace["x"][0] - 1)
        trace["y"].insert(0, float(own["opening_assets"].iloc[0] / own["opening_liability"].iloc[0]))
        traces.append(trace)
    if len(floor):
        traces.append(line(floor, "funded_ratio", "floor", line=_DASHED_LIMIT))
    drawn = chart(traces, "End of year", "Funded ratio", _whole_years(rows.drop_duplicates("year")), _RATIO)
    drawn["layout"] |= {
        "title": {"text": label(rows["path"].iloc[0]), "font": {"size": 15}, "x": 0.02, "y": 0.98, "yanchor": "top"},
        "margin": drawn["layout"]["margin"] | {"t": 80},
    }
    return drawn
