"""The bytes of a text file to its text."""

import codecs

from charset_normalizer import from_bytes

from fundopt.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WIDE = ["utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"]


def decode(content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its encoding is certain.

    Without a byte-order mark or an `encoding`, what is not Unicode is taken as Windows-1252. Digits
    are the same in every code page, so only the letters of a name can then be wrong.
    """
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    if encoding is None and b"\0" in content[:4096]:
        if (wide := from_bytes(content[:4096], cp_isolation=_WIDE, threshold=1.0).best()) is None:
            raise InputError("is not a text file")
        encoding = wide.encoding
    try:
        return content.decode(encoding or "utf-8").lstrip("\ufeff"), True
    except LookupError:
        raise InputError(f'"{encoding}" is not a known encoding') from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"is not {encoding} text: {error}") from None
        return content.decode("cp1252", errors="replace"), False
