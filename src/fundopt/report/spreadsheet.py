"""A frame as CSV that is safe to open in a spreadsheet."""

import re

import pandas as pd


def _as_text(value: object) -> object:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) else value


def csv_text(frame: pd.DataFrame) -> str:
    text = {str(name): frame[name].map(_as_text) for name in frame.select_dtypes(exclude="number")}
    return frame.assign(**text).rename(columns=_as_text).to_csv(index=False, lineterminator="\n")
