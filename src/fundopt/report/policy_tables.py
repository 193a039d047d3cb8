"""One point's decisions, and the constraints that bind at it, for people."""

import re
from typing import Literal

import pandas as pd

from fundopt.charts.style import spaced
from fundopt.plan.labels import MAX_VOLATILITY
from fundopt.plan.limits import CONTRIBUTION
from fundopt.policies.policy_file import REMAINDER
from fundopt.report import ladder, triggers, views
from fundopt.report.formats import Column, Readable, capitalised, money_format, percent, rounded
from fundopt.report.held import hedges_held
from fundopt.report.limits import limit_in_words
from fundopt.report.wording import Wording

Form = Literal["triggers", "ladder", "glide path", "schedule", "tree", "rule"]

AT_LEAST_THE_MINIMUM = "If the minimum that is due in cash is more, pay that instead."

_MOST_NODES = 40


def form_of(rows: pd.DataFrame, kind: str) -> Form:
    """Tell what one point's decisions are. A saved policy has the form of the one that it was saved from."""
    if kind == "tree":
        return "tree"
    if "year" not in rows or rows["year"].isna().all():
        return "triggers"
    if "funded_ratio" in rows and rows["funded_ratio"].notna().any():
        return "ladder" if rows["funded_ratio"].nunique() > 1 else "glide path"
    return "schedule" if kind in ("schedule", "fixed", "chance") else "rule"


def _yearly(rows: pd.DataFrame, wording: Wording, caption: str, in_weights: bool) -> Readable:
    money, assets = wording.money, wording.summary["scenarios"]["assets"]
    columns: list[Column] = [("year", "Year", wording.year_figure), ("node", "Node", str)]
    columns += [("probability", "Chance", percent), ("funded_ratio", "Funded ratio", "{:.1%}".format)]
    columns += [("contribution", "Contribution", money.figure), ("contribution_rate", "Of payroll", percent)]
    show = "{:.1%}".format if in_weights else money.figure
    columns += [(name, capitalised(spaced(name)), show) for name in assets]
    columns += [(column, f"Hedge of {risk}", "{:.0%}".format) for column, risk in hedges_held(rows, assets).items()]
    return rounded(rows, columns, caption, money.caption)


def _remainder(rows: pd.DataFrame, policy: str, wording: Wording) -> str:
    """Say where a schedule holds what is left of the fund."""
    assets = wording.summary["scenarios"]["assets"]
    remainder = wording.summary.get("remainders", {}).get(policy)
    remainder = remainder or {name: 1.0 for name in assets if rows[name].isna().all()}
    remainder = remainder or {name: rows[REMAINDER + name].iloc[0] for name in assets if REMAINDER + name in rows}
    parts = [f"{weight:.1%} {spaced(name)}" if weight < 1 else spaced(name) for name, weight in remainder.items()]
    return f"The rest of the fund, beyond these amounts, is held in {', '.join(parts)}." if parts else ""


def by_year(rows: pd.DataFrame, policy: str, wording: Wording) -> Readable:
    """Give the decisions of a schedule, or of a ladder with one rung, which is a glide path."""
    if "funded_ratio" in rows:
        return _yearly(rows.drop(columns="funded_ratio"), wording, "The same at any funded ratio.", in_weights=True)
    return _yearly(rows, wording, _remainder(rows, policy, wording), in_weights=False)


def _tables(rows: pd.DataFrame, policy: str, form: Form, wording: Wording) -> list[Readable]:
    if form == "triggers":
        table = triggers.table(rows, wording)
        return [table._replace(caption=" ".join([*triggers.how_to_read(rows, wording), table.caption]).strip())]
    if form == "ladder":
        return ladder.tables(rows, wording)
    if form == "tree":
        caption = "The first row is today's decision."
        if len(rows) > _MOST_NODES:
            caption = f"The first {_MOST_NODES} of {len(rows):,} nodes. {caption}"
        return [_yearly(rows.head(_MOST_NODES), wording, caption, in_weights=False)]
    if form == "rule":
        return [_yearly(rows, wording, "Contributions are means over the scenarios.", in_weights=True)]
    return [by_year(rows, policy, wording)]


def decisions(rows: pd.DataFrame, policy: str, form: Form, wording: Wording) -> list[Readable]:
    """Give the tables of one point's decisions. Under a minimum, a table of contributions says that it is not all."""
    first, *others = _tables(rows, policy, form, wording)
    if "minimum" in wording.summary and form not in ("rule", "tree"):
        first = first._replace(caption=f"{first.caption} {AT_LEAST_THE_MINIMUM}".strip())
    return [first, *others]


def shadow_prices(rows: pd.DataFrame) -> Readable:
    """Give what easing each binding constraint of a chance study would add."""
    binds = rows[rows["shadow_price"] > 1e-7]
    money, unit = money_format(binds[["price_per_point"]])
    columns: list[Column] = [("constraint", "Constraint", str), ("year", "Year", str)]
    columns += [
        ("shadow_price", "For a unit of money", "{:.4f}".format),
        ("price_per_point", "For a percentage point", money),
    ]
    return rounded(binds, columns, "What easing each binding constraint adds to the objective.", unit)


def binding(rows: pd.DataFrame, wording: Wording) -> Readable:
    """Give what easing each binding limit of a funding study would save."""
    in_money, eased = [key.name for key in (*CONTRIBUTION, MAX_VOLATILITY)], []
    for key, step in zip(rows["constraint"], rows["eased_by"], strict=True):
        eased.append(wording.money.exactly(step) if key in in_money else "1 point")
    columns: list[Column] = [
        ("constraint", "Limit", lambda key: capitalised(limit_in_words(key, wording) or spaced(key))),
        ("view", "In the view", lambda view: views.label(view, wording)),
        ("years", "Years", lambda spans: re.sub(r"\d+", lambda year: wording.year_figure(int(year[0])), str(spans))),
        ("eased_by", "Eased by", str),
        ("saving", "Saves about", wording.money.words),
    ]
    how = "measured as this policy was judged"
    return rounded(rows.assign(eased_by=eased), columns, f"What easing each limit would save, {how}.")
