"""A membership file to one frame, with a row for each member or group of like members."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from itertools import product
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator, StrictBool

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import InputError, quoted
from fundopt.io.bands import Band, as_wide_as_neighbour, bands_of
from fundopt.io.cells import is_missing, label_of, readings
from fundopt.io.dates import read_dates
from fundopt.io.headers import folded
from fundopt.io.rates import AGE, ENTRY_AGE, SERVICE
from fundopt.io.source import ColumnKey, OptionalColumn, TableSource
from fundopt.io.symbols import SEX, sex_of, status_of
from fundopt.io.table import Table
from fundopt.io.units import Quantity
from fundopt.people import ACTIVE, STATUSES, YOUNGEST_HIRE
from fundopt.run_log import warn
from fundopt.spec import text

_HEADERS = {
    "id": r"(member|emp|employee|person|staff)?(id|ref|reference)|(member|emp|employee|staff)(no|nr|number|#)",
    "status": r"(member|membership|employment|employee|plan|participant)?status",
    "sex": rf"{SEX}|m/?f",
    "entry_age": ENTRY_AGE,
    "age": AGE,
    "birth_date": r"(dateof)?birth(date|day)?|dob",
    "service": SERVICE,
    "hire_date": r"(dateof)?(hire|entry|joining|employment)(date)?|do[hej]|date(hired|joined)|startdate",
    "salary": r"(annual|monthly|pensionable|current|average|mean)*(salary|pay|earnings|compensation)",
    "pension": r"(annual|monthly|accrued|deferred|average|mean)*(pension|benefit)",
    "social_security": r"socialsecurity|pia",
    "count": r"(head)?count|lives|n|numberofmembers",
    "tier": "(plan|benefit)?tier",
    "group": "group",
}
_DATES = {"age": "birth_date", "service": "hire_date"}  # that may stand for each
_IF_NONE = {"count": "count = false", "status": 'every = { status = "active" }', "sex": "sex = false"}
_NOT_YEARLY = r"month|mth|week|wk|\bpm\b|pcm|hour|\bda(ys?|ily)\b"
_TOTAL = re.compile(
    r"(?i)\s*((sub|grand)[ -]?)?totals?\b|\s*(sum|average|mean|all members):?\s*$|.*\s(sub)?total:?\s*$"
)


def _every(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping) or not value.keys() <= {"status", "sex", "tier", "group"}:
        raise InputError('must give a status, sex, tier or group, as in { status = "retired" }')
    return {key: text(each) for key, each in value.items()}


Every = Annotated[dict[str, str], PlainValidator(_every)]


class MemberTable(TableSource):
    """A key names each column that has none of the usual headers. `every` gives what all the rows share.

    `codes` translates the file's own codes, for all columns or under a column's key.
    `monthly` lists the columns that are for a month. `false` says that there is no column of counts, or of sexes.
    """

    UNUSED_ADVICE = "; keys such as status, sex, count and salary can name a column that is needed"
    SETTINGS = ("every", "codes", "monthly", "day_first")

    id: ColumnKey | None = None
    status: ColumnKey | None = None
    sex: OptionalColumn | None = None
    age: ColumnKey | None = None
    entry_age: ColumnKey | None = None
    birth_date: ColumnKey | None = None
    service: ColumnKey | None = None
    hire_date: ColumnKey | None = None
    salary: ColumnKey | None = None
    pension: ColumnKey | None = None
    social_security: ColumnKey | None = None
    count: OptionalColumn | None = None
    tier: ColumnKey | None = None
    group: ColumnKey | None = None
    every: Every = Field(default_factory=dict)
    codes: dict[str, str | dict[str, str]] = Field(default_factory=dict)
    monthly: tuple[Literal["salary", "pension", "social_security", "service"], ...] = ()
    day_first: StrictBool | None = None

    def members(self, today: date | None, entrants: bool = False) -> "Members":
        with self.read("records", personal=True) as table:
            return Members(table, self, today, entrants)


def closed_bands(place: str, labels: Iterable[object], of_service: bool) -> dict[object, Band]:
    """The band of each label that is one. An open band is as wide as its neighbour, or starts at no service."""
    stated, closed = bands_of(labels), {}
    for label, band in stated.items():
        from_hire = band.open_below and of_service
        closed[label] = Band(0, band.high) if from_hire else as_wide_as_neighbour(band, stated.values())
        if band.is_open:
            warn(f'{place}: "{label}" was taken as {closed[label].low} to {closed[label].high}')
    return closed


def possible_middle(ages: Band, service: Band, place: str) -> tuple[float, float] | None:
    """The mean age and service over that part of two bands in which nobody was hired too young, if there is one."""
    pairs = product(range(ages.low, ages.high + 1), range(service.low, min(service.high, ages.high) + 1))
    possible = [(age, years) for age, years in pairs if age - years >= YOUNGEST_HIRE]
    if not possible:
        return None
    age, years = np.mean(possible, axis=0).tolist()
    moved = f"placed at the mean of the part that is possible, at age {age:.3g} with {years:.3g} years"
    warn(f"{place}: the middles of these bands mean a hire before age {YOUNGEST_HIRE}, so the members were {moved}")
    return age, years


def _could_be(key: str, labels: set[str]) -> bool:
    if key == "count":
        return all(map(readings, labels))
    if key == "sex":
        return all(sex_of(label) is not None for label in labels)
    return sum(status_of(label) is not None for label in labels) >= len(labels) / 2


class Members:
    """The `frame` has each row's status, sex (-1 if unknown), exact age, service, count, tier, group and any id, and
    its salary, pension and social_security for a year (NaN if it has none). `entrants` are active, with no service.

    The methods word what is wrong with some of its rows.
    """

    def __init__(self, table: Table, keys: MemberTable, today: date | None, entrants: bool = False) -> None:
        self.name, self._keys, self._today = table.name, keys, today
        usual = _HEADERS | ({"salary": rf"(starting|start)?{_HEADERS['salary']}"} if entrants else {})
        wanted = [key for key in _HEADERS if getattr(keys, key) is not False]
        wanted.sort(key=lambda key: getattr(keys, key) is None)  # a column that the study names has the first choice
        self._place = {key: j for key in wanted if (j := table.usual(getattr(keys, key), key, usual[key])) is not None}
        for key in keys.every.keys() & self._place.keys():
            raise table.error(f"gives each row's {key}, so every cannot", column=self._place[key])
        names = [j for j in table.other_columns() if "name" in folded(table.headers[j])]
        table.account_for_columns(j for j in names if table.only(slice(200)).is_remarks(j))
        self._table = table = self._without_totals(table)
        if "status" in self._place:
            self._table = table = table.without(self._labels("status") == "omit")
        self._require_all_found()

        known = f"one of {quoted(STATUSES)}; the key codes can translate it, or omit it"
        status = self._coded("status", status_of, known)
        self.has_status = "status" in self._place or "status" in keys.every
        self.need((status < 0) & self.has_status, "status", "so it is not known who works")
        active, everyone = status <= ACTIVE, np.ones(len(table), bool)
        age, service = self._age_and_service(active, entrants)
        count = self._amounts("count", "plain", everyone) if "count" in self._place else np.ones(len(table))
        self.need(np.isnan(count), "count", "but the other rows have one")
        group = table.identifiers(self._place["group"]) if "group" in self._place else keys.every.get("group", "")
        self.frame = pd.DataFrame(
            {
                "status": status.clip(0),
                "tier": self._labels("tier"),
                "sex": self._coded("sex", sex_of, "male or female; the key codes can translate it"),
                "age": age,
                "service": service,
                "count": count,
                "group": group,
                "salary": self._amounts("salary", "money", active),
                "pension": self._amounts("pension", "money", everyone),
                "social_security": self._amounts("social_security", "money", active),
            }
        )
        if "id" in self._place:
            ids = self.frame["id"] = pd.Series(table.identifiers(self._place["id"]))
            self.refuse((ids.duplicated(keep=False) & (ids != "")).to_numpy(), "id", "stands more than once")

    def _without_totals(self, table: Table) -> Table:
        totals = np.zeros(len(table), bool)
        for column in range(min(len(table.headers), 4)):
            totals |= table.holds(column, lambda cell: type(cell) is str and _TOTAL.match(cell))
        rest = table.without(totals)
        if totals.any():
            warn(f"{table.rows_named(totals)}: left out as totals")
        summed = ["count"] if "count" in self._place else ["salary", "pension"]
        for column in [self._place[key] for key in summed if key in self._place and totals[-1]]:
            stated, cells = readings(table.cell(len(table) - 1, column)), rest.each(column, readings)
            sums = {mark: sum(cell.get(mark, 0) for cell in cells) for mark in stated}
            if stated and not any(math.isclose(stated[mark], sums[mark], rel_tol=1e-3) for mark in stated):
                warn(f"{table.place(column=column)}: the rows do not add up to the file's own total")
        return rest

    def _require_all_found(self) -> None:
        """Refuse an unused column that may be one of counts, statuses or sexes, while the table has no other."""
        table, keys = self._table, self._keys
        lacking = [key for key in _IF_NONE if key not in (*self._place, *keys.every) and getattr(keys, key) is None]
        if not lacking:
            return
        for column in table.unused_columns(but=self._place.values()):
            cells = pd.unique(table.cells(column))[:200]
            labels = {label_of(cell) for cell in cells if not pd.isna(cell) and not is_missing(cell)}
            for key in lacking:
                if labels and _could_be(key, labels):
                    cure = f"give {key} = {table.key_for(column)} if it is; if not, name it with another key, or give"
                    cause = f"is not used, and may be each row's {key}; {cure} {_IF_NONE[key]}"
                    raise table.error(cause, column=column, key=key)

    def rows_named(self, rows: Mask) -> str:
        return self._table.rows_named(rows)

    def tier_codes(self) -> list[str]:
        return sorted(set(self._table.each(self._place["tier"], label_of)) - {""})

    def _filled(self, key: str) -> Mask:
        return ~self._table.empty(self._place[key]) if key in self._place else np.zeros(len(self._table), bool)

    def refuse(self, wrong: Mask, key: str, cause: str) -> None:
        if wrong.any() and _DATES.get(key) in self._place and not self._filled(key)[wrong].any():
            key = _DATES[key]
        self._table.refuse(wrong, self._place.get(key), cause)

    def need(self, lacking: Mask, key: str, why: str) -> None:
        if lacking.any() and key not in self._place and _DATES.get(key) not in self._place:
            cure = "this key can name one"
            if key in ("salary", "pension") and "count" in self._place:
                cure += ", which must hold each member's own amount and not the sum over the row"
            raise self._table.error(f"no column is known as {key}, {why}; {cure}", key=key)
        self.refuse(lacking, key, f"is empty, {why}")

    def _labels(self, key: str, meaning: Callable[[str], Any] = str) -> np.ndarray:
        """The meaning of each row's label, after `codes`."""
        own = self._keys.codes.get(key)
        stated = self._keys.codes | own if isinstance(own, dict) else self._keys.codes
        codes = {folded(code): each for code, each in stated.items() if isinstance(each, str)}

        def decoded(cell: object) -> Any:
            return meaning(codes.get(folded(label_of(cell)), label_of(cell)))

        if key not in self._place:
            return np.full(len(self._table), decoded(self._keys.every.get(key, "")), object)
        self._table.mark_read(self._place[key])
        return self._table.each(self._place[key], decoded)

    def _coded(self, key: str, meaning: Callable[[str], int | None], known: str) -> Indices:
        found = self._labels(key, lambda label: meaning(label) if label else -1)
        if key not in self._place and None in found[:1]:
            raise InputError(f"is not {known}", f"every.{key}")
        self.refuse(pd.isna(found), key, f"is not {known}")
        return found.astype(np.intp)

    def _bands(self, key: str) -> np.ndarray:
        """Each row's band of years, with any open end closed, or None where the row gives none."""
        if key not in self._place:
            return np.full(len(self._table), None)
        table, column = self._table, self._place[key]
        texts = [cell for cell in pd.unique(table.cells(column)) if isinstance(cell, str) and not readings(cell)]
        return table.each(column, closed_bands(table.place(column=column), texts, of_service=key == "service").get)

    def _amounts(self, key: str, quantity: Quantity, rows: Mask) -> Array:
        """For a year, in those rows that have one; NaN elsewhere."""
        if not (rows := rows & self._filled(key)).any():
            return np.full(len(rows), np.nan)
        table, column, monthly = self._table, self._place[key], key in self._keys.monthly
        if not monthly and re.search(_NOT_YEARLY, table.headers[column].casefold()):
            by_month = re.search(r"(?i)month|mth|\bpm\b|pcm", table.headers[column])
            cure = f'give monthly = ["{key}"]' if by_month else "convert the column, and head it so"
            raise table.error(f"must be by the year; {cure}", column=column)
        may_be_a_sum = quantity == "money" and "count" in self._place and "total" in folded(table.headers[column])
        if may_be_a_sum and getattr(self._keys, key) is None:
            cure = f"divide it by the count, or if it is each member's own, give {key} = {table.key_for(column)}"
            raise table.error(f"may be the sum over a row's members; {cure}", column=column, key=key)
        if key == "social_security":  # it may not be needed
            rows &= ~table.holds(column, is_missing)
        bands = self._bands(key) if key in ("age", "service", "entry_age") else np.full(len(rows), None)
        banded = rows & ~pd.isna(bands)
        values = table.numbers_or(np.nan, column, quantity, rows & ~banded)
        values[banded] = [band.middle for band in bands[banded]]
        table.only(banded).mark_read(column)
        self.refuse(values < 0, key, "is negative")
        return values * (1 if not monthly else 12 if quantity == "money" else 1 / 12)

    def _years(self, rows: Mapping[str, Mask]) -> dict[str, Array]:
        """The ages and the years of service in some rows: as they are given, or else from dates."""
        table, values = self._table, {key: self._amounts(key, "plain", own) for key, own in rows.items()}
        dated = {key: own & np.isnan(values[key]) & self._filled(_DATES[key]) for key, own in rows.items()}
        columns = {key: self._place[_DATES[key]] for key in rows if dated[key].any()}
        for key in rows.keys() - columns.keys():
            if key in self._place and _DATES[key] in self._place:
                warn(f"{table.place(column=self._place[_DATES[key]])}: is not used, as the {key} is given")
                table.account_for_columns([self._place[_DATES[key]]])
        found = read_dates({column: table.only(dated[key]) for key, column in columns.items()}, self._keys.day_first)
        for key, column in columns.items():
            if (today := self._today) is None:
                raise table.error("holds dates, so the study needs a valuation_date", column=column)
            dates = pd.DatetimeIndex(found[column])
            months = (today.year - dates.year) * 12 + today.month - dates.month + (today.day - dates.day) / 31
            values[key][dated[key]] = np.asarray(months, dtype=float) / 12  # whole on an anniversary
            self.refuse(values[key] < 0, _DATES[key], "is after the valuation date")
        return values

    def _age_and_service(self, active: Mask, entrants: bool) -> tuple[Array, Array]:
        years = self._years({"age": np.ones_like(active)} | ({} if entrants else {"service": active}))
        age, service = years["age"], years.get("service", np.zeros(len(active)))
        entry = self._amounts("entry_age", "plain", active)
        age, service = np.where(np.isnan(age), entry + service, age), np.where(np.isnan(service), age - entry, service)
        self.need(np.isnan(age), "age", "but age or birth_date is needed")
        if not self.has_status and not entrants:
            may_be_retired = self._filled("pension") & ~self._filled("salary")
            self.need(may_be_retired, "status", "so it is not known who works (every can give all rows one)")
        self.need(active & np.isnan(service), "service", "but service or hire_date is needed")
        self.refuse(service < 0, "entry_age", "is above the age")
        early = age - service < YOUNGEST_HIRE - 1e-9
        age_bands, service_bands = (self._bands(key) if early.any() else () for key in _DATES)
        for row in np.flatnonzero(early).tolist():
            ages = age_bands[row] or Band(int(age[row]), int(age[row]))
            served = service_bands[row] or Band(math.ceil(service[row]), math.ceil(service[row]))
            is_banded = age_bands[row] or service_bands[row]
            if not is_banded or not (moved := possible_middle(ages, served, self._table.place(row))):
                break
            age[row], service[row], early[row] = *moved, False
        self.refuse(early, "service", f"is more than a working life: the member was hired before age {YOUNGEST_HIRE}")
        return age, np.nan_to_num(service)
