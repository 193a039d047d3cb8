"""One factor for surprises in longevity. `valuation/factors.py` has what it does to the benefits."""

from typing import Annotated

from pydantic import PlainValidator

from fundopt.scenarios.drivers import CalibratedDriver, Driver, Setting, reverting
from fundopt.scenarios.source import Wanted
from fundopt.spec import decimal
from fundopt.tables.source import ColumnKey
from fundopt.valuation.market import Longevity


class LongevityWalk(Driver):
    """A random walk from 0 that scales later benefits, the more the further off they are.

    A yearly step of one standard deviation moves the opening liability by the share `volatility`.
    """

    volatility: Annotated[float, PlainValidator(decimal(0, 0.05))]
    column: ColumnKey | None = None

    def wanted(self, key: str) -> list[Wanted]:
        return [] if self.column is None else [Wanted(f"{key}.column", self.column, 0.0, self.units, is_level=True)]

    def build(self, setting: Setting) -> CalibratedDriver:
        process = reverting(0.0, 0.0, 1.0, self.volatility, setting.years) if self.column is None else None
        keys = {"column": setting.key, "volatility": self.volatility}
        return CalibratedDriver(Longevity(self.volatility), {setting.key: 0.0}, process, keys)
