"""The tables of the Society of Actuaries' library: those that pymort ships, by id or by name, and what each holds.

Their XTbML does not always say that, or says it wrongly.
"""

import html
import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from fundopt.errors import InputError, quoted
from fundopt.io.rates import RatePoints, Use
from fundopt.io.xtbml import Xtbml
from fundopt.run_log import warn

PREFIX = "soa:"

# The library's types of content: what each holds, and what it can be used for.
_MORTALITY = r"(Population|Annuitant|Insured Lives|Healthy Lives|Disabled Lives) Mortality|CSO ?/ ?CET|Group Life"
_CONTENTS: dict[str, tuple[str, Use | None]] = {
    _MORTALITY: ("death rates", "mortality"),
    "Life Table": ("numbers living", "mortality"),
    "Projection Scale": ("rates of improvement", "improvement"),
    "Termination Voluntary": ("rates of withdrawal or lapse", "decrement"),
    "Claim Incidence": ("rates of claims, such as for disability", "decrement"),
    "ADB, AD&D": ("rates of accidental death alone", "decrement"),
    "Generational Mortality": ("a life table for each calendar year or each year of birth", None),
    "Selection Factors": ("selection factors, which multiply another table's rates", None),
    "Claim Termination": ("rates at which claims end", None),
    r"Claim Cost.*": ("costs of claims", None),
    "Disability Recovery": ("rates of recovery from disability", None),
    "Remarriage": ("rates of remarriage", None),
    "Premium Persistency": ("the persistency of premiums", None),
}

# Tables whose type of content is misleading, by their identities in the library.
_MISLABELLED = {
    (950,): "rates of remarriage",
    (1473, 1489, 2530, 2531): "monthly rates at every fifth age",
    (1554, 2034, 2035): "rates by months since disablement",
    (2808, 2809, 2835, 2855): "factors, which multiply another table's rates",
    (3139, 3140): "factors that take past improvement out of another table",
    (2953,): "improvement factors that are cumulative, not yearly",
    (2963, 2964): "the trend factors of a formula of its own, not yearly rates of improvement",
}
_SELECT_BY_ATTAINED_AGE = (2360, 2361, 2362, 2363, 2370, 2371, 2372, 2373)  # the CMI's 92 series, as q[x-t]+t
_ULTIMATE_BY_ISSUE_AGE = (3601, 3602, 3603, 3604)  # each rate is for 15 years after issue
_MANULIFE_SELECT_YEARS = 15
_IMPROVEMENT_IS_NEGATIVE = (1440, 1441, 1442, 1443)

_WANTED: dict[Use, str] = {
    "mortality": "a table of mortality",
    "improvement": "a scale of improvement",
    "decrement": "a table of decrements",
    "other": "a table for this key",
}


def _folder() -> Path:
    package = find_spec("pymort")
    assert package is not None
    return Path(str(package.origin)).parent / "table_xml"


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z]+|\d+", name.casefold())


@cache
def _names() -> dict[int, str]:
    names = {}
    for path in _folder().glob("t*.xml"):
        with path.open("rb") as file:
            if found := re.search(rb"<TableName>(.*?)</TableName>", file.read(16_000), re.DOTALL):
                names[int(path.stem[1:])] = html.unescape(found[1].decode())
    return dict(sorted(names.items()))


def soa_reference(path: Path) -> str | None:
    """Such as "soa:844", if the file is one of these tables."""
    return PREFIX + path.stem[1:] if path.parent.name == "table_xml" and path.parent == _folder().resolve() else None


def soa_path(reference: str) -> Path:
    """The file of "soa:844", of "soa:" and a whole name, or of words that only one name has."""
    wanted = reference[len(PREFIX) :].strip()
    if wanted.isdecimal():
        if len(wanted) > 6 or not (path := _folder() / f"t{int(wanted)}.xml").is_file():
            raise InputError(f"pymort has no table {wanted}; a newer one can be read from its XTbML file")
        return path
    words = _words(wanted)
    found = [number for number, name in _names().items() if _words(name) == words]
    found = found or [number for number, name in _names().items() if set(words) <= set(_words(name))]
    if len(found) != 1:
        choices = quoted((f"{number}: {_names()[number]}" for number in found), most=8)
        raise InputError(f'"{wanted}" could be {choices}; give one id' if found else f'no table is named "{wanted}"')
    return _folder() / f"t{found[0]}.xml"


def require_use(about: Xtbml, use: Use) -> None:
    known = [content for pattern, content in _CONTENTS.items() if re.fullmatch(pattern, about.content_type)]
    known += [(holds, None) for identities, holds in _MISLABELLED.items() if about.identity in identities]
    if not known:
        if about.content_type and use == "improvement":
            raise InputError(f'its content, "{about.content_type}", is not for this key')
        return
    holds, own_use = known[-1]
    if own_use != use:
        raise InputError(f'"{about.name}" holds {holds}, so it is not {_WANTED[use]}')


def implied_keys(about: Xtbml) -> dict[str, Any]:
    if about.identity in _SELECT_BY_ATTAINED_AGE:
        return {"select_age": "attained"}
    if about.content_type == "Life Table":
        return {"holds": "l"}
    return {"interpolate": True, "empty": "nearest"}  # it has no bands: its rates are for the very ages that it names


def corrected(tables: list[RatePoints], about: Xtbml) -> list[RatePoints]:
    """The tables of one file, as their publishers meant them."""
    described = [description.casefold() for description in about.descriptions]
    starts_select = len(described) == 2 and "select" in described[0]
    one_year_select = starts_select and ("ultimate" in described[1] or about.identity in _SELECT_BY_ATTAINED_AGE)
    if one_year_select and [table.axes for table in tables] == [("age",), ("age",)]:
        return [
            tables[0]._replace(axes=("age", "duration"), points=np.insert(tables[0].points, 1, 0, axis=1)),
            tables[1],
        ]
    if about.identity in _ULTIMATE_BY_ISSUE_AGE:
        return [
            each._replace(points=each.points + _MANULIFE_SELECT_YEARS) if each.axes == ("age",) else each
            for each in tables
        ]
    if about.identity in _IMPROVEMENT_IS_NEGATIVE:
        mean = -tables[0].values[60:90].mean()
        warn(f'"{about.name}" writes an improvement as a negative rate; it is {mean:.2%} a year at ages 60 to 89')
        return [each._replace(values=-each.values) for each in tables]
    return tables
