"""The `[hedge]` section of a study, and the terms that it sets for the step in `hedging.py`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from fundopt.arrays import Array, Values
from fundopt.errors import InputError, quoted, suggestion, under
from fundopt.run_log import warn
from fundopt.scenarios.assets import asset_number, by_asset, is_cash
from fundopt.scenarios.funds import Fund
from fundopt.spec import Spec, decimal, list_of, share, text
from fundopt.valuation.bases import BasisName, basis_number
from fundopt.valuation.linked import Bonds, Collateral, Hedged, LinkedFlows

RISKS = ("rates", "inflation")
COLUMNS = ("hedge_rates", "hedge_inflation")  # of the results, for each of those

_NOT_INDEXED = (
    "no benefit follows the scenarios' inflation; if some do, add indexation = { assumed = 0.025 } to [liabilities], "
    "with the increases that the cash flows assume, and otherwise write inflation = 0"
)
_DEAR = 0.01  # a higher cost is more often a percentage than meant
_EXAMPLE_TERM = 10  # years, of the bond whose haircut a message gives

_hedge_ratio = decimal(0, 2)
HedgeRatio = Annotated[float, PlainValidator(_hedge_ratio)]


class HedgeRange(Spec):
    """The least and the most of the liability that a policy may hedge."""

    min: HedgeRatio = 0.0
    max: HedgeRatio = 1.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min > self.max:
            raise InputError(f"is above max, which is {self.max:g}", "min")
        return self


def _range(value: Any) -> HedgeRange:
    """Parse a range, or one number that every policy must hedge."""
    if isinstance(value, Mapping | HedgeRange):
        return HedgeRange.parse(value)
    ratio = _hedge_ratio(value)
    return HedgeRange(min=ratio, max=ratio)


def _collateral(value: Any) -> tuple[str, ...]:
    return (text(value),) if isinstance(value, str) else tuple(dict.fromkeys(list_of(text)(value)))


class HedgeRatios(Spec):
    """The shares of the liability that a rule hedges. One that is left out is tuned."""

    rates: HedgeRatio | None = None
    inflation: HedgeRatio | None = None

    def choice(self, hedging: "Hedging") -> "HedgeChoice":
        """Give what is left to tune, or refuse a hedge that the study does not allow."""
        least, most = hedging.least.copy(), hedging.most.copy()
        for place, risk in enumerate(RISKS):
            stated = getattr(self, risk)
            if stated is None:
                continue
            if risk == "inflation" and stated and not hedging.indexed:
                raise InputError(f"is {stated:g}, but {_NOT_INDEXED}", "hedge.inflation")
            if least[place] <= stated <= most[place]:
                least[place] = most[place] = stated
            else:
                allowed = f"from {least[place]:g} to {most[place]:g}"
                raise InputError(f"is {stated:g}, but the study's hedge.{risk} allows {allowed}", f"hedge.{risk}")
        return HedgeChoice.between(least, most)


class Hedging(NamedTuple):
    """The hedges of a study. The arrays by risk follow `RISKS`."""

    least: Values  # (risks,)
    most: Values
    collateral: Values  # picks each asset that counts, (collateral, assets); None if there is no test
    cost: Values  # each year, as a share of the amount of each swap
    indexed: bool  # whether any benefit follows inflation; if not, that hedge is 0


class HedgeChoice(NamedTuple):
    """The hedges as a function of some decisions, each from 0 to 1. A hedge with no room has no decision."""

    least: Values  # (risks,)
    room: Values  # (decisions, risks)

    @classmethod
    def between(cls, least: Array, most: Array) -> Self:
        """Give the choice among all hedges in these ranges."""
        return cls(least, np.diag(most - least)[most > least])

    def ratios(self, decisions: Values) -> Values:
        """Give the hedges, where the decisions are the last axis."""
        return self.least + decisions @ self.room

    def nearest(self, ratios: Array) -> Array:
        """Give the decisions that come nearest to some hedges."""
        return ((ratios - self.least) @ np.linalg.pinv(self.room)).clip(0, 1)


def _nothing_to_hedge(flows: LinkedFlows) -> InputError:
    """Give the refusal of swaps on rates that would be sized, by default, on a liability which no rate moves."""
    moving = [name for name, basis in flows.bases.items() if basis.discounting.spread is not None]
    cure = f'add basis = "{moving[0]}" to [hedge]' if moving else 'write discount_rate = "scenarios" in [liabilities]'
    return InputError(
        "the study's own liability has a discount rate that no scenario moves, so a swap on rates would only add "
        f"risk; {cure}. Or add rates = 0 to [hedge] for no such swap, or rates = {{ max = 1 }} to allow one even so",
        "hedge.basis",
    )


class Hedge(Spec):
    """Swaps on a share of the liability on `basis`, within the ranges `rates` and `inflation`.

    The `collateral` assets must cover the swaps' loss if all rates rose at once by `buffer`, at their own value after
    that rise. A fund's is worked out, and `haircut` has the share that any other asset loses. `cost` is a yearly share
    of the amount of each swap.
    """

    rates: Annotated[HedgeRange, PlainValidator(_range)] = HedgeRange()
    inflation: Annotated[HedgeRange, PlainValidator(_range)] = HedgeRange()
    basis: BasisName | None = None
    collateral: Annotated[tuple[str, ...], PlainValidator(_collateral)] | None = None
    buffer: Annotated[float, PlainValidator(decimal(0, 0.1, "(]"))] = 0.025
    cost: Annotated[float, PlainValidator(decimal(0, 0.05))] = 0.0
    haircut: Annotated[dict[str, float], PlainValidator(by_asset(share))] | None = None

    @model_validator(mode="after")
    def _test_has_collateral(self) -> Self:
        if self.collateral is None and "buffer" in self.model_fields_set:
            raise InputError("has no effect without collateral", "buffer")
        if self.collateral is None and self.haircut:
            raise InputError("has no effect without collateral", "haircut")
        return self

    def _parts(self, name: str, funds: Mapping[str, Fund]) -> dict[str, float]:
        """Give the weights of what an asset holds. A mix is broken up, unless it has a haircut of its own."""
        parts = {name: 1.0}
        for mix, fund in reversed(list(funds.items())):  # a mix holds only what comes before it
            if fund.weights and mix in parts and mix not in (self.haircut or {}):
                held = parts.pop(mix)
                for part, weight in fund.weights.items():
                    parts[part] = parts.get(part, 0.0) + held * weight
        return parts

    def _valued(self, name: str, funds: Mapping[str, Fund]) -> Collateral:
        """Say how a collateral asset is valued after the rise. Cash keeps its value, as the floating leg does."""
        haircuts, stated, bonds = self.haircut or {}, 0.0, []
        for part, weight in self._parts(name, funds).items():
            if part in haircuts:
                stated += weight * haircuts[part]
            elif part in funds and funds[part].kind != "cash":
                bonds.append(Bonds(weight, funds[part].duration, funds[part].spread))
        return Collateral(stated, tuple(bonds))

    def _require_haircuts(self, funds: Mapping[str, Fund]) -> None:
        """Refuse collateral whose loss in the rise is not known, and a haircut on what is no collateral."""
        haircuts = self.haircut or {}
        parts = list(dict.fromkeys(part for name in self.collateral or () for part in self._parts(name, funds)))
        for name in haircuts:
            if name not in parts:
                raise InputError(f'"{name}" is not collateral; {suggestion(name, parts)}', "haircut")
        unknown = [name for name in parts if name not in haircuts and name not in funds]
        if unknown:
            of_bonds = round(1 - (1 + self.buffer) ** -_EXAMPLE_TERM, 2)
            example = haircuts | {name: 0.0 if is_cash(name) else of_bonds for name in unknown}
            line = ", ".join(f'"{name}" = {haircut:g}' for name, haircut in example.items())
            raise InputError(
                f"this key is required, since no curve says what {quoted(unknown)} would lose if rates rose by "
                f"{self.buffer:.2%}; add haircut = {{ {line} }} to [hedge], with the share that each would lose. "
                f"{of_bonds:g} suits bonds with a duration of {_EXAMPLE_TERM}, and cash takes 0",
                "haircut",
            )

    def on(self, flows: LinkedFlows, funds: Mapping[str, Fund]) -> LinkedFlows:
        """Give the flows with these swaps on them, or refuse an economy that cannot price any."""
        if flows.market.rates is None:
            raise InputError("is priced from a curve, so it needs scenarios.rates", "hedge")
        basis = basis_number(self.basis, list(flows.bases), "hedge.basis")
        if flows.spread is None and self.basis is None and "rates" not in self.model_fields_set:
            raise _nothing_to_hedge(flows)
        collateral = tuple(self._valued(name, funds) for name in self.collateral or ())
        return replace(flows, hedged=Hedged(basis, self.buffer if collateral else None, collateral))

    def terms(self, assets: Sequence[str], funds: Mapping[str, Fund], indexed: bool) -> Hedging:
        """Lay the keys out over the assets. `indexed` says whether any benefit follows inflation."""
        with under("hedge"):
            for name in COLUMNS:
                if name in assets:
                    raise InputError(f'has the column "{name}" in the results, so no asset may have that name')
            collateral = None
            if self.collateral:
                places = [asset_number(name, assets, "collateral") for name in self.collateral]
                collateral = np.eye(len(assets))[places]
                self._require_haircuts(funds)
        if self.cost > _DEAR:
            warn(f"hedge.cost is {self.cost:.1%} of the amount hedged each year; write 0.001 for 0.1%")
        inflation = self.inflation
        if not indexed:
            if inflation.min:
                raise InputError(f"asks for at least {inflation.min:g}, but {_NOT_INDEXED}", "hedge.inflation")
            inflation = HedgeRange(max=0)
        return Hedging(
            least=np.array([self.rates.min, inflation.min]),
            most=np.array([self.rates.max, inflation.max]),
            collateral=collateral,
            cost=self.cost,
            indexed=indexed,
        )
