"""XTbML, the format of the Society of Actuaries' table library, to a frame with a row for each rate."""

import warnings
from functools import lru_cache
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

import pandas as pd
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring
from pymort.XML import createValues

from fundopt.errors import InputError, quoted
from fundopt.io.text import decode

MAX_XML_BYTES = 20_000_000


class Xtbml(NamedTuple):
    identity: int | None  # its number in the Society's library, if it is from there
    name: str
    content_type: str
    tables: list[Element]

    @property
    def descriptions(self) -> list[str]:
        return [table.findtext("MetaData/TableDescription", "").strip() for table in self.tables]

    def which_table(self) -> InputError:
        listed = quoted(description[:120] for description in self.descriptions)
        return InputError(f"has {len(self.tables)} tables ({listed}); give the position of one with the key sheet")

    def frame(self, sheet: str | int | None) -> pd.DataFrame:
        """The columns are the axes, by their names, and `rate`. `sheet` picks one of several tables."""
        place = 1 if sheet is None and len(self.tables) == 1 else sheet
        if not isinstance(place, int) or place > len(self.tables):
            raise self.which_table()
        table = self.tables[place - 1]
        if (scaling := table.findtext("MetaData/ScalingFactor", "").strip()).strip("0."):
            raise InputError(f"has the scaling factor {scaling}; only unscaled tables are read")
        axes = [(axis.findtext("AxisName") or axis.get("id", "")).strip() for axis in table.iter("AxisDef")]
        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of pandas, about pymort
                rates: pd.DataFrame = createValues(table)
            rates.index.names = axes[: rates.index.nlevels]  # an axis of one value may be left out of the nesting
        except (KeyError, ValueError) as error:
            raise InputError(f"cannot be read as rates on one or two axes: {error}") from None
        if rates.index.nlevels == 2 and rates.index[0][1] > 1800:
            rates.index.names = [axes[0], "Year"]  # some scales of improvement call it a duration
        return rates.set_axis(["rate"], axis="columns")


def is_markup(content: bytes) -> bool:
    start = content[:200].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()
    return start.startswith((b"<?xml", b"<!", b"<xtbml", b"<html", b"<table"))


@lru_cache(maxsize=1)  # a file is asked what it holds, and then for each of its tables
def read_xtbml(content: bytes, encoding: str | None) -> Xtbml:
    if len(content) > MAX_XML_BYTES:
        raise InputError(f"has {len(content):,} bytes; the limit for XML is {MAX_XML_BYTES:,}")
    try:
        root = fromstring(decode(content, encoding).strip(), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError("declares a document type or entities, which are never read") from None
    except ParseError as error:
        raise InputError(f"is not well-formed XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]  # pymort knows no namespaces
    if root.tag != "XTbML":
        raise InputError("is XML or HTML, but not XTbML; save it as xlsx or CSV")
    tags = ("TableIdentity", "ProviderDomain", "TableName", "ContentType")
    identity, provider, name, content_type = (root.findtext(f"ContentClassification/{tag}", "").strip() for tag in tags)
    from_library = provider and identity.isdecimal() and len(identity) < 10
    return Xtbml(int(identity) if from_library else None, name, content_type, root.findall("Table"))
