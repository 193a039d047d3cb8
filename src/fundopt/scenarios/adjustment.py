"""An economy with its means shifted and its volatilities scaled, on the same random numbers.

A generator whose moments are stated draws from the new ones. Any other has each value x that it draws moved to

    mean + shift + scale (x - mean),

where the mean is that of the series in that year. Drivers that are simulated have their shocks scaled, and the
formulas that price bonds and liabilities stay as they are.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from fundopt.arrays import Array
from fundopt.scenarios.assets import mix_weights
from fundopt.scenarios.generator import Economy, Generator
from fundopt.scenarios.sample import Sample, SharingSample
from fundopt.scenarios.source import Block, Drawn, Moments, Source
from fundopt.scenarios.world import World

_WORST_RETURN = -0.99  # no return is moved below this


def _shifts(world: World, mean_shift: float | Mapping[str, float]) -> Array:
    """The shift of each asset and fund. One number is for the source's assets, or for the funds if it has none."""
    assets = world.funds.assets
    if isinstance(mean_shift, Mapping):
        return mix_weights(mean_shift, assets, "mean_shift")
    shifted = np.zeros(len(assets))
    if world.source.assets:
        shifted[: len(world.source.assets)] = mean_shift
    else:
        shifted[:] = mean_shift
    shifted[list(world.funds.mixes)] = 0  # a mix follows its parts
    return shifted


def _adjusted_source(source: Source, asset_shifts: Array, scale: float) -> Source:
    assets, mean = len(source.assets), cache(source.mean)

    def move(values: Array) -> Array:
        moved = values.copy() if scale == 1 else mean() + scale * (values - mean())
        lowest = np.minimum(values[..., :assets], _WORST_RETURN)  # a return that was already worse may stay so
        moved[..., :assets] = np.maximum(moved[..., :assets] + asset_shifts, lowest)
        return moved

    def draw(normals: Array, block: Block) -> Drawn:
        drawn = source.draw(normals, block)
        return drawn._replace(values=move(drawn.values))

    moments = None
    if source.moments:
        moments = Moments(move(mean()), scale**2 * source.moments.covariance, np.full_like(mean(), np.nan))
    return replace(
        source, draw=draw, moments=moments, mean=lambda: move(mean()), median=lambda: move(source.median()), tree=None
    )


def adjusted(
    generator: Generator, economy: Economy, mean_shift: float | Mapping[str, float], volatility_scale: float
) -> Economy:
    world, source = economy.world, economy.world.source
    shifts = _shifts(world, mean_shift)
    is_fund = np.arange(len(shifts)) >= len(source.assets)
    own_shifts, fund_shifts = shifts[~is_fund], np.where(is_fund, shifts, 0.0)
    if source.restated:
        source = source.restated(own_shifts, volatility_scale)
    else:
        source = _adjusted_source(source, own_shifts, volatility_scale)
    world = replace(world, source=source, shock_scale=volatility_scale)
    if fund_shifts.any():
        world = replace(world, fund_shifts=fund_shifts)
    changed = generator.samples_of(world)
    if volatility_scale != 1 or not world.revalues:
        return changed

    # A shift moves no driver, so the liabilities need not be valued again.
    def sharing(own: Sample | None, other: Sample | None) -> Sample | None:
        return SharingSample(own, other) if own and other else None

    return Economy(
        world,
        fit=SharingSample(changed.fit, economy.fit),
        check=sharing(changed.check, economy.check),
        calibration=sharing(changed.calibration, economy.calibration),
    )
