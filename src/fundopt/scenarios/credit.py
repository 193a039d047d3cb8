"""The spread of corporate bonds over the curve."""

from typing import Annotated, Self

from pydantic import PlainValidator, model_validator

from fundopt.errors import InputError
from fundopt.scenarios.drivers import CalibratedDriver, Driver, Persistence, Setting, first_known, reverting
from fundopt.scenarios.source import Wanted
from fundopt.spec import decimal
from fundopt.tables.source import ColumnKey
from fundopt.valuation.market import Credit

SERIES = "credit_spread"

_Spread = Annotated[float, PlainValidator(decimal(0, 0.1))]
_Small = Annotated[float, PlainValidator(decimal(0, 0.05))]


class CorporateSpread(Driver):
    """s[t] = mean + persistence (s[t-1] - mean) + volatility z[t], from `initial`, which is by default the mean.

    The corporate curve has s added to each one-year forward rate. Corporate bonds lose the share `loss` of their value
    each year to downgrade and default, and liabilities do not.
    """

    initial: _Spread | None = None
    mean: _Spread | None = None
    volatility: _Small | None = None
    persistence: Persistence | None = None
    loss: _Small = 0.0
    column: ColumnKey | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.column is None:
            self._require("mean", "volatility", "persistence")
        else:
            self._refuse_with_column("mean", "volatility", "persistence")
        return self

    def wanted(self, key: str) -> list[Wanted]:
        if self.column is None:
            return []
        return [Wanted(f"{key}.column", self.column, self.initial, self.units, is_level=True)]

    def build(self, setting: Setting) -> CalibratedDriver:
        if setting.rates is None:
            raise InputError("is a spread over a curve, so it needs scenarios.rates", setting.key)
        latest = setting.observed[0].latest if setting.observed else self.mean
        if self.initial is None and latest is None:
            raise InputError("this key is required, since nothing else gives today's spread", f"{setting.key}.initial")
        today, process = first_known(self.initial, latest), None
        if self.mean is not None and self.persistence is not None and self.volatility is not None:
            process = reverting(today, self.mean, self.persistence, self.volatility, setting.years)
        return CalibratedDriver(
            Credit(today, self.loss), {SERIES: today}, process, {"column": SERIES, "loss": self.loss}
        )
