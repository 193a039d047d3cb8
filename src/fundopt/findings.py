"""What a fit or a check has to say of a point, as data."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field


@dataclass(frozen=True)
class Finding:
    """Programs read the `code` and the `figures`. The `message` says the same to a person, and may be reworded."""

    code: str
    message: str
    figures: Mapping[str, float] = field(default_factory=dict)
    key: str = ""  # of the study, if it is about one

    @property
    def row(self) -> dict[str, str]:
        return asdict(self) | {"figures": json.dumps(self.figures)}


def in_words(findings: Iterable[Finding]) -> str:
    return "; ".join(finding.message for finding in findings)
