"""A table written out again in one of the many ways that people save one."""

import csv
import datetime
import io
from itertools import groupby

import pandas as pd
import xlsxwriter
import xlwt


class Money(float):
    """To the cent."""


class Rate(float):
    """To a hundredth of a percent."""


class Year(int):
    pass


class Header(str):
    """One whose case does not matter."""


class Label(str):
    """One that a workbook may merge with the same one below it."""


class Error(str):
    """Such as #REF!."""


class Saver:
    """Picks one style at random, and keeps to it."""

    def __init__(self, random, folder):
        self.random, self.folder = random, folder
        self.kind = self.pick("csv", "csv", "tsv", "txt", "xlsx", "xls", "parquet")
        self.separator = "\t" if self.kind == "tsv" else self.pick(",", ";", "|")
        self.point, self.group = self.pick((".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0"), (".", "'"))
        self.currency = self.pick("{}", "£{}", "$ {}", "{} €")
        self.negative = self.pick("-{}", "({})")
        self.percent = self.pick(False, True)
        self.years = self.pick("{}", "31 March {}", "{}-12-31", "30/06/{}", "date")
        self.case = self.pick(str, str.upper, str.title)
        self.typed = self.kind in ("xlsx", "xls", "parquet") and self.pick(True, True, False)
        self.formulas, self.merges, self.hides = (self.pick(False, True) for _ in range(3))

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def _digits(self, value, places):
        return f"{abs(value):,.{places}f}".translate({ord(","): self.group, ord("."): self.point})

    def _cell(self, cell):
        if isinstance(cell, Header):
            return self.case(cell)
        if isinstance(cell, Year):
            if self.years == "date":
                return datetime.date(cell, 3, 31) if self.typed else f"1 Jan {cell}"
            return int(cell) if self.typed and self.years == "{}" else self.years.format(cell)
        if not isinstance(cell, float) or self.typed:
            return cell
        if isinstance(cell, Money):
            shown = self.currency.format(self._digits(cell, 2))
        else:
            shown = self._digits(cell * 100, 2) + "%" if self.percent else self._digits(cell, 4)
        return self.negative.format(shown) if cell < 0 else shown

    def _dressed(self, rows, totals):
        width, indent = len(rows[0]), [""] * self.pick(0, 0, 1, 2)
        above = self.pick([], [["Plan valuation"]], [["Prepared by the actuary"], ["Draft 2, not for release"], []])
        below = self.pick([], [[], ["Source: our own figures"]], [["Total", *[Money(9.5)] * (width - 1)]] * totals)
        rows = [*above, *rows, *below]
        rows.insert(self.random.integers(len(above) + 1, len(rows) + 1), self.pick([], [""] * width))
        gap, trailing = self.pick(0, 1), [""] * self.pick(0, 2)
        padded = ([*row, *[""] * (width - len(row))] for row in rows)
        return [[*indent, row[0], *[""] * gap, *row[1:], *trailing] for row in padded]

    def _number_format(self, cell):
        if isinstance(cell, datetime.date):
            return "dd/mm/yyyy"
        return "0.00%" if isinstance(cell, Rate) and self.percent else "General"

    def _runs(self, rows):
        """The first row, last row and column of each run of equal labels that is to be merged."""
        runs = []
        for j in range(len(rows[0]) if self.merges else 0):
            for label, run in groupby(range(len(rows)), key=lambda i, j=j: rows[i][j]):
                places = list(run)
                if isinstance(label, Label) and len(places) > 1:
                    runs.append((places[0], places[-1], j))
        return runs

    def _shown_cells(self, rows, runs):
        covered = {(i, j) for first, last, j in runs for i in range(first + 1, last + 1)}
        cells = [(i, j, cell) for i, row in enumerate(rows) for j, cell in enumerate(row)]
        return [(i, j, cell) for i, j, cell in cells if cell != "" and (i, j) not in covered]

    def _xlsx(self, path, sheets):
        with xlsxwriter.Workbook(path) as book:
            for name, rows in sheets.items():
                sheet, runs = book.add_worksheet(name), self._runs(rows)
                sheet.hide() if name == "Last year" else sheet.activate()
                for first, last, j in runs:
                    sheet.merge_range(first, j, last, j, "")
                for i, j, cell in self._shown_cells(rows, runs):
                    style = book.add_format({"num_format": self._number_format(cell)})
                    if isinstance(cell, Error) or (self.formulas and isinstance(cell, float) and cell):
                        sheet.write_formula(i, j, f"={cell}", style, cell)
                    else:
                        sheet.write(i, j, cell, style)
                sheet.set_row(len(rows) // 2, options={"hidden": self.hides})

    def _xls(self, path, sheets):
        book = xlwt.Workbook(style_compression=2)
        styles = {code: xlwt.easyxf(num_format_str=code) for code in ("General", "0.00%", "dd/mm/yyyy")}
        for name, rows in sheets.items():
            sheet, runs = book.add_sheet(name, cell_overwrite_ok=True), self._runs(rows)
            sheet.visibility = int(name == "Last year")
            for first, last, j in runs:
                sheet.merge(first, last, j, j)
            for i, j, cell in self._shown_cells(rows, runs):
                if isinstance(cell, Error):
                    sheet.row(i).set_cell_error(j, cell)
                else:
                    sheet.write(i, j, cell, styles[self._number_format(cell)])
            sheet.row(len(rows) // 2).hidden = self.hides
        book.save(path)

    def _workbook(self, path, sheets):
        (self._xls if self.kind == "xls" else self._xlsx)(path, sheets)

    def band(self, low, high):
        """A band of years as people type it. None is an open end."""
        if low is None:
            return self.pick(f"<{high + 1}", f"Under {high + 1}", f"up to {high}", f"{high} and under", f"<={high}")
        if high is None:
            return self.pick(f"{low}+", f"over {low - 1}", f"{low} plus", f">={low}", f"{low} & Up", f"over_{low}")
        return self.pick("{}-{}", "{} to {}", "{}_to_{}", "{}_{}", "{} \u2013 {}").format(low, high)

    def _cells(self, rows, shuffled, totals):
        header, *body = rows
        rows = [header, *(body[k] for k in (self.random.permutation(len(body)) if shuffled else range(len(body))))]
        rows = rows if self.kind == "parquet" else self._dressed(rows, totals)
        return [[self._cell(cell) for cell in row] for row in rows]

    def save_sheets(self, name, sheets):
        self._workbook(
            path := self.folder / f"{name}.{self.kind}", {k: self._cells(v, True, False) for k, v in sheets.items()}
        )
        return path

    def save(self, name, rows, shuffled=True, totals=False):
        """`rows` start with the header."""
        path, rows = self.folder / f"{name}.{self.kind}", self._cells(rows, shuffled, totals)
        if self.kind == "parquet":
            body = [[None if cell == "" else cell for cell in row] for row in rows[1:]]
            pd.DataFrame(body, columns=[str(cell) for cell in rows[0]]).to_parquet(path)
        elif self.kind in ("xlsx", "xls"):
            self._workbook(path, ({"Last year": [["year", "old"], [1, 2]]} if self.hides else {}) | {"Table": rows})
        else:
            text = io.StringIO()
            quoting = self.pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
            csv.writer(
                text, delimiter=self.separator, quoting=quoting, lineterminator=self.pick("\n", "\r\n")
            ).writerows(rows)
            path.write_bytes(text.getvalue().encode(self.pick("utf-8", "utf-8-sig", "utf-16", "cp1252")))
        return path
