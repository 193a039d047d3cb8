"""What labels say of people: their sex, their status in a plan, and a life table's actuarial symbols.

The symbols are such as qx, l[x]+1 or 1000 q[x-1]+1, or their names.
"""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from fundopt.io.headers import folded
from fundopt.io.table import Table
from fundopt.people import FEMALE, MALE, BySex

SEX = "sex|gender"

_SEX_LABELS = dict.fromkeys(("m", "male", "males", "man", "men"), MALE)
_SEX_LABELS |= dict.fromkeys(("f", "female", "females", "woman", "women"), FEMALE)

_SYMBOL = re.compile(
    r"(?P<scale>1,?000[*·]?)?(?P<years>[1-9]\d?|n)?(?P<letter>mu|[qpmldet])"
    r"(?:(?P<select>\[x(?:-(?P<back>\d\d?))?\])|x|(?P<y>y))?(?:\+(?P<on>\d\d?))?(?P<per>[x*]1,?000|per1,?000|permille|‰)?"
)
_HALF_YEAR = re.compile(r"\+ ?(0?[.,]5|½|1/2)")  # as in the force at age x + 1/2
_BEFORE_SUFFIX = re.compile(r"(mu|μ|[qpml])[_({]*[xy](\+\d\d?)?(?![a-z+])|(mu|μ)(?![a-z])", re.IGNORECASE)
_SYMBOL_NAMES = {
    "m": r"central.(death|rate|mortality.rate)",
    "mu": r"force.?of.?mortality|hazard",
    "l": r"^(number( of)?|no\.? of)? ?(living|lives|alive|survivors|surviving)$",
    "e": r"life.?expectanc|expectation.?of.?life",
}
_STATUSES = (
    r"actives?|a|employees?|contributing|inservice",
    r"deferreds?|(term(inated)?)?vested(term(inated)?)?|preserved",
    r"retired|retirees?|r|pensioners?",
    r"disabled(retiree)?|disability|illhealth",
    r"beneficiary|beneficiaries|survivors?|spouses?|widow(er)?s?|depend[ae]nts?",
)


def sex_of(label: str) -> int | None:
    return _SEX_LABELS.get(folded(label))


def sex_in(header: str) -> int | None:
    """The sex that a part of a header names, as in "Females qx" or "q_m"."""
    if re.search(r"(?i)(?<![a-z])(males?|men|hommes)\b", header) and re.search("(?i)female|women|femme", header):
        return None
    if re.search("female|women|femme|frauen|vrouwen", folded(header)):
        return FEMALE
    if re.search(r"male|(?<![a-z])(men\b|homme|m[aä]nner|mannen)", header.casefold()):
        return MALE
    return sex_of(re.split(r"(?i)[\s_(]|qx", header.rstrip(")"))[-1])


def without_sex(header: str) -> str:
    """Return "qx" for "Females qx". What stands before the sex is a title, and goes with it."""
    after = re.split(r"(?i)(?:fe)?males?|(?<![a-z])(?:wo)?men(?![a-z])|[ _(][mf]\)?$|(?<=qx)[mf]$", header)
    parts = [part.strip(" _.,:;()") for part in after]
    return header if len(parts) == 1 else parts[-1] or parts[0]


def sex_of_column(table: Table, column: int) -> int | None:
    """By its header, where qy is for women as on the Continent, or else as the other sex than a column beside it."""

    def named(header: str) -> int | None:
        return FEMALE if (symbol := symbol_of(header)) and symbol.at_y else sex_in(header)

    if (own := named(table.headers[column])) is not None:
        return own
    beside = {named(header) for header in table.headers if len(header) > 1} - {None}
    return ({MALE, FEMALE} - beside).pop() if len(beside) == 1 else None


def columns_by_sex(table: Table, columns: Sequence[int]) -> BySex[list[int]]:
    male, female = ([j for j in columns if sex_of_column(table, j) == sex] for sex in (MALE, FEMALE))
    both = [j for j in columns if re.fullmatch("total|both(sexes)?|all|unisex", folded(table.headers[j]))]
    if male and female and len({*male, *female, *both}) == len(columns):
        return male, female
    everyone = list(columns)
    return everyone, everyone


def rows_by_sex(table: Table) -> BySex[Table]:
    column = table.usual(None, "sex", SEX)
    if column is None:
        return table, table
    why_not = "is not male or female; the key where can choose rows"
    sexes = table.read_as(column, lambda cell: sex_of(str(cell)), why_not)
    if len(set(sexes)) == 1:
        raise table.error("has rates for one sex only; add the other's, or remove this column", column=column)
    return table.only(sexes == MALE), table.only(sexes == FEMALE)


class Symbol(NamedTuple):
    """For q[x-1]+1 the letter is q, the life was selected one year before the row's age, and one year has passed."""

    letter: str
    select: bool = False
    selected_before: int = 0
    years_on: int = 0
    per_thousand: bool = False
    over_years: bool = False  # as 5qx is
    at_y: bool = False  # whether the age is called y


def _symbol(header: str) -> Symbol | None:
    text = unicodedata.normalize("NFKC", header).casefold().replace("μ", "mu").replace("\u2212", "-")
    match = _SYMBOL.fullmatch(re.sub(r"\(%\)|[\s_{}()$\\]", "", text))
    if match is None:
        return None
    return Symbol(
        letter=match["letter"],
        select=bool(match["select"]),
        selected_before=int(match["back"] or 0),
        years_on=int(match["on"] or 0),
        per_thousand=bool(match["scale"] or match["per"]),
        over_years=match["years"] not in (None, "1"),
        at_y=bool(match["y"]) and match["letter"] in "qpl",
    )


def symbol_of(header: str) -> Symbol | None:
    """It may be only a part of the header: "lx" in "Survivors (lx)", or "mx" in "mx_2020"."""
    text = _HALF_YEAR.sub("", without_sex(header))
    words = [word for word in re.split(r"[\s()]+", text) if "x" in word.casefold()]
    starts = [_BEFORE_SUFFIX.match(part) for part in (text, *re.split(r"[\s_.]+", text))]
    for part in (header, text, *words, *(start[0] for start in starts if start)):
        if symbol := _symbol(part):
            return symbol
    for letter, name in _SYMBOL_NAMES.items():
        if re.search(name, without_sex(header).casefold()):
            return Symbol(letter)
    return None


def status_of(label: str) -> int | None:
    return next((k for k, pattern in enumerate(_STATUSES) if re.fullmatch(pattern, folded(label))), None)
