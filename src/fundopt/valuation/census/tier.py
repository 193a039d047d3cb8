"""A tier, as a study states it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import ValidationInfo

from fundopt.errors import InputError, under
from fundopt.spec import context_of, in_context
from fundopt.valuation.census.assumptions import StatedAssumptions
from fundopt.valuation.census.benefit import Benefit
from fundopt.valuation.increases import Increases


def _indexation(value: Any, context: Any) -> Increases | Literal[False]:
    return False if value is False else Increases.parse(value, context)


class Tier(StatedAssumptions, Benefit):
    """A whole benefit, and those assumptions that differ from the plan's.

    The plan's other assumptions are not copied here, so a change to them reaches the tier.
    With `indexation = false`, its pensions have their stated increases whatever the plan's indexation.
    """

    indexation: Annotated[Increases | Literal[False], in_context(_indexation)] | None = None


def stated_tiers(value: Any, info: ValidationInfo) -> dict[str, Tier]:
    """Parse the tiers. A table of keys changes the plan's benefit, and a `Benefit` stands as it is."""
    plan = info.data.get("benefit")
    if not isinstance(value, Mapping) or plan is None:
        raise InputError("must be a table of tiers, beside the plan's benefit")
    tiers = {}
    for name, keys in value.items():
        own = keys
        if isinstance(keys, Mapping):
            own = _given(plan) | dict(keys)
        elif isinstance(keys, Benefit):
            own = _given(keys)
        with under(name):
            tiers[name] = Tier.parse(own, context_of(info))
    return tiers


def _given(benefit: Benefit) -> dict[str, Any]:
    return {key: getattr(benefit, key) for key in benefit.model_fields_set}
