"""The mix that holds whatever a schedule's amounts leave of the fund.

The amounts are fixed, so a fund that grows drifts towards this mix. One that is outside a limit on weights can be kept
inside it only by holding a far larger fund, at many times the cost.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import tomli_w
from scipy.optimize import linprog

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError
from fundopt.plan.limits import WeightRow
from fundopt.policies.schedule.policy import Schedule
from fundopt.run_log import warn
from fundopt.scenarios.assets import mix_weights
from fundopt.scenarios.sample import Sample

_ROUNDING = 1e-9  # of a weight
_ON_EXCESS = 1e3  # far above any volatility, so that the limits come first


class _Nearest(NamedTuple):
    mix: Array  # (assets,)
    excess: float  # the most by which it misses a limit


def _nearest(volatility: Array, allowed: Indices, limits: Sequence[WeightRow]) -> _Nearest:
    """Minimise mix @ volatility over those mixes of the allowed assets that miss the limits least."""
    mix = np.zeros(len(volatility))
    mix[allowed[volatility[allowed].argmin()]] = 1
    if all(limit.excess(mix) <= _ROUNDING for limit in limits):
        return _Nearest(mix, 0.0)
    found = linprog(
        np.append(volatility[allowed], _ON_EXCESS),
        A_ub=[np.append(limit.coefficients[allowed], -1) for limit in limits],
        b_ub=np.zeros(len(limits)),
        A_eq=[np.append(np.ones(len(allowed)), 0)],
        b_eq=[1],
    )
    assert found.x is not None  # any mix is feasible with enough excess
    mix[allowed] = found.x[:-1].round(12)
    return _Nearest(mix, float(found.x[-1]))


def _volatility(sample: Sample) -> Array:
    """Give the yearly volatility of each asset's return less the liability's growth, (assets,). It draws a block."""
    paths = sample.block(0)
    returns = paths.returns
    if paths.liability is not None:
        returns = returns - (paths.liability[:, 1:] / paths.liability[:, :-1])[:, :, None]
    return returns.std(axis=0).mean(axis=0)


def _line(mix: Array, assets: Sequence[str]) -> str:
    """Write a mix as the key of a study."""
    weights = [tomli_w.dumps({name: weight}) for name, weight in zip(assets, mix.tolist(), strict=True) if weight > 0]
    return f"remainder = {{ {', '.join(map(str.strip, weights))} }}"


def remainder_of(
    schedule: Schedule, assets: Sequence[str], allowed: Indices, limits: Sequence[WeightRow], sample: Sample
) -> Array:
    """Give the remainder's weights, (assets,). By default it follows the liability most closely within the limits."""
    limits = [limit for limit in limits if limit.year > 1]  # today's fund is known, so the amounts can keep its limits
    if schedule.remainder is not None:
        stated = mix_weights(schedule.remainder, assets, "remainder")
        broken = [limit for limit in limits if limit.excess(stated) > _ROUNDING]
        if broken:
            inside = _nearest(_volatility(sample), np.union1d(allowed, np.flatnonzero(stated)), limits)
            advice = f"; {_line(inside.mix, assets)} is inside every limit" if inside.excess <= _ROUNDING else ""
            warn(
                f'constraints.{broken[0].key.name}: the remainder of "{schedule.name}" is itself outside this limit, '
                f"so a fund that grows drifts out of it, which can be very dear{advice}"
            )
        return stated

    volatility = _volatility(sample)
    nearest = _nearest(volatility, allowed, limits)
    if nearest.excess <= _ROUNDING:
        return nearest.mix
    for year in {limit.year for limit in limits}:
        if _nearest(volatility, allowed, [limit for limit in limits if limit.year == year]).excess > _ROUNDING:
            return nearest.mix  # no remainder would help, and the fit names the limits that conflict
    cause = "no one mix is inside the limits on weights in every year, and the cost depends much on the choice"
    raise InputError(
        f'{cause}; add {_line(nearest.mix, assets)}, which is nearest, or use kind = "ladder"', "remainder"
    )
