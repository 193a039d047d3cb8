"""XTbML, the format of the Society of Actuaries' table library, to a frame with a row for each rate."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

import pandas as pd
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from fundopt.errors import InputError, quoted
from fundopt.tables.decoding import decode

MAX_XML_BYTES = 20_000_000


class About(NamedTuple):
    identity: int | None  # its number in the Society's library, if it is from there
    name: str
    content_type: str
    descriptions: list[str]  # one for each of its tables


def is_markup(content: bytes) -> bool:
    start = content[:200].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()
    return start.startswith((b"<?xml", b"<!", b"<xtbml", b"<html", b"<table"))


def _rates(axis: Element, outer: tuple[str, ...], depth: int) -> Iterator[tuple[str, ...]]:
    outer += (axis.attrib["t"],) if "t" in axis.attrib else ()
    for rate in axis.iterfind("{*}Y"):
        if (rate.text or "").strip():  # select tables leave cells empty past their last age
            yield *outer, rate.get("t", ""), rate.text or ""
    for inner in axis.iterfind("{*}Axis") if depth else ():
        yield from _rates(inner, outer, depth - 1)


@lru_cache(maxsize=1)  # a file is asked what it holds, and then for each of its tables
def _root(content: bytes, encoding: str | None) -> Element:
    if len(content) > MAX_XML_BYTES:
        raise InputError(f"has {len(content):,} bytes; the limit for XML is {MAX_XML_BYTES:,}")
    try:
        root = fromstring(decode(content, encoding)[0].strip(), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError("declares a document type or entities, which are never read") from None
    except ParseError as error:
        raise InputError(f"is not well-formed XML: {error}") from None
    if root.tag.rpartition("}")[2] != "XTbML":
        raise InputError("is XML or HTML, but not XTbML; save it as xlsx or CSV")
    return root


def about_xtbml(content: bytes, encoding: str | None) -> About:
    root = _root(content, encoding)

    def stated(tag: str) -> str:
        return root.findtext(f"{{*}}ContentClassification/{{*}}{tag}", "").strip()

    identity = stated("TableIdentity")
    from_library = stated("ProviderDomain") and identity.isdecimal() and len(identity) < 10
    descriptions = [table.findtext("{*}MetaData/{*}TableDescription", "").strip() for table in root.findall("{*}Table")]
    return About(int(identity) if from_library else None, stated("TableName"), stated("ContentType"), descriptions)


def which_table(descriptions: Sequence[str]) -> str:
    listed = quoted(description[:120] for description in descriptions)
    return f"has {len(descriptions)} tables ({listed}); give the position of one with the key sheet"


def _axes(table: Element, depth: int) -> list[str]:
    """The axes' names. An axis of one value may be left out of the nesting, as an ultimate duration is."""
    axes = table.findall("{*}MetaData/{*}AxisDef")
    if len(axes) == depth + 1 and axes[-1].findtext("{*}MinScaleValue", "?") == axes[-1].findtext("{*}MaxScaleValue"):
        axes.pop()
    return [(axis.findtext("{*}AxisName") or axis.get("id", "")).strip() for axis in axes]


def from_xtbml(content: bytes, encoding: str | None, sheet: str | int | None) -> pd.DataFrame:
    """The columns are the axes, by their names, and `rate`. `sheet` picks one of several tables by its position."""
    tables = _root(content, encoding).findall("{*}Table")
    place = 1 if sheet is None and len(tables) == 1 else sheet
    if not isinstance(place, int) or place > len(tables):
        raise InputError(which_table(about_xtbml(content, encoding).descriptions))
    table = tables[place - 1]
    if (scaling := table.findtext("{*}MetaData/{*}ScalingFactor", "").strip()).strip("0."):
        raise InputError(f"has the scaling factor {scaling}; only unscaled tables are read")
    deepest = min(len(table.findall("{*}MetaData/{*}AxisDef")), 10) + 1
    rows = [row for values in table.iterfind("{*}Values") for row in _rates(values, (), deepest)]
    axes = _axes(table, len(rows[0]) - 1 if rows else 0)
    if uneven := next((row for row in rows if len(row) != len(axes) + 1), None):
        raise InputError(f"names {len(axes)} axes, but the rate {uneven[-1]} stands on {len(uneven) - 1}")
    if len(axes) == 2 and rows and rows[0][1].strip().isdecimal() and int(rows[0][1]) > 1800:
        axes[1] = "Year"  # some scales of improvement call it a duration
    return pd.DataFrame(rows, columns=[*axes, "rate"], dtype=object)
