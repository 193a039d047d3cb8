"""Scenarios that another generator wrote."""

import re
from collections.abc import Callable, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PlainValidator

from fundopt.arrays import Array
from fundopt.errors import InputError, quoted
from fundopt.run_log import warn
from fundopt.scenarios.assets import asset_names
from fundopt.scenarios.generator import Economy, Generator
from fundopt.scenarios.given import GivenColumn, given_source
from fundopt.scenarios.plausible import is_driver_name, require_rates, require_returns
from fundopt.scenarios.sample import CHECK, FIT, MAX_YEARS
from fundopt.scenarios.source import ColumnStatistics, DriverColumn, Source
from fundopt.scenarios.world import World
from fundopt.spec import decimal, list_of, non_negative
from fundopt.tables.headers import Headers, bare
from fundopt.tables.variables import Reader, Variable, VariableKeys
from fundopt.valuation.linked import LinkedFlows
from fundopt.valuation.market import Market

_WEIGHT = re.compile(r"(scenario|path)?(weight|probability|prob)")


def _require_alike(first: Variable, other: Variable) -> None:
    where, against = other.place(0, 0), first.place(0, 0)
    if len(other.values) != len(first.values):
        raise InputError(f"{where}: starts {len(other.values):,} scenarios, but {against} starts {len(first.values):,}")
    if first.scenarios and other.scenarios and (odd := set(first.scenarios) ^ set(other.scenarios)):
        raise InputError(f"{where}: starts other scenarios than {against}; only one of them has {min(odd)}")
    if None not in (first.last_year, other.last_year) and first.last_year != other.last_year:
        raise InputError(f"{where}: runs to year {other.last_year}, but {against} to year {first.last_year}")


def _without_opening(returns: list[Variable]) -> list[Variable]:
    """A first year that is the same in every scenario is today, if it is year 0 or has no returns."""
    first, years = returns[0], returns[0].values.shape[1]
    if any(each.values.shape[1] == 1 or np.ptp(each.values[:, 0]) for each in returns):
        return returns
    alike = f"{first.place(0, 0)}: the first year is the same in every scenario"
    varies = any(np.ptp(each.values, axis=0).any() for each in returns)
    if (varies and first.last_year == years - 1) or not any(each.values[0, 0] for each in returns):
        warn(f"{alike}, so it was taken as today, and left out")
        return [each.after_first_year() for each in returns]
    if varies:
        warn(f"{alike}, and was taken as year 1; if it is today, remove it")
    return returns


def _value_today(variable: Variable, years: int) -> float | None:
    values = variable.values
    if values.shape[1] not in (years, years + 1):
        raise InputError(f"{variable.place(0, 0)}: starts {values.shape[1]} years, but the returns have {years}")
    if values.shape[1] == years:
        return None
    if (other := np.abs(values[:, 0] - values[0, 0]) > 1e-12).any():
        cause = f"is today's value, so it must be {values[0, 0]:g} as in the first scenario"
        raise InputError(f"{variable.place(int(other.argmax()), 0)}: {cause}")
    return float(values[0, 0])


class ScenarioFile(Generator, VariableKeys):
    """Scenarios of yearly returns, and optionally of rates, inflation and wages.

    `assets` and `years` keep a part of them. The share `hold_out`, picked by `seed`, is kept back for the check.
    `probabilities` has one for each scenario, on any scale; without them, the scenarios are equally likely.
    `log_returns` says that the assets' values are ln(1 + return).
    An asset that is among the `funds` too is priced from the file's drivers, in place of its saved returns.
    `check_returns = false` lets through returns that look like percentages, such as those below -100%.
    """

    generator: Literal["file"] = "file"
    hold_out: Annotated[float, PlainValidator(decimal(0, 1, "[)"))] = 0.25
    probabilities: Annotated[tuple[float, ...], PlainValidator(list_of(non_negative))] | None = None
    log_returns: Annotated[bool, Field(strict=True)] = False
    check_returns: Annotated[bool, Field(strict=True)] = True

    def _catalogue(self, name: str, readers: list[tuple[str, Reader]]) -> tuple[Headers, list[Reader]]:
        if len(readers) == 1 and not readers[0][0]:
            if len(named := self.assets or ()) > 1:
                raise InputError(f"names {len(named)} assets, but {name} holds one variable", "assets")
            own = self.sheet if isinstance(self.sheet, str) else self.path.stem if self.path else "asset"
            readers = [(named[0] if named and not self.columns else own, readers[0][1])]
        for variable, read in readers:
            if _WEIGHT.fullmatch(bare(variable)) and (weights := read(1)) and np.ptp(weights.values):
                raise InputError(f"{weights.place(0, 0)}: gives unequal chances, but scenarios must be equally likely")
        return Headers(name, [variable for variable, _ in readers], "variable"), [read for _, read in readers]

    def _all_assets(self, names: Headers, readers: list[Reader]) -> tuple[str, ...]:
        found = []
        for j in names.other_columns():
            if is_driver_name(name := names.headers[j]):
                advice = "list the assets with the key assets, or use it as the column of rates, inflation or wages"
                raise InputError(f'{names.name}: "{name}" does not look like an asset; {advice}')
            if _WEIGHT.fullmatch(bare(name)) or (variable := readers[j](1)) is None:
                warn(f'{names.name}: left out "{name}", which holds no returns')
                continue
            found.append(name)
            is_persistent = ColumnStatistics.of(variable.values, None).persistence > 0.5
            if is_persistent and not re.search("cash|bill|money", bare(name)):
                warn(f'{names.name}: "{name}" was taken as an asset, but moves like a rate; the key assets settles it')
        try:
            return asset_names(found)
        except InputError as error:
            raise InputError(f"{names.name}: among its assets, {error.cause}") from None

    def _read(
        self, names: Headers, readers: list[Reader], wanted: Sequence[DriverColumn]
    ) -> tuple[tuple[str, ...], list[Variable], list[Variable]]:
        stated = {each.key: each.column for each in wanted} | {f"columns.{k}": v for k, v in self.columns.items()}
        for key in (key for key, column in stated.items() if isinstance(column, int)):
            raise InputError(f"must be a name, one of {quoted(names.headers)}", key)
        others = [names.column(each.column, each.key, "give a fuller name") for each in wanted]
        assets = self.assets or (asset_names(list(self.columns)) if self.columns else self._all_assets(names, readers))
        variables = []
        places = self.asset_places(names, assets, self.log_returns) + others
        for place, units in zip(places, [1.0] * len(assets) + [each.units for each in wanted], strict=True):
            if (variable := readers[place](units)) is None:
                raise InputError(f'{names.name}: "{names.headers[place]}" holds no numbers')
            variables.append(variable)
            _require_alike(variables[0], variable)
        returns = _without_opening(variables[: len(assets)])
        if self.log_returns:
            returns = [each._replace(values=np.expm1(each.values.clip(max=50))) for each in returns]
        return assets, returns, variables[len(assets) :]

    def _values(self, wanted: Sequence[DriverColumn]) -> tuple[tuple[str, ...], Array, tuple[GivenColumn, ...]]:
        with self.variables(self.assets or ()) as (name, readers):
            assets, returns, others = self._read(*self._catalogue(name, readers), wanted)
        years, observed = returns[0].values.shape[1], []
        for each in returns:
            if each.values.shape[1] != years:
                cause = f"starts {each.values.shape[1]} years, but {returns[0].place(0, 0)} starts {years}"
                raise InputError(f"{each.place(0, 0)}: {cause}")
            if self.check_returns:
                require_returns(each.values, each.place, "; if it is meant, give check_returns = false")
        for each in others:
            require_rates(each.values, each.place)
            observed.append(GivenColumn(each.values[:, -years:], _value_today(each, years)))
        if (kept := self.years or years) > min(years, MAX_YEARS):
            raise InputError(f"the file has {years} years, and a study may have up to {MAX_YEARS}", "years")
        return assets, np.dstack([each.values[:, -years:][:, :kept] for each in returns + others]), tuple(observed)

    def source(self, wanted: Sequence[DriverColumn]) -> Source:
        assets, values, columns = self._values(wanted)
        simulates = any(len(driver.wanted(key)) < len(driver.shocks(key)) for key, driver in self.drivers.items())
        return given_source(
            assets,
            values,
            None if self.probabilities is None else np.array(self.probabilities),
            hold_out=self.hold_out,
            seed=self.seed,
            columns=columns,
            funds=self.funds,
            draws_more=simulates or self._has_own_draws,
        )

    def economy(self, plan: Callable[[Market], LinkedFlows] | None = None) -> Economy:
        saved = (self.assets or ()) if plan is None else ()  # with no plan to price it on, a matching fund keeps these
        priced = {name: fund for name, fund in self.funds.items() if fund.kind != "matching" or name not in saved}
        return Generator.economy(self.model_copy(update={"funds": priced}), plan)

    def samples_of(self, world: World) -> Economy:
        assert world.source.counts is not None
        fitted, held = world.source.counts
        return Economy(world, world.sample(FIT, fitted), world.sample(CHECK, held) if held else None)
