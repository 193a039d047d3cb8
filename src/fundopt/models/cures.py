"""The least change to a constraint that makes a problem feasible, and its wording."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from fundopt.arrays import Array
from fundopt.plan.labels import Label, listed
from fundopt.plan.limits import Limits

_MOST_KEYS = 6
_MOST_TRIES = 4  # of a change that the fit itself does not bear out
_CAPS = ("contribution.max", "contribution_rate.max")


class Key(NamedTuple):
    """A key that can be eased, as far as `end`."""

    path: tuple[str | int, ...]
    sign: int  # 1 if a higher value is easier
    end: float
    money: bool = False
    section: int = 0  # 0 for [constraints], 1 for the policy

    @property
    def name(self) -> str:
        return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in self.path)[1:]


def _keys(name: str) -> Iterator[Key]:
    """Those that set the constraint of this name."""
    section, _, rest = name.partition(".")
    if name in ("funded_floor", "breach_ever"):
        yield Key(("funded_floor",), -1, 0)
        yield Key(("breach",), 1, 0.5) if name == "funded_floor" else Key((name,), 1, 0.99)
    elif name == "max_volatility":
        yield Key((name,), 1, math.inf, money=True, section=1)
    elif name == "confidence":
        yield Key((name,), -1, 0.5)
    elif name.startswith("targets["):
        yield from (Key(("targets", int(name[8:-1]) - 1, key), -1, 0.01) for key in ("funded_ratio", "probability"))
    elif section in ("weights", "groups"):
        member, _, end = rest.rpartition(".")
        yield Key((section, member, end), *((-1, 0) if end == "min" else (1, 1)))
    elif section in ("contribution", "contribution_rate"):
        money = section == "contribution"
        yield Key((section, rest), *((-1, 0) if rest == "min" else (1, math.inf if money else 2)), money)


def _get(section: Any, path: Sequence[Any]) -> Any:
    for part in path:
        section = section[part] if isinstance(section, dict | tuple) else getattr(section, str(part))
    return section


def _put(section: Any, path: Sequence[str | int], value: Any) -> Any:
    if not path:
        return value
    inner = _put(_get(section, path[:1]), path[1:], value)
    if isinstance(section, tuple):
        return tuple(inner if place == path[0] else each for place, each in enumerate(section))
    return section | {path[0]: inner} if isinstance(section, dict) else section.model_copy(update={path[0]: inner})


def _least(
    excess: Callable[[float], float], now: float, guess: float, most: float, unit: Callable[[float], float]
) -> float | None:
    """The least change up to `most` at which `excess`, which is `now` with none, is at most 0; to within a `unit`."""
    tried = {0.0: now}

    def known(change: float) -> float:
        if change not in tried:
            tried[change] = min(excess(change), 10.0) or -1e-12
        return tried[change]

    low, high = 0.0, min(guess, most)
    while known(high) > 0:
        if high >= most:
            return None
        fall = known(low) - known(high)
        further = 1.2 * known(high) * (high - low) / fall if fall > 1e-4 * known(high) else most
        low, high = high, min(high + max(further, high / 4), most)
    brentq(known, low, high, xtol=unit(low) / 5, maxiter=25, disp=False)
    return min(change for change, value in tried.items() if value < 0)


class Cures(NamedTuple):
    """`excess` is the least by which some limits must be missed, in units of `scale`, and at most 0 if they hold.

    `solves` says whether a run with those limits gives a policy. Both take the sections that `explain` was given.
    """

    excess: Callable[..., float]
    solves: Callable[..., bool]
    scale: float
    normal_cost: Array
    exact: bool  # whether `excess` is the true least, and not just the least that a local method finds

    def _cure(self, stated: tuple[Any, ...], key: Key, now: float) -> str | None:
        value = _get(stated, path := (key.section, *key.path))
        values = np.asarray(self.normal_cost if isinstance(value, str) else value, dtype=float)

        def eased(change: float) -> Array:
            moved = values + key.sign * change
            return (
                np.minimum(moved, np.maximum(key.end, values))
                if key.sign > 0
                else np.maximum(moved, np.minimum(key.end, values))
            )

        def restated(change: float) -> tuple[Any, ...]:
            typed = tuple(float(f"{each:.12g}") for each in eased(change).ravel())
            return _put(stated, path, typed if values.ndim else typed[0])

        def excess(change: float) -> float:
            return self.excess(*restated(change))

        def unit(change: float) -> float:
            """Of the last digit that is shown."""
            size = max(abs(change if values.ndim else float(eased(change))), 1e-3 * self.scale)
            return (10.0 ** math.floor(math.log10(size)) if key.money else 0.1) / (1000 if self.exact else 100)

        def shown(amount: float) -> str:
            return (
                f"{amount:z,.12g}"
                if key.money and abs(amount) < 1e4
                else f"{amount:,.0f}"
                if key.money
                else f"{amount * 100:z.4g}%"
            )

        most = min(float(np.max(key.sign * (key.end - values))), 20 * self.scale if key.money else math.inf)
        if most <= 0 or (found := _least(excess, now, now * (self.scale if key.money else 1), most, unit)) is None:
            return None
        step, origin = unit(found), 0.0 if values.ndim else key.sign * float(values)
        change = math.ceil((origin + max(found, step / 1000)) / step - 1e-6) * step - origin
        if (rounder := change - step) > step / 1000 and found - rounder < step / 4 and excess(rounder) <= 0:
            change = rounder
        tries = dict.fromkeys(min(change + (4**k - 1) // 3 * step, most) for k in range(_MOST_TRIES))
        if not (change := next((each for each in tries if self.solves(*restated(each))), 0.0)):
            return None
        direction, end = ("higher", "least") if key.sign > 0 else ("lower", "most")
        if values.ndim:
            return f"{key.name} {direction} by {shown(change).replace('%', ' points')} in each year"
        return f"{key.name} of at {end} {shown(float(eased(change)))} (now {shown(float(values))})"

    def explain(
        self, stated: tuple[Limits, *tuple[Any, ...]], conflict: Iterable[Label], kind: str, proven: bool
    ) -> str:
        """Which constraints conflict, and the least change to each that cures it.

        A local method may stop short of a cap that is in its way, so there the caps are tried too.
        """
        conflict = list(conflict)
        lead = (
            "these cannot hold together"
            if proven
            else f"no {kind} was found, though one may exist, that meets all of these"
        )
        keys = list(dict.fromkeys(key for label in conflict for key in _keys(label.name)))[:_MOST_KEYS]
        caps = (key for name in _CAPS * (not proven) for key in _keys(name) if _get(stated[0], key.path) is not None)
        now = min(max(self.excess(*stated), 1e-6), 10.0) if keys else 0.0
        cures = {key.name: self._cure(stated, key, now) for key in dict.fromkeys([*keys, *(caps if keys else ())])}
        parts = [f"{lead}: {listed(conflict)}"]
        if found := list(filter(None, cures.values())):
            parts.append(f"{'It needs' if self.exact else 'One was found with'} {'; or '.join(found)}")
        if hopeless := [key.name for key in keys if cures[key.name] is None]:
            parts.append(f"Easing {' or '.join(hopeless)} alone {'is' if self.exact else 'was'} not enough")
        return ". ".join(parts)
