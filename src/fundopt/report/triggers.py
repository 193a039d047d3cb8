"""A table of triggers, as a board would adopt it. Nothing in it is rounded."""

from itertools import pairwise

import pandas as pd

from fundopt.charts.style import spaced
from fundopt.plan.hedge_terms import COLUMNS
from fundopt.policies.policy_file import EXTRA, ONE_WAY
from fundopt.policies.triggers.policy import NEAR_ENOUGH
from fundopt.report.formats import Readable, capitalised, on_basis
from fundopt.report.held import MAIN_BASIS, basis_of, hedges_held
from fundopt.report.wording import Wording
from fundopt.simulation.profile import fan_name
from fundopt.study.funding.result import fanned_bases


def _percent(share: float) -> str:
    return f"{100 * share:z.8g}%"


def _bands(triggers: list[float]) -> list[str]:
    """Give the funded ratios to which each row applies."""
    if len(triggers) == 1:
        return ["any"]
    starts = [_percent(trigger) for trigger in triggers[1:]]
    between = [f"{low} to under {high}" for low, high in pairwise(starts)]
    return [f"under {starts[0]}", *between, f"{starts[-1]} or more"]


def how_to_read(rows: pd.DataFrame, wording: Wording) -> list[str]:
    """Say how the table is used."""
    basis = on_basis(basis_of(rows))
    if not basis and fanned_bases(wording.summary):
        basis = MAIN_BASIS
    said = [f"At the start of each year, find the row for the funded ratio{basis}."]
    said.append("Pay that year's normal cost and the row's extra sum, and hold the row's mix.")
    if (rows[EXTRA] < 0).any():
        limits = [wording.constraints.get(table, {}) for table in ("contribution", "contribution_rate")]
        least = "" if any("min" in table for table in limits) else ", down to nothing"
        said.append(f"A negative sum is taken off the normal cost{least}.")
    if ONE_WAY in rows and rows[ONE_WAY].fillna(0).astype(bool).any():
        what = "the mix and the hedges" if rows.columns.isin(COLUMNS).any() else "the mix"
        said.append(f"If the funded ratio falls back, keep {what} of the best funded row reached so far.")
        said.append("Only the contribution follows it down.")
    return said


def seldom_used(rows: pd.DataFrame, fans: pd.DataFrame, wording: Wording) -> list[str]:
    """Warn of the rows that lie outside the middle 90% of the funded ratios with which each year starts."""
    basis = basis_of(rows)
    name, today = "funded_ratio" if basis is None else fan_name(basis), wording.funded_today(basis)
    if today is None or f"{name}_p5" not in fans:
        return []
    low, high = min([today, *fans[f"{name}_p5"][:-1]]), max([today, *fans[f"{name}_p95"][:-1]])
    triggers = rows["funded_ratio"].tolist()[1:]
    under, over = [ratio for ratio in triggers if ratio <= low], [ratio for ratio in triggers if ratio > high + 1e-9]
    outside = []
    if under:
        outside.append(f"under {_percent(under[-1])}")
    if over:
        outside.append(f"at {_percent(over[0])} or more")
    if not outside:
        return []
    return [f"The plan is seldom {' or '.join(outside)}, so the study says little of what is best there."]


def table(rows: pd.DataFrame, wording: Wording) -> Readable:
    """Give one point's triggers, with the row that applies today marked."""
    money, assets = wording.money, wording.summary["scenarios"]["assets"]
    places, bands = money.exact_places(rows[EXTRA]), _bands(rows["funded_ratio"].tolist())
    today, marked = wording.funded_today(basis_of(rows)), None
    if today is not None:
        marked = int(rows["funded_ratio"].searchsorted(today + NEAR_ENOUGH, side="right")) - 1
        bands[marked] += " (today)"
    columns = [("Funded ratio", bands), ("Extra sum", [money.words(extra, places) for extra in rows[EXTRA]])]
    for name in assets:
        if rows[name].any():
            columns.append((capitalised(spaced(name)), list(map(_percent, rows[name]))))
    hedges = hedges_held(rows, assets)
    for column, risk in hedges.items():
        columns.append((f"Hedge of {risk}", list(map(_percent, rows[column]))))
    basis = on_basis(wording.summary["study"].get("hedge", {}).get("basis"))
    caption = f"Hedges are shares of the liability{basis}, as far as the collateral allows." if hedges else ""
    cells = [list(row) for row in zip(*(cells for _, cells in columns), strict=True)]
    return Readable(caption, [header for header, _ in columns], cells, marked_row=marked)
