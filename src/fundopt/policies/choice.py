"""The `[[policy]]` sections of a study."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args

from fundopt.errors import InputError, under
from fundopt.policies.fixed import Fixed
from fundopt.policies.ladder.policy import Ladder
from fundopt.policies.rules.own import Rule
from fundopt.policies.rules.statutory import Amortise, Corridor, Erisa, PayMinimum, Section430, Spread
from fundopt.policies.schedule.policy import Schedule
from fundopt.policies.tree.policy import Tree
from fundopt.policies.triggers.policy import Triggers
from fundopt.spec import chosen_by, is_list, list_of, number

MAX_POLICIES = 200

AnyRule = Spread | Amortise | Erisa | Section430 | Corridor | PayMinimum | Rule
AnyPolicy = Schedule | Ladder | Triggers | Tree | Fixed | AnyRule

LISTED = ("period", "blend", "point")
_policy = chosen_by("kind", *get_args(AnyPolicy))


def _each_setting(keys: Any) -> Iterator[Any]:
    """Give a policy's keys, or where they list periods, blends or points, a policy for each that is named after it."""
    key = next((key for key in LISTED if isinstance(keys, Mapping) and is_list(keys.get(key))), None)
    if key is None:
        yield keys
        return
    with under(key):
        values = list_of(number)(keys[key])
    yield from ({**keys, key: value, "name": f"{keys.get('name', keys.get('kind'))} {value:g}"} for value in values)


def policies_of(value: Any, context: Any) -> tuple[AnyPolicy, ...]:
    """Parse one `[[policy]]` section or a list of them."""

    def of_section(keys: Any) -> list[AnyPolicy]:
        return [_policy(setting, context) for setting in _each_setting(keys)]

    policies: list[AnyPolicy] = []
    for parsed in list_of(of_section)(value if is_list(value) else [value]):
        policies += parsed
    if len(policies) > MAX_POLICIES:
        raise InputError(f"has {len(policies):,} policies; the limit is {MAX_POLICIES}")
    return tuple(policies)
