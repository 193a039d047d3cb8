"""A TOML file as people save it, with a hint for the usual slips."""

import re
import tomllib
from pathlib import Path
from typing import Any

from fundopt.errors import InputError
from fundopt.run_log import read_input, warn
from fundopt.tables.decoding import decode

MAX_STUDY_BYTES = 5_000_000

# Each pattern in a line that could not be parsed, and the advice for it. The first that matches is given.
_HINTS = (
    (r"\d\s*%", "write 0.05 for 5%"),
    (r"[\u2018\u2019\u201c\u201d]", "use straight quotation marks"),
    (r"\xa0", "replace the no-break spaces by plain ones"),
    (r'"[^"]*\\', "write a path with / or put it in 'single quotes'"),
    (r"=\s*-?\d+(,\d+)+\s*$", "write numbers as 1_000_000 and 0.05, without commas"),
    (r"[=\[,]\s*-?\.\d", "write 0.05, not .05"),
    (r"=\s*[A-Za-z][\w./ -]*$", "put text in quotes"),
)


def _with_faulty_line(cause: str, text: str) -> str:
    """Add to the parser's complaint the line that it names, if it names one, and a hint if one fits."""
    number = re.search(r"at line (\d+)", cause)
    if not number:
        return cause
    line = text.split("\n")[int(number[1]) - 1].strip()
    cause += f", in {line[:100]!r}"
    for pattern, hint in _HINTS:
        if re.search(pattern, line):
            return f"{cause}; {hint}"
    return cause


def read_toml(path: Path) -> dict[str, Any]:
    """Give the keys of a TOML file, whatever its encoding and its line endings."""
    content = read_input(path, MAX_STUDY_BYTES)
    text = ""
    try:
        text, certain = decode(content)
        if not certain:
            warn(f"{path} is not Unicode and was read as Windows-1252; if names look wrong, save it as UTF-8")
        text = re.sub(r"\r+\n?", "\n", text)
        return tomllib.loads(text)
    except InputError as error:
        raise InputError(error.cause, file=str(path)) from None
    except (ValueError, RecursionError) as error:
        raise InputError(_with_faulty_line(f"is not valid TOML: {error}", text), file=str(path)) from None
