"""What the fit of a schedule hands from one point to the next."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.models.solution import WITHOUT_VIEWS, Memory
from fundopt.plan.labels import Label


class WarmStart(NamedTuple):
    """Where the fast method ended at one point, and so where it starts at a neighbour."""

    z: Array
    multipliers: Array  # of the limits

    def into_views(self, labels: Sequence[Label], view_count: int) -> "WarmStart | None":
        """Turn an answer that need not hold in any views into a start for one that must, whose limits are `labels`.

        A goal in a view takes an equal part of that goal's multiplier in the main economy. There is no start if the
        answer was under another set of limits.
        """
        in_main = [label for label in labels if label.key.view is None]
        if len(in_main) != len(self.multipliers):
            return None
        by_label = dict(zip(in_main, self.multipliers, strict=True))
        in_views = []
        for key, year in labels:
            if key.view is not None:
                in_views.append(by_label[Label(key._replace(view=None), year)] / view_count)
        return WarmStart(self.z, np.concatenate([self.multipliers, in_views]))


def _warm_start(memory: Memory) -> WarmStart | None:
    """Read a warm start from plain data, if one is there."""
    if "z" not in memory:
        return None
    return WarmStart(np.array(memory["z"]), np.array(memory["multipliers"]))


class ScheduleMemory:
    """A schedule's part of a `Memory`, by name. It reads and writes the plain data in place."""

    def __init__(self, memory: Memory) -> None:
        self._memory, self._case = memory, memory["case"]

    @property
    def last(self) -> WarmStart | None:
        """The last answer of the fast method, if any."""
        return _warm_start(self._memory)

    @property
    def last_without_views(self) -> WarmStart | None:
        """The last answer whose goals did not have to hold in the views, if any."""
        return _warm_start(self._memory.get(WITHOUT_VIEWS, {}))

    def remember(self, answer: WarmStart) -> None:
        """Keep an answer as the last."""
        self._memory["z"] = answer.z.tolist()
        self._memory["multipliers"] = answer.multipliers.tolist()

    @property
    def linear_limits_checked(self) -> bool:
        """Whether this case's linear limits are already known not to conflict."""
        return self._case.get("linear_limits_checked", False)

    def note_linear_limits_checked(self) -> None:
        """Note that this case's linear limits do not conflict."""
        self._case["linear_limits_checked"] = True

    def is_known_bounded(self, lambda_: float) -> bool:
        """Say whether this case is known to have a finite optimum at a lambda."""
        return lambda_ >= self._case.get("bounded_from", np.inf)

    def note_bounded_from(self, lambda_: float) -> None:
        """Note that this case has a finite optimum at a lambda, and so at any higher one."""
        self._case["bounded_from"] = lambda_
