"""The study's minimum, its premiums and a buy-out, for people."""

import math
from collections.abc import Mapping

import pandas as pd

from fundopt.report.formats import Readable, money_in_words, share_in_words
from fundopt.simulation.minimum_years import RATIOS, THRESHOLDS, ever_under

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


def first_year(today: Mapping[str, float]) -> Readable:
    """Give year 1's figures. Percentages are cut off at two decimals, as a filing's are."""
    is_filed = "funding_target" in today
    rows = []
    for key, (name, line) in _TODAY.items():
        if key not in today or (key == "premium" and not today[key]):
            continue
        if key in RATIOS:
            value = f"{math.floor(round(1e4 * today[key], 6)) / 100:.2f}%"
        else:
            value = f"{today[key]:z,.0f}" if abs(today[key]) >= 1e4 else f"{today[key]:z,.6g}"
        rows.append([name, value, line] if is_filed else [name, value])
    headers = ["Figure", "Value", "Line of Schedule SB"] if is_filed else ["Figure", "Value"]
    return Readable("For a sponsor that pays no more than it must.", headers, rows)


def in_words(year_1: "pd.Series[float] | None", measures: "pd.Series[float]", years: int) -> str:
    """Say what the law asks of a policy in its first year, and how likely the thresholds and a buy-out are."""
    said = []
    if year_1 is not None:
        minimum, cash = year_1["minimum"], year_1["cash_minimum"]
        asked = f"The first year's minimum is {money_in_words(minimum) if minimum else 'nothing'}"
        if cash < minimum:
            asked += f", of which {money_in_words(cash) if cash else 'none'} must be paid in cash"
        said.append(f"{asked}. It pays at least the minimum in every year and scenario.")
    if ever_under(THRESHOLDS[0]) in measures:
        chances = [f"under {level}% in {share_in_words(measures[ever_under(level)])}" for level in THRESHOLDS]
        said.append(f"Its statutory funded percentage is at some time {', and '.join(chances)} of scenarios.")
    if "bought_out" in measures:
        said.append(
            f"The plan is bought out within {years} years in {share_in_words(measures['bought_out'])} of scenarios."
        )
    return " ".join(said)
