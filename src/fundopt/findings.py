"""What a fit or a check has to say of a point, as data."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple


class Finding(NamedTuple):
    """Programs read the `code` and the `figures`. The `message` says the same to a person, and may be reworded."""

    code: str
    message: str
    figures: Mapping[str, float] = {}


def in_words(findings: Iterable[Finding]) -> str:
    return "; ".join(finding.message for finding in findings)
