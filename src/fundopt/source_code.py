"""Telling one version of this package's source from another."""

import hashlib
from functools import cache
from pathlib import Path


@cache
def code_digest() -> str:
    """Give a hash of this package's source, whatever its line endings."""
    sources = sorted(Path(__file__).parent.rglob("*.py"), key=Path.as_posix)
    return hashlib.sha256("".join(source.read_text("utf-8") for source in sources).encode()).hexdigest()
