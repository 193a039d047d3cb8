"""The kinds of risk measure that a study file can name, and how its objectives and limits are read."""

from collections.abc import Mapping
from dataclasses import fields
from pkgutil import resolve_name
from typing import Any

from fundopt.errors import InputError, quoted, suggestion, under
from fundopt.risk.measure import COST, Limit, RiskMeasure, Statistic, Sum
from fundopt.risk.moments import Mean
from fundopt.risk.tails import CVaR
from fundopt.spec import is_list, list_of, number

# Each line names a file of this folder, and a `Statistic` in it.
_KINDS = (
    "moments:Mean",
    "moments:Variance",
    "tails:VaR",
    "tails:CVaR",
    "tails:Probability",
)
_STATISTICS: list[type[Statistic]] = [resolve_name(f"fundopt.risk.{line}") for line in _KINDS]
KINDS = {kind.KEY: kind for kind in _STATISTICS}


def settings_of(kind: type[Statistic]) -> list[str]:
    """Name the keys that a kind takes beside its quantity, such as `level`."""
    return [field.name for field in fields(kind) if field.name != "x"]


def mean_and_cvar_of_cost(tail: float) -> tuple[RiskMeasure, ...]:
    """Give the objectives of a study that states none."""
    return Mean(COST), CVaR(COST, tail)


def _measure(keys: Any) -> RiskMeasure:
    """Read a table such as { cvar = "cost", level = 0.9 }, with any `weight`, or { sum = [...] } of such tables."""
    if isinstance(keys, RiskMeasure):
        return keys
    if not isinstance(keys, Mapping):
        raise InputError(f'must be a measure, such as Mean("cost"), or in a file {{ mean = "cost" }}, not {keys!r:.60}')
    names = [*KINDS, "sum"]
    named = [name for name in names if name in keys]
    if len(named) != 1:
        raise InputError(f"needs just one of the keys {quoted(names)}, but has {quoted(keys) or 'none'}")
    [name] = named
    settings = settings_of(KINDS[name]) if name in KINDS else []
    for key in keys:
        if key not in (name, "weight", *settings):
            raise InputError(f"unknown key; {suggestion(str(key), ['weight', *settings])}", str(key))
    measure: RiskMeasure
    if name in KINDS:
        measure = KINDS[name](keys[name], **{key: keys[key] for key in settings if key in keys})
    else:
        with under(name):
            measure = Sum(tuple(addend for each in list_of(_measure)(keys[name]) for addend in each.addends))
    with under("weight"):
        return number(keys["weight"]) * measure if "weight" in keys else measure


def objectives(value: Any) -> tuple[RiskMeasure, ...]:
    measures = list_of(_measure)(value if is_list(value) else [value])
    if len(measures) > 2:
        raise InputError(f"has {len(measures)} measures, and lambda weighs two; add some up, or make them limits")
    return measures


def _limit(keys: Any) -> Limit:
    if isinstance(keys, Limit):
        return keys
    if not isinstance(keys, Mapping):
        example = 'CVaR("cost", 0.95) <= 400e6, or in a file { cvar = "cost", level = 0.95, max = 400e6 }'
        raise InputError(f"must be a limit, such as {example}, not {keys!r:.60}")
    if "max" not in keys:
        raise InputError("this key is required; larger is always worse, so a limit is a cap", "max")
    return _measure({key: value for key, value in keys.items() if key != "max"}) <= keys["max"]


def limits(value: Any) -> tuple[Limit, ...]:
    stated = value if is_list(value) else [value]
    return list_of(_limit)(stated) if len(stated) else ()
