"""The `[liabilities]` section of a study: cash flows, or a census."""

from collections.abc import Mapping
from typing import Annotated, Any

from fundopt.errors import InputError
from fundopt.spec import in_context
from fundopt.valuation.cash_flows import CashFlows
from fundopt.valuation.census.census import Census


def _liabilities(keys: Any, context: Any) -> CashFlows | Census:
    if isinstance(keys, CashFlows | Census):
        return keys
    if isinstance(keys, Mapping) and {"census", "cash_flows"} <= keys.keys():
        raise InputError("give census or cash_flows, not both")
    is_census = (
        isinstance(keys, Mapping) and "cash_flows" not in keys and keys.keys() & {"census", "benefit", "mortality"}
    )
    return (Census if is_census else CashFlows).parse(keys, context)


StatedLiabilities = Annotated[CashFlows | Census, in_context(_liabilities)]
