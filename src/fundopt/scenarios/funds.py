"""Assets whose returns follow from the rest of a scenario: bond funds, and fixed mixes."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.scenarios.assets import Mix, asset_names, mix_weights
from fundopt.spec import Spec, decimal
from fundopt.valuation.market import Market, Outlook, State
from fundopt.valuation.revaluation import LinkedFlows


class Fund(Spec):
    """Each is bought at the start of a year and sold at its end.

    A `bond` is a zero-coupon bond with the term `duration`, and `cash` is one of a year. A `linked` bond also
    pays inflation. `matching` holds the plan's own net cash flows, and a `mix` the `weights` of other assets.
    """

    kind: Literal["cash", "bond", "linked", "matching", "mix"]
    duration: Annotated[float, PlainValidator(decimal(1, 100))] | None = None
    weights: Mix | None = None

    @model_validator(mode="after")
    def _own_keys(self) -> Self:
        for key, needed in (("duration", self.kind in ("bond", "linked")), ("weights", self.kind == "mix")):
            if needed == (getattr(self, key) is None):
                raise InputError("this key is required" if needed else f"a {self.kind} fund has no {key}", key)
        return self


def _log_indexed(outlook: Outlook, latest: Array, term: float) -> Array:
    """The logarithm of the expected rise in prices over `term`."""
    shares = np.minimum(term - np.arange(np.ceil(term)), 1)
    rises = (share * np.log1p(outlook.expected(latest, ahead)) for ahead, share in enumerate(shares, start=1))
    return sum(rises, np.zeros_like(latest))


def _bond_returns(fund: Fund, market: Market, state: State) -> Array:
    assert market.rates is not None
    assert state.rates is not None
    term, shape = fund.duration or 1.0, state.rates.shape[:2]
    prices = market.rates.log_price(state.rates.reshape(-1, state.rates.shape[2]), np.array([term, term - 1]))
    if fund.kind == "linked" and market.inflation and state.inflation is not None:
        latest = state.inflation.ravel()
        prices[0] += _log_indexed(market.inflation, latest, term)
        prices[1] += _log_indexed(market.inflation, latest, term - 1) + np.log1p(latest)
    bought, sold = prices.reshape(2, *shape)
    return np.expm1(sold[:, 1:] - bought[:, :-1])


class Funds:
    """The funds come after the generator's assets. A mix may hold any asset before it."""

    def __init__(self, funds: Mapping[str, Fund], assets: Sequence[str], market: Market, has_plan: bool) -> None:
        self._funds, self._market = list(funds.values()), market
        with under("funds"):
            self.assets = asset_names([*assets, *funds])
        self.mixes: dict[int, Array] = {}
        for place, (name, fund) in enumerate(funds.items(), start=len(assets)):
            with under(f"funds.{name}"):
                if fund.weights:
                    self.mixes[place] = mix_weights(fund.weights, self.assets[:place], "weights")
                elif market.rates is None:
                    raise InputError("is priced from a curve, so it needs scenarios.rates")
                if fund.kind == "linked" and market.inflation is None:
                    raise InputError("pays inflation, so it needs scenarios.inflation")
                if fund.kind == "matching" and not has_plan:
                    raise InputError("holds a plan's cash flows, so it needs a study with [liabilities]")

    def added(self, returns: Array, state: State, flows: LinkedFlows | None) -> Array:
        if not self._funds:
            return returns
        own = returns.shape[2]
        returns = np.concatenate([returns, np.empty((*returns.shape[:2], len(self._funds)))], axis=2)
        for place, fund in enumerate(self._funds, start=own):
            if fund.kind == "mix":
                returns[:, :, place] = returns[:, :, :place] @ self.mixes[place]
            elif fund.kind == "matching" and flows:
                returns[:, :, place] = flows.hedge_returns(state)
            else:
                returns[:, :, place] = _bond_returns(fund, self._market, state)
        return returns
