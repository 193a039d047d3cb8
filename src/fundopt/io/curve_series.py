"""The quoted rates of the last curve of each month, from a table with dates down and terms across."""

import numpy as np

from fundopt.arrays import Indices
from fundopt.errors import InputError
from fundopt.io.calendar import Dates
from fundopt.io.curve_keys import CurveKeys, DateKey, QuotedRates, header_terms, last_day, needs_terms
from fundopt.io.table import Table


class CurveSeries(CurveKeys):
    """Curves with dates down and terms across, from `first_date` to `last_date`."""

    first_date: DateKey | None = None
    last_date: DateKey | None = None

    def _month_ends(self, dates: Dates | None, table: Table) -> Indices:
        if dates is None:
            raise table.error("has no column of dates")
        kept, span = np.unique(dates), f"{table.name} has curves from {dates.min()} to {dates.max()}"
        if self.first_date and not len(kept := kept[kept >= np.datetime64(self.first_date, "D")]):
            raise InputError(f"leaves no curve: {span}", "first_date")
        if self.last_date and not len(kept := kept[kept <= last_day(self.last_date)]):
            raise InputError(f"leaves no curve after any first_date: {span}", "last_date")
        months = kept.astype("datetime64[M]")
        rows = np.flatnonzero(np.isin(dates, kept[np.append(months[1:] != months[:-1], True)]))
        return rows[np.argsort(dates[rows], kind="stable")]

    def month_ends(self) -> tuple[str, list[QuotedRates]]:
        """The table's name, and the last curve of each month."""
        with self.read() as table:
            if not self.term_columns and len(header_terms(table.headers)) < 2:
                raise needs_terms(table, "if the dates run across, give transpose = true")
            curves = self._across(table, self._month_ends)
        if curves[0].kind == "forward":
            raise table.error("holds forward rates, but a history needs spot rates or par yields")
        return table.name, curves
