"""The study's minimum, its premiums and a buy-out, for people."""

import math
from collections.abc import Mapping

import pandas as pd

from fundopt.report.formats import Format, Readable, share_in_words
from fundopt.report.wording import Wording
from fundopt.simulation.minimum_years import RATIOS, THRESHOLDS, ever_under

_SELDOM = 0.0005

# Year 1's figures in the order of a filing, each with its name and its line of Schedule SB.
_TODAY = {
    "actuarial_assets": ("Actuarial assets", "2b"),
    "smoothed_assets": ("Smoothed assets", ""),
    "funding_target": ("Funding target", "3d"),
    "target_normal_cost": ("Target normal cost", "6c"),
    "attainment": ("Funding target attainment", "14"),
    "adjusted_attainment": ("Adjusted attainment", "15"),
    "new_base": ("New shortfall base", "32"),
    "minimum": ("Minimum", "34"),
    "balances_spent": ("Met from the balances", "35"),
    "cash_minimum": ("Due in cash", "36"),
    "maximum": ("Maximum", ""),
    "deductible_maximum": ("Deductible maximum", ""),
    "premium": ("Premium", ""),
}


def _cut_percent(ratio: float) -> str:
    """Give a percentage that is cut off at two decimals, as a filing's is."""
    return f"{math.floor(round(1e4 * ratio, 6)) / 100:.2f}%"


def first_year(today: Mapping[str, float], money: Format, unit: str) -> Readable:
    """Give year 1's figures. `unit` is the sentence that names the unit of their money."""
    is_filed = "funding_target" in today
    rows = []
    for key, (name, line) in _TODAY.items():
        if key not in today or (key == "premium" and not today[key]):
            continue
        value = _cut_percent(today[key]) if key in RATIOS else money(today[key])
        rows.append([name, value, line] if is_filed else [name, value])
    headers = ["Figure", "Value", "Line of Schedule SB"] if is_filed else ["Figure", "Value"]
    return Readable(f"For a sponsor that pays no more than it must. {unit}".strip(), headers, rows)


def asked_first(years: pd.DataFrame, wording: Wording) -> str:
    """Say what the study's minimum asks for in the first of a policy's `years`, if the study has one."""
    if "minimum" not in wording.summary or years.empty:
        return ""
    minimum, cash = years["minimum"].iloc[0], years["cash_minimum"].iloc[0]
    asked = f"The minimum for {wording.year(1)} is {wording.money.words(minimum) if minimum else 'nothing'}"
    if 0 < cash < minimum:
        asked += f", of which {wording.money.words(cash)} must be paid in cash"
    elif cash < minimum:
        asked += ", but the plan's credit balances can meet all of it"
    return f"{asked}."


def in_words(years: pd.DataFrame, measures: "pd.Series[float]", wording: Wording) -> str:
    """Say what the law asks of a policy, and how likely the statutory thresholds and a buy-out are."""
    said = []
    if asked_first(years, wording):
        said.append(f"{asked_first(years, wording)} It pays at least the minimum in every year and scenario.")
        if years["over_limit"].max() >= _SELDOM:
            often = share_in_words(years["over_limit"].max())
            said.append(f"The minimum overrides the limits on contributions in up to {often} of scenarios.")
    if ever_under(THRESHOLDS[0]) in measures:
        chances = [f"under {level}% in {share_in_words(measures[ever_under(level)])}" for level in THRESHOLDS]
        said.append(f"Its statutory funded percentage is at some time {', and '.join(chances)} of scenarios.")
        if measures[ever_under(THRESHOLDS[0])] >= _SELDOM:
            said.append("The minimum leaves out at-risk status, which can raise it after a year under 80%.")
    if "bought_out" in measures:
        when, often = wording.year(wording.horizon), share_in_words(measures["bought_out"])
        said.append(f"The plan is bought out by the end of {when} in {often} of scenarios.")
    return " ".join(said)
