"""results.xlsx: a sheet for each table."""

import io
import math
import re
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from typing import Any

import pandas as pd

from fundopt.report.assumptions import flattened
from fundopt.report.finding import finding
from fundopt.study.results import Result

NAME = "results.xlsx"
MAX_CELLS = 1_000_000  # of a sheet
_SHARE = re.compile(
    r"breach|frequency|allowed|probability|confidence|funded_(ratio|floor|sd)"
    r"|_rate|share|top_up|cover|turnover|^hedge_(inflation|cut)$|^(cut|below_minimum)$|^gap$|^level$|^rate$"
    r"|attainment$|under_[68]0$|^(raised|over_limit|over_maximum|bought_out|balances_locked)$"
    r"|^(weight|return|check_target)_"
)
_RETURN = re.compile(r"mean|volatility|error|today|least|most|^p\d")


def _number_format(sheet: str, name: str, values: "pd.Series[Any]", assets: Collection[str]) -> str:
    if values.dtype.kind != "f":
        return "0" if values.dtype.kind in "iu" else "General"
    largest = values[values.abs() < math.inf].abs().max()
    if name in assets:  # weights, unless they are amounts
        return "0.0%" if sheet in ("mix", "nodes") or largest <= 1 + 1e-9 else "#,##0" if largest >= 1e3 else "#,##0.00"
    if name in ("residual", "excess"):
        return "0.0E+00"
    if name == "eased_by":  # shares and sums of money
        return "#,##0.00"
    if (sheet, name) == ("frontier", "contribution_sd"):
        return "0.000%"
    if not largest > 10 and (_SHARE.search(name) or (sheet.startswith("moments") and _RETURN.search(name))):
        return "0.00%"
    return (
        "#,##0"
        if largest >= 1e3 or name == "parent"
        else "#,##0.00"
        if largest >= 10 or name == "seconds"
        else "0.0000"
    )


def _sheet_name(file: str, taken: Collection[str]) -> str:
    """Excel allows 31 characters, and not all of them."""
    stem = re.sub(r"[\[\]:*?/\\']|[^\x20-\ud7ff]", "_", file.removesuffix(".csv"))
    names = (stem[:31], *(f"{stem[:26]} {k}" for k in range(2, len(taken) + 3)))
    return next(name for name in names if name.casefold() not in taken)


def _summary_rows(result: Result, left_out: list[str]) -> Iterator[tuple[str, Any]]:
    found, summary = finding(result), result.summary()
    yield from [("title", summary.pop("title")), ("finding", found.lead)]
    yield from ((name, " ".join(sentences)) for name, sentences in found.policies)
    yield "basis", found.basis
    yield from (("warning", each) for each in summary.pop("warnings"))
    yield from (("too large for a sheet", file) for file in left_out)
    yield from flattened(summary)


def _write(sheet: Any, row: int, column: int, value: Any, style: Any) -> None:
    """Text is never taken for a formula or a link."""
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif isinstance(value, int | float) and math.isfinite(value):
        sheet.write_number(row, column, value, style)
    elif not pd.isna(value) and value != "":
        sheet.write_string(row, column, str(value), style)


def workbook(result: Result, tables: Mapping[str, pd.DataFrame]) -> bytes:
    """`tables` are by the names of their CSV files."""
    from xlsxwriter import Workbook

    content, assets = io.BytesIO(), result.summary().get("scenarios", {}).get("assets", ())
    left_out = [file for file, frame in tables.items() if frame.size > MAX_CELLS]
    with Workbook(content, {"in_memory": True}) as book:
        style = cache(lambda **keys: book.add_format(keys))
        sheet, taken = book.add_worksheet("summary"), {"summary", "history"}  # Excel keeps the second for itself
        sheet.set_column(0, 0, 38)
        sheet.set_column(1, 1, 110)
        for row, (key, value) in enumerate(_summary_rows(result, left_out)):
            shown = "#,##0" if isinstance(value, float) and abs(value) >= 1e4 else "General"
            if isinstance(value, float) and not key.startswith("study."):  # the study's keys stay as they were typed
                shown = _number_format("moments", key.rpartition(".")[2], pd.Series([value]), ())
            _write(sheet, row, 0, key, style(bold=True, valign="top"))
            _write(sheet, row, 1, value, style(text_wrap=True, align="left", valign="top", num_format=shown))
        for file, frame in ((file, frame) for file, frame in tables.items() if file not in left_out):
            sheet = book.add_worksheet(title := _sheet_name(file, taken))
            taken.add(title.casefold())
            sheet.freeze_panes(1, 0)
            sheet.autofilter(0, 0, len(frame), frame.shape[1] - 1)
            for column, (name, values) in enumerate(frame.items()):
                shown, cells = _number_format(title, str(name), values, assets), values.tolist()
                widest = 14 if values.dtype.kind == "f" else max(map(len, map(str, cells)), default=0)
                sheet.set_column(column, column, min(max(len(str(name)) + 4, widest + 2), 80))
                _write(sheet, 0, column, str(name), style(bold=True, bottom=1))
                cell_style = style(num_format=shown)
                for row, value in enumerate(cells, start=1):
                    _write(sheet, row, column, value, cell_style)
    return content.getvalue()
