"""A table written out again in one of the many ways that people save one."""

import csv
import datetime
import io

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
            return float(cell) if isinstance(cell, float) else cell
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

    def _workbook(self, path, sheets):
        if self.kind == "xls":
            book, dates = xlwt.Workbook(), [xlwt.easyxf(num_format_str="dd/mm/yyyy")]
            add = book.add_sheet
        else:
            book = xlsxwriter.Workbook(path)
            add, dates = book.add_worksheet, [book.add_format({"num_format": "dd/mm/yyyy"})]
        for name, rows in sheets.items():
            sheet = add(name)
            for i, row in enumerate(rows):
                for j, cell in ((j, cell) for j, cell in enumerate(row) if cell != ""):
                    sheet.write(i, j, cell, *dates * isinstance(cell, datetime.date))
        book.save(path) if self.kind == "xls" else book.close()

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
            self._workbook(path, {"Table": rows})
        else:
            text = io.StringIO()
            quoting = self.pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
            csv.writer(
                text, delimiter=self.separator, quoting=quoting, lineterminator=self.pick("\n", "\r\n")
            ).writerows(rows)
            path.write_bytes(text.getvalue().encode(self.pick("utf-8", "utf-8-sig", "utf-16", "cp1252")))
        return path
