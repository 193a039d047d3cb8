"""The curve tables of a study as they were understood, to be ticked against their publishers' figures."""

from collections.abc import Mapping
from typing import Any

from fundopt.report.formats import Readable

_KINDS = {"spot": "spot rates", "forward": "one-year forward rates", "par": "par yields"}
_CAPTION = (
    "Spot rates are compounded as their table's rates are, and include any spread. Those with * are extrapolated."
)


def _described(curve: Mapping[str, Any]) -> dict[str, str]:
    """Give one curve's entries, by their labels."""
    terms, smith_wilson = curve["terms"], curve["smith_wilson"]
    last_used, extrapolation = terms["last"], "the last forward rate holds"
    if smith_wilson:
        last_used = smith_wilson["last_liquid_point"]
        extrapolation = (
            f"Smith-Wilson from {last_used:g} years to {100 * smith_wilson['ultimate_forward_rate']:g}%, "
            f"alpha {smith_wilson['alpha']:g}"
        )
    entries = {
        "Source": curve["path"] or "the study",
        "Sheet": curve["sheet"] or "",
        "Title": curve["title"] or "",
        "Column": curve["column"] or "",
        "Date": curve["date"] or "",
        "Read as": _KINDS[curve["kind"]],
        "Compounding": curve["compounding"],
        "Spread": f"{100 * curve['spread']:+g}%" if curve["spread"] else "",
        "Terms": f"{terms['count']}, from {terms['first']:.4g} to {terms['last']:.4g} years",
        "Extrapolation": extrapolation,
    }
    for term, spot in curve["spot_rates"].items():
        mark = "" if terms["first"] <= float(term) <= last_used else " *"
        entries[f"{term}-year spot rate"] = f"{spot:z.4%}{mark}"
    return entries


def curves(understood: Mapping[str, Mapping[str, Any]]) -> Readable:
    """Give a table with a column for each curve, under its key. A row that is empty for all is left out."""
    columns = [_described(curve) for curve in understood.values()]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    return Readable(_CAPTION, ["Key", *understood], [row for row in rows if any(row[1:])])
