"""A funding study's limits in plain words, where its tables and messages name them by their keys."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from fundopt.charts.style import spaced
from fundopt.report.formats import on_basis, share_in_words, weighing
from fundopt.report.wording import Wording

_NAMES = {
    "funded_floor": "the floor",
    "breach": "the chance of missing the floor",
    "breach_ever": "the chance of ever missing the floor",
    "contribution.min": "the least contribution",
    "contribution.max": "the cap on contributions",
    "contribution.step": "the limit on a contribution's yearly change",
    "contribution_rate.min": "the least contribution as a share of payroll",
    "contribution_rate.max": "the cap on contributions as a share of payroll",
    "contribution_rate.step": "the limit on the yearly change as a share of payroll",
    "max_volatility": "the limit on a contribution's typical yearly change",
    "hedge.rates.min": "the least hedge against interest rates",
    "hedge.inflation.min": "the least hedge against inflation",
    "assurance": "the confidence with which the chances must hold",
    "amounts": "the need for the fund to cover the amounts to be held",
    "subject_to": "a limit that the analyst added",
}
_TARGET = re.compile(r"targets\[(\d+)\](?:\.(probability|funded_ratio))?")
_WEIGHT = re.compile(r"(?:weights|groups)\.(.+)\.(min|max)", re.DOTALL)


def target_in_words(target: Mapping[str, Any], wording: Wording) -> str:
    """Give a target such as "100% funded on the insurer basis in 2035", from its keys or its row."""
    return f"{100 * target['funded_ratio']:g}% funded{on_basis(target.get('basis'))} in {wording.year(target['year'])}"


def limit_in_words(key: str, wording: Wording) -> str | None:
    """Give the name of the limit with this key, or None if that is not the key of a limit."""
    target, weight = _TARGET.fullmatch(key), _WEIGHT.fullmatch(key)
    if target:
        aim = target_in_words(wording.constraints["targets"][int(target[1]) - 1], wording)
        return f"the chance of being {aim}" if target[2] == "probability" else f"the target of being {aim}"
    if weight:
        return f"the {'least' if weight[2] == 'min' else 'most'} that may be held in {spaced(weight[1])}"
    return _NAMES.get(key)


def setting_in_words(column: str, value: float, wording: Wording) -> str:
    """Give one point's lambda, or its value of a swept limit, from the frontier's column."""
    share = share_in_words(value)
    return {
        "lambda": weighing(value, wording.summary["tail"]),
        "funded_floor": f"a floor of {share}",
        "breach_limit": f"a {share} chance of missing the floor",
        "breach_ever_limit": f"a {share} chance of ever missing the floor",
        "contribution_max": f"a cap of {wording.money.exactly(value)}",
        "contribution_rate_max": f"a cap of {share} of payroll",
    }[column]


def _amount(stated: Any, show: Callable[[float], str]) -> str:
    if stated == "normal_cost":
        return "the normal cost"
    by_year = stated if isinstance(stated, list) else [stated]
    if min(by_year) == max(by_year):
        return show(by_year[0])
    return f"that year's limit (from {show(min(by_year))} to {show(max(by_year))})"


def limits_on_contributions(limits: Mapping[str, Any], wording: Wording) -> list[str]:
    """Give the `contribution` and `contribution_rate` of some constraints as orders, such as "pay at most £80"."""
    shows: dict[str, Callable[[float], str]] = {
        "contribution": wording.money.exactly,
        "contribution_rate": lambda rate: f"{100 * rate:.6g}% of payroll",
    }
    orders = {"min": "pay at least {}", "max": "pay at most {}", "step": "move by at most {} a year"}
    said = []
    for table, show in shows.items():
        for key, order in orders.items():
            stated = limits.get(table, {}).get(key)
            if key == "min" and isinstance(stated, int | float) and stated < 0:
                said.append(f"take a refund of at most {show(-stated)}")
            elif stated is not None:
                said.append(order.format(_amount(stated, show)))
                if key == "step" and limits[table].get("previous") is not None:
                    said[-1] += f" (starting from last year's {show(limits[table]['previous'])})"
    return said
