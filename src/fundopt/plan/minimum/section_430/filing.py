"""Checks that the figures of a Schedule SB agree with each other and with the study. Messages name its lines."""

from typing import Any

from pydantic import PlainValidator

from fundopt.errors import InputError, full_key
from fundopt.plan.minimum.section_430.balances import Balances
from fundopt.run_log import warn
from fundopt.spec import number

AVERAGING_CORRIDOR = 0.1  # of the market value, on either side of it

_ROUNDING = 2e-4  # of a sum that was typed to four figures
_WARNED, _REFUSED = 0.01, 0.05  # gaps between the filed funding target and the value of the cash flows
_LEAST_VESTED = 0.5  # a lower share is more often a slip than meant


def filed_amount(line: str) -> PlainValidator:
    """Give a check for the sum of money on a line of Schedule SB."""

    def check(value: Any) -> float:
        amount = number(value)
        if amount < 0:
            raise InputError(f"must not be negative, but is {amount:,.12g}; it is on Schedule SB line {line}")
        return amount

    return PlainValidator(check)


def require_lawful_assets(actuarial: float, market: float, balances: Balances) -> None:
    """Refuse actuarial assets that are too far from the market value, and balances that exceed them."""
    if abs(actuarial - market) > (AVERAGING_CORRIDOR + _ROUNDING) * market:
        raise InputError(
            f"are {actuarial:,.12g} (Schedule SB line 2b), but must be from 90% to 110% of plan.assets, "
            f"which are {market:,.12g} (line 2a)",
            "actuarial_assets",
        )
    if balances.total > actuarial:
        key = "carryover_balance" if balances.carryover > balances.prefunding else "prefunding_balance"
        cause = f"the balances add up to {balances.total:,.12g} (Schedule SB line 13), which is more than the assets"
        raise InputError(f"{cause} of {actuarial:,.12g} (line 2b); are they in the same units?", key)


def scale_to_target(filed: float | None, from_flows: float) -> float:
    """Give what scales the accrued cash flows to the funding target that was filed, or refuse a large gap."""
    if filed is None:
        return 1.0
    if not filed:
        raise InputError("is 0 (Schedule SB line 3d); leave it out for a plan with nothing accrued", "funding_target")
    gap = from_flows / filed - 1
    if abs(gap) > _WARNED:
        found = (
            f"is {filed:,.12g} (Schedule SB line 3d), but the cash flows (line 26b) are worth {from_flows:,.0f} at the "
            f"segment rates (line 21a), which is {abs(gap):.1%} {'more' if gap > 0 else 'less'}"
        )
        advice = 'check liabilities.timing, which is "middle" for a filed projection, and the units of the cash flows'
        if abs(gap) > _REFUSED:
            raise InputError(f"{found}; {advice}", "funding_target")
        warn(f"{full_key('funding_target')} {found}, so they were scaled to it; {advice}")
    return filed / from_flows


def vested_share(vested_target: float | None, funding_target: float) -> float:
    """Give the share of the funding target that is vested, which is by default all of it."""
    if vested_target is None:
        return 1.0
    found = f"is {vested_target:,.12g} (Schedule SB line 3d, column 2)"
    if vested_target > (1 + _ROUNDING) * funding_target:
        cause = f"{found}, which is more than the whole funding target of {funding_target:,.0f} (column 3)"
        raise InputError(cause, "vested_target")
    if vested_target < _LEAST_VESTED * funding_target:
        warn(f"{full_key('vested_target')} {found}, which is under half of the funding target of {funding_target:,.0f}")
    return vested_target / funding_target if funding_target else 1.0
