"""The tables that a study names, found without reading any of them."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from fundopt.spec import Spec


def named_tables(value: object, key: str = "") -> Iterator[tuple[str, Path | pd.DataFrame]]:
    """Give each file and each DataFrame within a study or a part of one, with its dotted key."""
    if isinstance(value, Path | pd.DataFrame):
        yield key.removeprefix("."), value
    elif isinstance(value, Spec):
        for name, inner in value:
            yield from named_tables(inner, f"{key}.{value.key_of(name)}")
    elif isinstance(value, Mapping):
        for name, inner in value.items():
            yield from named_tables(inner, f"{key}.{name}")
    elif isinstance(value, list | tuple):
        for place, inner in enumerate(value, start=1):
            yield from named_tables(inner, f"{key}[{place}]")
