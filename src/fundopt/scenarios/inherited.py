"""Keys that were written for one list of assets, carried over to another."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from fundopt.errors import InputError
from fundopt.scenarios.assets import asset_names
from fundopt.scenarios.assumptions import asset_rows, correlation_rows, is_table
from fundopt.spec import Spec, number
from fundopt.valuation.market import Market


def for_assets(keys: Mapping[str, Any], assets: Any) -> dict[str, Any]:
    """Values by position get their assets' names, so that none passes to another asset. Those of no asset go."""
    kept = dict(keys)
    try:
        before, after = asset_names(keys.get("assets")), asset_names(assets)
    except InputError:  # there is nothing to carry over, or parsing will say what is wrong
        return kept

    def named(values: Any) -> dict[str, Any]:
        return {name: value for name, value in zip(before, values, strict=True) if name in after}

    def without_dropped(values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in values.items() if name in after or name not in before}

    def has_lost_a_part(name: str, fund: Any) -> bool:
        """A mix that a set has saved then keeps its saved returns."""
        weights = dict(fund).get("weights") if isinstance(fund, Spec | Mapping) else None
        return name in before and isinstance(weights, Mapping) and without_dropped(weights) != weights

    for key, value in keys.items():
        try:
            if key in ("mean", "geometric_mean", "volatility") and value is not None:
                kept[key] = [named(row) for row in asset_rows(value, before, number)]
            elif key == "correlation" and not isinstance(value, Real | None) and not is_table(value):
                kept[key] = named([named(row) for row in correlation_rows(value, before)])
        except InputError as error:
            raise error.under(key) from None
        driver = dict(value) if key in Market._fields and isinstance(value, Spec | Mapping) else {}
        if isinstance(driver.get("correlation"), Mapping):
            kept[key] = driver | {"correlation": without_dropped(driver["correlation"])}
        elif key == "columns" and isinstance(value, Mapping):
            kept[key] = without_dropped(value)
        elif key == "funds" and isinstance(value, Mapping):
            kept[key] = {name: fund for name, fund in without_dropped(value).items() if not has_lost_a_part(name, fund)}
    return kept
