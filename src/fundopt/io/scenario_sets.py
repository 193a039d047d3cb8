"""A set of scenarios to arrays by scenario and year.

Its variables may be in one table, on a sheet each, in a file each, or in NumPy arrays.
"""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, PlainValidator

from fundopt.arrays import Array
from fundopt.errors import InputError, in_file, quoted, under
from fundopt.io.cells import label_of
from fundopt.io.headers import Column, Headers, bare
from fundopt.io.plausible import is_driver_name, persistence, require_plausible
from fundopt.io.series import Series, SeriesKeys, Wanted, places_of, quantity_of, wanted_assets
from fundopt.io.source import TableKeys, TableSource
from fundopt.io.units import Quantity
from fundopt.io.variables import LayoutKeys, NamedReader, Readers, Variable, probabilities_in
from fundopt.io.workbook import is_npz, opened_zip
from fundopt.run_log import notify, read_input, warn
from fundopt.spec import in_context, is_list, path_from, text

Arrays = Mapping[str, NDArray[Any]]

_WHOLE_SHEET: dict[str, Any] = {"header_row": None, "last_row": None, "transpose": False, "where": {}}
_PROBABILITY = r"(scenario|scen|path)?(prob(ability|abilities|s)?(weights?)?|weight(s|ing)?|wts?|likelihood)"


class ScenarioSet(NamedTuple):
    assets: tuple[str, ...]
    values: Array  # of the assets and then of the drivers, (scenarios, years, series)
    today: list[float | None]  # each driver's value, if the set has it
    probabilities: Array | None  # on any scale


def _from_npz(content: bytes) -> Arrays:
    """Arrays of Python objects are refused, since loading one can run code."""
    try:
        opened_zip(content)
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            return {name: np.asarray(archive[name]) for name in archive}
    except (ValueError, MemoryError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"cannot be read as arrays of numbers or text: {error}") from None


def _array(
    name: str, values: NDArray[Any], scale: float, says_years: bool, quantity: Quantity, units: float
) -> Variable:
    if values.dtype.kind not in "fiu" or not values.size:
        raise InputError(f"{name}: holds no numbers")
    if not (finite := np.isfinite(values)).all():
        raise InputError(f"{name}, at {np.argwhere(~finite)[0].tolist()}: is not a finite number")
    scale = scale * units if quantity == "rate" else 1.0

    def place(scenario: int, step: int) -> str:
        return f"{name}, at [{scenario}, {step}]"

    return Variable(values.astype(float) * scale, scale, place, says_years=says_years)


def _unmasked(values: Any) -> NDArray[Any]:
    return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else np.array(values)


def _data(value: Any) -> pd.DataFrame | Arrays:
    if isinstance(value, pd.DataFrame):
        return value.copy()
    try:
        return {text(name): _unmasked(values) for name, values in value.items()}
    except (AttributeError, ValueError):
        raise InputError("must be a DataFrame, or an array of (scenarios, years) for each name") from None


def _files(value: Any, context: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError('must give a file for each variable, such as { equity = "equity.csv" }')
    paths = {}
    for name, path in value.items():
        with under(str(name)):
            paths[str(name)] = path.copy() if isinstance(path, pd.DataFrame) else path_from(path, context)
    return paths


def _probabilities(value: Any) -> str | Array | pd.Series | Literal[False]:
    if not is_list(value):
        return False if value is False else text(value)
    if np.ndim(value) != 1 or np.asarray(value).dtype.kind not in "fiu":
        raise InputError("must be a list with a number for each scenario, or the name of a column or an array")
    return value.astype(float) if isinstance(value, pd.Series) else np.array(value, float)


def _in_file_order(listed: Array | pd.Series, first: Variable) -> Array:
    """A Series goes by its index, unless that only counts its rows and the scenarios have other labels."""
    if not isinstance(listed, pd.Series):
        return listed
    by_label = listed.rename(index=label_of)
    if first.scenarios and first.order is not None and sorted(by_label.index) == sorted(first.scenarios):
        return by_label[list(first.scenarios)].to_numpy()[first.order]
    if not listed.index.is_monotonic_increasing or (first.scenarios and not isinstance(listed.index, pd.RangeIndex)):
        raise InputError("has an index that is not the scenarios' labels; give a list in their order", "probabilities")
    return listed.to_numpy()


def _require_alike(first: Variable, other: Variable) -> None:
    where, against = other.place(0, 0), first.place(0, 0)
    if len(other.values) != len(first.values):
        raise InputError(f"{where}: starts {len(other.values):,} scenarios, but {against} starts {len(first.values):,}")
    if first.scenarios and other.scenarios and first.scenarios != other.scenarios:
        odd = min(set(first.scenarios) ^ set(other.scenarios))
        raise InputError(f"{where}: starts other scenarios than {against}; only one of them has {odd}")


def _opens_today(returns: Sequence[Series], last_step: int | None) -> bool:
    """A first step that is the same in every scenario is today, if it is step 0 or has no returns."""
    if any(each.values.shape[1] == 1 or np.ptp(each.values[:, 0]) for each in returns) or not returns:
        return False
    alike = f"{returns[0].place(0, 0)}: the first year is the same in every scenario"
    varies = any(np.ptp(each.values, axis=0).any() for each in returns)
    if (varies and last_step == len(returns[0].years) - 1) or not any(each.values[0, 0] for each in returns):
        warn(f"{alike}, so it was taken as today, and left out")
        return True
    if varies:
        warn(f"{alike}, and was taken as year 1; if it is today, remove it")
    return False


def _without_today(series: Series) -> Series:
    """Today's value is the first step, and must be the same in every scenario."""
    today, place = series.values[:, 0], series.place
    if (other := np.abs(today - today[0]) > 1e-12).any():
        cause = f"is today's value, so it must be {today[0]:g} as in the first scenario"
        raise InputError(f"{place(int(other.argmax()), 0)}: {cause}")
    return series._replace(values=series.values[:, 1:], place=lambda scenario, step: place(scenario, step + 1))


class ScenarioSetKeys(TableKeys, LayoutKeys, SeriesKeys):
    """`files` gives a file for each variable, in place of `path`. `data` may be an array for each, by name.

    `probabilities` names the column, sheet or array that holds each scenario's, or lists them in the file's order.
    `false` says that the scenarios are equally likely.
    """

    data: Annotated[pd.DataFrame | Arrays, PlainValidator(_data)] | None = None  # type: ignore[assignment]
    files: Annotated[dict[str, Any], in_context(_files)] = Field(default_factory=dict)
    probabilities: Annotated[str | Array | pd.Series | Literal[False], PlainValidator(_probabilities)] | None = None

    def _source(self, **changes: Any) -> TableSource:
        keys = {key: value for key in TableKeys.model_fields if (value := getattr(self, key)) is not None}
        by_variable = {"units": 1} if isinstance(self.units, dict) else {}
        return TableSource.parse(keys | by_variable | changes)

    def _alone(self, name: str, advice: str, quantity: Quantity, units: float, **changes: Any) -> Variable | None:
        try:
            with self._source(**changes).read("matrix") as table:
                if self._is_probability(name):
                    return probabilities_in(table)
                readers = self.variables_in(table, (), self._is_probability)
                if any(self._is_probability(variable) for variable, _ in readers):
                    cure = 'move them to a sheet or file of their own, called "probabilities"'
                    raise InputError(f"{table.name}: has a column of probabilities; {cure}", "probabilities")
                if len(readers) != 1:
                    raise InputError(f"{table.name}: holds {len(readers)} variables, not one")
                return readers[0].read(quantity, units)
        except InputError as error:
            raise InputError(error.cause + ("" if error.key else advice), error.key) from None

    def _of_arrays(self, name: str, arrays: Arrays, assets: Sequence[str]) -> Readers:
        """One of (scenarios, years, assets) is several variables, which the array `assets` or the study names."""
        found: dict[str, NDArray[Any]] = {}
        for key, values in arrays.items():
            values = values.swapaxes(0, 1) if values.ndim > 1 and (self.rows == "years" or self.transpose) else values
            names = arrays.get("assets", np.array(assets))
            if values.ndim == 3 and names.shape != values.shape[2:]:
                needs = f'an array "assets" of {values.shape[2]} names, or as many under the key assets'
                raise InputError(f'{name}: "{key}" has the shape {values.shape}, so it needs {needs}')
            if values.ndim == 3:
                found |= dict(zip(names.astype(str).tolist(), np.moveaxis(values, 2, 0), strict=True))
            elif values.ndim == 2 or (values.ndim == 1 and self._is_probability(key)):
                found[key] = values.reshape(len(values), -1)
            elif key != "assets":
                notify(f'{name}: left out the array "{key}", whose shape is {values.shape}')
        scale = self.units if isinstance(self.units, float) else 1.0
        # A set that this package wrote has "assets". Returns that average under 1% may still be a vendor's months.
        says_years = "assets" in arrays and any(
            each.dtype.kind == "f" and each.mean() > 0.01 for each in found.values()
        )
        return [
            NamedReader(key, partial(_array, f'{name}, array "{key}"', each, scale, says_years))
            for key, each in found.items()
        ]

    def _apart(self, assets: Sequence[str]) -> tuple[str, Readers]:
        """The variables, unless they are all in one table."""
        if self.files:
            keys = {name: {"path" if isinstance(each, Path) else "data": each} for name, each in self.files.items()}
            return "files", [NamedReader(name, partial(self._alone, name, "", **each)) for name, each in keys.items()]
        if isinstance(self.data, Mapping):
            return "data", self._of_arrays("data", self.data, assets)
        name = str(self.path)
        if self.path is not None and is_npz(content := read_input(self.path)):
            with in_file(name):
                arrays = _from_npz(content)
            return name, self._of_arrays(name, arrays, assets)
        hidden = self._source().sheets()
        sheets = list(hidden)
        if assets and not any(map(Headers(name, sheets).matches, assets)):
            sheets = [sheet for sheet in sheets if not hidden[sheet]] or sheets  # one table, beside hidden workings
        advice = "; each sheet was taken as a variable, and the key sheet would choose one table"
        if len(sheets) <= 1:
            return name, []
        return name, [NamedReader(sheet, partial(self._alone, sheet, advice, sheet=sheet)) for sheet in sheets]

    @contextmanager
    def _variables(self, assets: Sequence[str]) -> Iterator[tuple[str, Readers]]:
        """Lend the set's name in messages, and its variables. Those that the block does not read are then named."""
        if sum(each is not None for each in (self.path, self.data, self.files or None)) != 1:
            raise InputError("give one of path, files and data", "path")
        name, readers = self._apart(assets)
        if readers or isinstance(self.data, Mapping):
            cached = [(variable, cache(reader)) for variable, reader in readers]
            yield name, [NamedReader(variable, reader) for variable, reader in cached]
            if unused := [variable for variable, reader in cached if not reader.cache_info().currsize]:
                notify(f"{name}: left out {quoted(unused)}, which the study does not use as series")
            return
        numbered = len(assets) > 1 and any(asset.isdecimal() for asset in assets)  # their header looks like data
        with self._source().read("matrix", names=assets if numbered else ()) as table:
            readers = self.variables_in(table, assets, self._is_probability)
            for sheet in filter(self._is_probability, table.grid.other_sheets):
                readers.append(NamedReader(sheet, partial(self._alone, sheet, "", sheet=sheet, **_WHOLE_SHEET)))
            yield table.name, [NamedReader(variable, cache(reader)) for variable, reader in readers]

    def _is_probability(self, name: str) -> bool:
        if isinstance(self.probabilities, str):
            return bare(name) == bare(self.probabilities)
        return re.fullmatch(_PROBABILITY, bare(name)) is not None or name == "p"

    def _require_probabilities(self, name: str, found: Variable, first: Variable) -> None:
        cure = "if it holds no probabilities, give probabilities = false"
        if (moves := np.ptp(found.values, axis=1) > 0).any():
            place = found.place(int(moves.argmax()), 0)
            raise InputError(f"{place}: starts a scenario whose probability changes; {cure}", "probabilities")
        if len(name) == 1 and self.probabilities is None and abs(found.values[:, 0].sum() - 1) > 0.01:
            cause = f'does not add up to 1; {cure}, or else probabilities = "{name}"'
            raise InputError(f"{found.place(0, 0)}: {cause}", "probabilities")
        try:
            _require_alike(first, found)
        except InputError as error:
            raise InputError(f"{error.cause}; {cure}", "probabilities") from None

    def _probabilities_of(self, readers: Readers, first: Variable) -> Array | None:
        """In the order of the scenarios of the `first` variable."""
        if self.probabilities is False:
            return None
        listed = self.probabilities if isinstance(self.probabilities, np.ndarray | pd.Series) else None
        held = {name: read("plain", 1) for name, read in readers if self._is_probability(name) and listed is None}
        found = list(filter(None, held.values()))
        if len(found) > 1:
            raise InputError("the set has them more than once; name the one to use with this key", "probabilities")
        if found:
            name = next(name for name, variable in held.items() if variable)
            self._require_probabilities(name, found[0], first)
            values = found[0].values[:, 0]
        elif listed is not None:
            values = _in_file_order(listed, first)
        elif self.probabilities is None:
            return None
        else:
            names = quoted(name for name, _ in readers)
            raise InputError(
                f'"{self.probabilities}" is no column, sheet or array of numbers among {names}', "probabilities"
            )
        if len(values) != len(first.values):
            cause = f"has {len(values):,} values, but there are {len(first.values):,} scenarios"
            raise InputError(cause, "probabilities")
        if not np.isfinite(values).all() or values.min() < 0 or not values.any():
            place = f"{found[0].place(int(values.argmin()), 0)}: " if found else ""
            raise InputError(f"{place}each must be a number of at least 0, and some above it", "probabilities")
        is_labelled = found and found[0].scenarios
        return values if is_labelled or first.order is None else values[np.argsort(first.order)]

    def _all_assets(self, names: Headers, readers: Readers, units: Mapping[int, float]) -> list[str]:
        found = []
        for j in names.other_columns():
            name = names.headers[j]
            if is_driver_name(name):
                advice = "list the assets with the key assets, or use it as the column of rates, inflation or wages"
                raise InputError(f'{names.name}: "{name}" does not look like an asset; {advice}')
            if (variable := readers[j].read("rate", units.get(j, 1.0))) is None:
                warn(f'{names.name}: left out "{name}", which holds no returns')
                continue
            found.append(name)
            if persistence(variable.values) > 0.5 and not self.prices and not re.search("cash|bill|money", bare(name)):
                warn(f'{names.name}: "{name}" was taken as an asset, but moves like a rate; the key assets settles it')
        return found

    def _require_known_steps(self, returns: Sequence[Series], steps: int, says_years: bool) -> None:
        """Numbered steps may be months or quarters if there are very many, or if no asset moves as in a year."""
        place, per_year = returns[0].place(0, 0), self.steps_per_year
        if per_year and steps % per_year:
            raise InputError(f"{place}: starts {steps} steps, which are no whole number of years", "steps_per_year")
        if per_year or says_years or steps < 12 or (steps % 4 and steps % 6):
            return
        samples = [each.sampled().by_year() for each in returns]
        mean, spread = max(map(np.mean, samples)), max(map(np.std, samples))
        if steps > 100 or (mean < 0.025 and 0 < spread < 0.125):
            cause = f"starts {steps} steps, in which no asset earns more than {mean:.2%} on average"
            cure = "give steps_per_year = 12 if they are months, 4 if they are quarters, or 1 if they are years"
            raise InputError(f"{place}: {cause}; {cure}", "steps_per_year")

    def _in_years(self, series: Sequence[Series], first: Variable) -> tuple[list[Series], list[float | None]]:
        """Each series with the year of each step, and its value today. Only a price keeps that as a step."""
        returns = [each for each in series if each.wanted.is_asset and each.holds != "prices"]
        opens_today = not returns or _opens_today(returns, first.last_step)
        steps, per_year = len((returns or series)[0].years), self.steps_per_year or 1
        if opens_today:
            steps -= 1
        dated, today = [], []
        for each in series:
            is_price, count = each.holds == "prices", len(each.years)
            if not each.wanted.is_asset and not is_price:
                allowed = [steps, steps + 1]
            else:
                allowed = [steps + 1] if is_price or opens_today else [steps]
            if count not in allowed:
                cause = f"starts {count} steps, but there are {steps} of returns"
                raise InputError(
                    f"{each.place(0, 0)}: {cause}" + (", and a price needs today's too" if is_price else "")
                )
            is_for_a_year = each.holds == "yearly" or (each.holds == "changes" and per_year == 1)
            today.append(float(each.values[0, 0]) if count > steps and is_for_a_year else None)
            if count > steps and not is_price:
                each = _without_today(each)
            years = np.arange(-1 if is_price else 0, steps) // per_year
            dated.append(each._replace(years=years, per_year=per_year))
        self._require_known_steps([each for each in dated if each.wanted.is_asset], steps, first.says_years)
        return dated, today

    def _series(
        self, names: Headers, readers: Readers, wanted: Sequence[Wanted], units: Mapping[int, float]
    ) -> tuple[list[Series], Variable]:
        """Each with its steps as they are in the set; and the first variable, whose scenarios they all have."""
        places = places_of(names, wanted)
        holdings = self.holdings(wanted, [names.headers[j] for j in places])
        first, series = None, []
        for each, place, holds in zip(wanted, places, holdings, strict=True):
            header, read = readers[place]
            found = read(quantity_of(holds), each.units * units.get(place, 1.0))
            if found is None:
                raise InputError(f'{names.name}: "{header}" holds no numbers')
            first = first or found
            _require_alike(first, found)
            if None not in (found.last_step, first.last_step) and found.last_step != first.last_step:
                cause = f"runs to year {found.last_step}, but {first.place(0, 0)} to year {first.last_step}"
                raise InputError(f"{found.place(0, 0)}: {cause}")
            steps = np.arange(found.values.shape[1])
            series.append(Series(each, header, holds, found.values, found.scale, steps, 1, found.place))
        assert first is not None
        return series, first

    def scenario_set(
        self, assets: Sequence[str], columns: Mapping[str, Column], drivers: Sequence[Wanted]
    ) -> ScenarioSet:
        """Without `assets` or `columns`, every variable that is no driver's is an asset."""
        with self._variables(assets) as (name, everything):
            named = [*assets, *columns.values(), *(each.column for each in drivers)]
            readers = [each for each in everything if each.name in named or not self._is_probability(each.name)]
            if len(readers) == 1 and not readers[0].name:
                if len(assets) > 1:
                    raise InputError(f"names {len(assets)} assets, but {name} holds one variable", "assets")
                own = self.sheet if isinstance(self.sheet, str) else self.path.stem if self.path else "asset"
                readers = [readers[0]._replace(name=assets[0] if assets and not columns else own)]
            names = Headers(name, [variable for variable, _ in readers], "variable")
            for each in (*drivers, *wanted_assets(list(columns), columns)):
                if isinstance(each.column, int):
                    raise InputError(f"must be a name, one of {quoted(names.headers)}", each.key)
            units = self.units_by_column(names) if isinstance(self.units, dict) else {}
            places_of(names, drivers)  # so that they are not taken as assets
            assets = assets or list(columns) or self._all_assets(names, readers, units)
            if not assets:
                raise InputError(f"{name}: has no variable that could be an asset", "assets")
            series, first = self._series(names, readers, [*wanted_assets(assets, columns), *drivers], units)
            probabilities = self._probabilities_of(everything, first)
        series, today = self._in_years(series, first)
        require_plausible(series, self.check_returns)
        values = np.dstack([each.by_year() for each in series])
        return ScenarioSet(tuple(assets), values, today[len(assets) :], probabilities)
