"""Shocks to the simulated drivers, correlated with each other and with the generator's own."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError, suggestion
from fundopt.scenarios.correlation import made_valid, symmetric_root
from fundopt.scenarios.drivers import Shock
from fundopt.scenarios.shocks import by_year_product
from fundopt.scenarios.source import Drawn, Source


def stated_correlation(shocks: Sequence[Shock]) -> Callable[[str, str], float]:
    """Give a way to look up the correlation between two named shocks, whichever of them states it."""
    by_name = {shock.name: shock.correlation for shock in shocks}
    return lambda first, second: by_name.get(first, {}).get(second, by_name.get(second, {}).get(first, 0.0))


def _stated(series: Sequence[str], shocks: Sequence[Shock]) -> Array:
    """Give the matrix of the source's series and then the shocks, with 0 for a pair that is not named.

    Where an asset has a driver's name, as "credit" may, the name means the asset.
    """
    names = [*series, *(shock.name for shock in shocks)]
    matrix = np.full((len(names), len(names)), np.nan)
    for i, shock in enumerate(shocks, start=len(series)):
        for name, value in shock.correlation.items():
            where = f"{shock.key}.correlation.{name}"
            others = [other for place, other in enumerate(names) if other and place != i]
            if name not in others:
                raise InputError(f'"{name}" has no shock of its own; {suggestion(name, others)}', where)
            j = names.index(name)
            if not np.isnan(matrix[i, j]) and matrix[i, j] != value:
                raise InputError(f"is {value:g}, but {name}.correlation.{shock.name} is {matrix[i, j]:g}", where)
            matrix[i, j] = matrix[j, i] = value
    np.fill_diagonal(matrix, 1)
    return np.nan_to_num(matrix)


class Coupling(NamedTuple):
    """Each driver's shock is its regression on the generator's shocks, plus a normal residual."""

    correlation: Array  # of the generator's series and then the drivers, (years, all, all)
    slopes: Array | None  # (years, series, drivers)
    residual: Array  # (years, drivers, drivers)

    @classmethod
    def of(cls, source: Source, series: Sequence[str], shocks: Sequence[Shock], repair: bool) -> "Coupling":
        names, own = [*series, *(shock.name for shock in shocks)], len(series)
        full = np.tile(_stated(series, shocks), (source.years, 1, 1))
        if tied := full[0, :own, own:].any():
            full[:, :own, :own] = source.correlation()
            uncertain = full.diagonal(axis1=1, axis2=2) > 0
            full *= uncertain[:, :, None] & uncertain[:, None, :]
        drivers = " and ".join(filter(None, names[own:]))
        what = f"the matrix of the assets with {drivers}, where a pair that is not named has 0,"
        full = made_valid(full, names, repair, what, settled=own)
        slopes = np.linalg.pinv(full[:, :own, :own], rtol=1e-10, hermitian=True) @ full[:, :own, own:]
        residual = symmetric_root(full[:, own:, own:] - full[:, own:, :own] @ slopes)
        return cls(full, slopes if tied else None, residual)

    def shocks(self, drawn: Drawn, normals: Array) -> Array:
        own = by_year_product(normals, self.residual)
        return own if self.slopes is None else own + by_year_product(drawn.shocks(), self.slopes)
