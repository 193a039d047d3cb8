"""Scenarios that another generator wrote."""

import re
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PlainValidator

from fundopt.arrays import Array
from fundopt.errors import InputError, quoted
from fundopt.journal import warn
from fundopt.scenarios.assets import asset_names
from fundopt.scenarios.correlation import standardised
from fundopt.scenarios.generator import Economy, Generator
from fundopt.scenarios.plausible import require_rates, require_returns
from fundopt.scenarios.sample import BLOCK, CHECK, FIT, MAX_YEARS, random_stream
from fundopt.scenarios.source import Block, Drawn, Observed, Source, Wanted
from fundopt.scenarios.world import World
from fundopt.spec import decimal
from fundopt.tables.catalogue import VariableKeys
from fundopt.tables.headers import Headers, bare
from fundopt.tables.variables import Reader, Variable

_WEIGHT = re.compile(r"(scenario|path)?(weight|probability|prob)")
_DRIVER = re.compile(r"infl|^[cr]pi|wage|salar|earnings|yield|rates?\d*y?$|spot|deflator|discount|liabilit|curve")
_ASSET = re.compile(r"link|bond|gilt|equit|fund|return|highyield|corporate")


def _require_alike(first: Variable, other: Variable) -> None:
    """The same scenarios, and the same last year."""
    where, against = other.place(0, 0), first.place(0, 0)
    if len(other.values) != len(first.values):
        raise InputError(f"{where}: starts {len(other.values):,} scenarios, but {against} starts {len(first.values):,}")
    if first.scenarios and other.scenarios and (odd := set(first.scenarios) ^ set(other.scenarios)):
        raise InputError(f"{where}: starts other scenarios than {against}; only one of them has {min(odd)}")
    if None not in (first.last_year, other.last_year) and first.last_year != other.last_year:
        raise InputError(f"{where}: runs to year {other.last_year}, but {against} to year {first.last_year}")


def _without_opening(returns: list[Variable]) -> list[Variable]:
    """A first year in which no asset has any return is today."""
    if any(each.values.shape[1] == 1 or each.values[:, 0].any() for each in returns):
        return returns
    warn(f"{returns[0].place(0, 0)}: every return of the first year is 0, so it was taken as today, and left out")
    return [each.after_first_year() for each in returns]


def _today(variable: Variable, years: int) -> float | None:
    """A rate may have one year more than the returns: today's."""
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
    """Equally likely scenarios of yearly returns, and optionally of rates, inflation and wages.

    `assets` and `years` keep a part of them. The share `hold_out`, picked by `seed`, is kept back for the check.
    `check_returns = false` lets through returns that look like percentages, such as those below -100%.
    """

    generator: Literal["file"] = "file"
    hold_out: Annotated[float, PlainValidator(decimal(0, 1, "[)"))] = 0.25
    check_returns: Annotated[bool, Field(strict=True)] = True

    def _catalogue(self) -> tuple[Headers, list[Reader]]:
        name, readers = self.variables()
        if len(readers) == 1 and not readers[0][0]:
            if len(named := self.assets or ()) > 1:
                raise InputError(f"names {len(named)} assets, but {name} holds one variable", "assets")
            own = self.sheet if isinstance(self.sheet, str) else self.path.stem if self.path else "asset"
            readers = [(named[0] if named and not self.columns else own, readers[0][1])]
        for variable, read in readers:
            if _WEIGHT.fullmatch(bare(variable)) and (weights := read()) and np.ptp(weights.values):
                raise InputError(f"{weights.place(0, 0)}: gives unequal chances, but scenarios must be equally likely")
        return Headers(name, [variable for variable, _ in readers], "variable"), [read for _, read in readers]

    def _all_assets(self, names: Headers, readers: list[Reader]) -> tuple[str, ...]:
        found = []
        for j in names.other_columns():
            if _DRIVER.search(bare(name := names.headers[j])) and not _ASSET.search(bare(name)):
                advice = "list the assets with the key assets, or use it as the column of rates, inflation or wages"
                raise InputError(f'{names.name}: "{name}" does not look like an asset; {advice}')
            if _WEIGHT.fullmatch(bare(name)) or readers[j]() is None:
                warn(f'{names.name}: left out "{name}", which holds no returns')
            else:
                found.append(name)
        try:
            return asset_names(found)
        except InputError as error:
            raise InputError(f"{names.name}: among its assets, {error.cause}") from None

    def _read(self, wanted: Sequence[Wanted]) -> tuple[tuple[str, ...], list[Variable], list[Variable]]:
        names, readers = self._catalogue()
        stated = {each.key: each.column for each in wanted} | {f"columns.{k}": v for k, v in self.columns.items()}
        for key in (key for key, column in stated.items() if isinstance(column, int)):
            raise InputError(f"must be a name, one of {quoted(names.headers)}", key)
        others = [names.column(each.column, each.key, "give a fuller name") for each in wanted]
        assets = self.assets or (asset_names(list(self.columns)) if self.columns else self._all_assets(names, readers))
        variables = []
        for place in self.asset_places(names, assets) + others:
            if (variable := readers[place]()) is None:
                raise InputError(f'{names.name}: "{names.headers[place]}" holds no numbers')
            variables.append(variable)
            _require_alike(variables[0], variable)
        return assets, _without_opening(variables[: len(assets)]), variables[len(assets) :]

    def _values(self, wanted: Sequence[Wanted]) -> tuple[tuple[str, ...], Array, tuple[Observed, ...]]:
        assets, returns, others = self._read(wanted)
        years, observed = returns[0].values.shape[1], []
        for each in returns:
            if each.values.shape[1] != years:
                cause = f"starts {each.values.shape[1]} years, but {returns[0].place(0, 0)} starts {years}"
                raise InputError(f"{each.place(0, 0)}: {cause}")
            if self.check_returns:
                require_returns(each.values, each.place, "; if it is meant, give check_returns = false")
        for each in others:
            require_rates(each.values, each.place)
            observed.append(Observed.of(each.values[:, -years:], _today(each, years)))
        if (kept := self.years or years) > min(years, MAX_YEARS):
            raise InputError(f"the file has {years} years, and a study may have up to {MAX_YEARS}", "years")
        return assets, np.dstack([each.values[:, -years:][:, :kept] for each in returns + others]), tuple(observed)

    def source(self, wanted: Sequence[Wanted]) -> Source:
        assets, values, observed = self._values(wanted)
        # At random, since a file may be sorted by outcome.
        held = random_stream(self.seed, CHECK, 0).permutation(len(values)) < round(self.hold_out * len(values))
        if held.all():
            raise InputError(f"leaves none of the {len(values):,} scenarios to fit on", "hold_out")
        rows = {FIT: np.flatnonzero(~held), CHECK: np.flatnonzero(held)}
        mean = values.mean(axis=0)
        gaps = (values - mean).transpose(1, 0, 2)
        deviation, correlation = standardised(gaps.mT @ gaps / len(values))

        def draw(normals: Array, block: Block) -> Drawn:
            part = values[rows[block.stream][block.number * BLOCK :][:BLOCK]]
            return Drawn(part, lambda: (part - mean) / np.where(deviation, deviation, np.inf))

        counts = len(rows[FIT]), len(rows[CHECK])
        return Source(assets, values.shape[1], 0, draw, lambda: correlation, None, observed, counts=counts)

    def _economy(self, world: World) -> Economy:
        assert world.source.counts is not None
        fitted, held = world.source.counts
        return Economy(world, world.sample(FIT, fitted), world.sample(CHECK, held) if held else None)
