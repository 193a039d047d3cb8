"""XTbML, the format of the Society of Actuaries' table library, to a frame with a row for each rate."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

import pandas as pd
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from fundopt.errors import InputError, quoted
from fundopt.tables.decoding import decode

MAX_XML_BYTES = 20_000_000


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


def xtbml_tables(content: bytes, encoding: str | None) -> list[Element]:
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
    return root.findall("{*}Table")


def from_xtbml(tables: list[Element], sheet: str | int | None) -> pd.DataFrame:
    """The columns are the axes, by their names, and `rate`. `sheet` picks one of several tables by its position."""
    place = 1 if sheet is None and len(tables) == 1 else sheet
    if not isinstance(place, int) or place > len(tables):
        about = quoted(table.findtext("{*}MetaData/{*}TableDescription", "").strip()[:120] for table in tables)
        raise InputError(f"has {len(tables)} tables ({about}); give the position of one with the key sheet")
    table = tables[place - 1]
    if (scaling := table.findtext("{*}MetaData/{*}ScalingFactor", "").strip()).strip("0."):
        raise InputError(f"has the scaling factor {scaling}; only unscaled tables are read")
    axes = [axis.findtext("{*}AxisName") or axis.get("id", "") for axis in table.iterfind("{*}MetaData/{*}AxisDef")]
    rows = [row for values in table.iterfind("{*}Values") for row in _rates(values, (), min(len(axes), 10) + 1)]
    if uneven := next((row for row in rows if len(row) != len(axes) + 1), None):
        raise InputError(f"names {len(axes)} axes, but the rate {uneven[-1]} stands on {len(uneven) - 1}")
    axes = [axis.strip() for axis in axes]
    if len(axes) == 2 and rows and rows[0][1].strip().isdecimal() and int(rows[0][1]) > 1800:
        axes[1] = "Year"  # some scales of improvement call it a duration
    return pd.DataFrame(rows, columns=[*axes, "rate"], dtype=object)
