"""A TOML file as people save it, with a hint for the usual slips."""

import re
import tomllib
from pathlib import Path
from typing import Any

from fundopt.errors import InputError
from fundopt.journal import read_input, warn
from fundopt.tables.decoding import decode

MAX_STUDY_BYTES = 5_000_000

_HINTS = (
    (r"\d\s*%", "write 0.05 for 5%"),
    (r"[\u2018\u2019\u201c\u201d]", "use straight quotation marks"),
    (r"\xa0", "replace the no-break spaces by plain ones"),
    (r'"[^"]*\\', "write a path with / or put it in 'single quotes'"),
    (r"=\s*-?\d+(,\d+)+\s*$", "write numbers as 1_000_000 and 0.05, without commas"),
    (r"[=\[,]\s*-?\.\d", "write 0.05, not .05"),
    (r"=\s*[A-Za-z][\w./ -]*$", "put text in quotes"),
)


def read_toml(path: Path) -> dict[str, Any]:
    content, text = read_input(path, MAX_STUDY_BYTES), ""
    try:
        text, certain = decode(content)
        if not certain:
            warn(f"{path} is not Unicode and was read as Windows-1252; if names look wrong, save it as UTF-8")
        text = re.sub(r"\r+\n?", "\n", text)
        return tomllib.loads(text)
    except InputError as error:
        raise InputError(error.cause, file=str(path)) from None
    except (ValueError, RecursionError) as error:
        cause = f"is not valid TOML: {error}"
    if number := re.search(r"at line (\d+)", cause):
        line = text.split("\n")[int(number[1]) - 1].strip()
        hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        cause += f", in {line[:100]!r}{hint}"
    raise InputError(cause, file=str(path))
