"""What a policy is: a way to decide each year's contribution and investments, with nothing left to fit."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from fundopt.arrays import Array, Values
from fundopt.errors import InputError
from fundopt.plan.state import Exogenous, Proposal, State
from fundopt.scenarios.sample import ScenarioPaths

Row = dict[str, Any]


class Layout(NamedTuple):
    """The table of a kind of policy. Its `index` has the columns that say where a row applies, which come first."""

    name: str
    index: tuple[str, ...]  # type: ignore[assignment]
    holds: str = "weights"  # or "amounts", in the column of each asset
    length: str = ""  # "short" if a board can adopt it as it stands, and "long" if it changes every year


class Valued(NamedTuple):
    """What a kind of policy needs of one economy, such as a rule's formula at that economy's rates."""

    terms: Any = None
    valuer: Callable[[ScenarioPaths], Any] | None = None  # gives the policy's `valuation`


class Realised(NamedTuple):
    """What a policy pays and holds on average in the check."""

    payments: Mapping[str, Array]  # the contribution in money, and as a share of any payroll, each (years,)
    weights: Array  # (years, assets)
    flows_move: bool  # whether the scenarios move the plan's cash flows


def entries_of(name: str, values: Values) -> dict[str, float]:
    """Give a parameter's rows of parameters.csv. Those of an array are named as Python indexes it, as in slope[0]."""
    if not np.ndim(values):
        return {name: float(values)}
    return {f"{name}{list(index)}": float(value) for index, value in np.ndenumerate(np.asarray(values))}


class Policy:
    """`propose` runs on NumPy's arrays in a check, and on JAX's in a fit. The other methods' defaults suit a table."""

    LAYOUT: ClassVar[Layout]
    clips: Any  # the limits that the year applies to the contribution that it proposes, or None
    is_clipped = False  # whether those are the study's, and so may change what a stated policy asks for
    has_own_minimum = False  # whether it may pay a minimum of its own, above those limits
    is_own = False  # whether it calls an analyst's functions

    def propose(self, state: State, inputs: Exogenous) -> Proposal:
        """Decide at the start of a year."""
        raise NotImplementedError

    def table(self, problem: Any, realised: Realised) -> Iterable[Row]:
        """Give the rows of policy-NAME.csv."""
        raise NotImplementedError

    def opening_account(self, zero: Values) -> Any:
        """Give what it keeps from year to year, as it stands today. `zero` has a 0 for each scenario."""
        return None

    def valuation(self, paths: ScenarioPaths) -> Any:
        """Give any figures that it needs of the scenarios, which it then finds in `inputs.valuation`."""
        return None

    def under(self, clips: Any) -> Self:
        """Give a stated policy under the study's limits on contributions. By default it keeps its own."""
        return self

    def carried_over(self, valued: Valued) -> Self:
        """Give the same policy in a view, from what its family has `valued` there."""
        return self

    @property
    def settings(self) -> Mapping[str, Values]:
        """Its columns of the frontier, such as a rule's period."""
        return {}

    @property
    def parameters(self) -> Mapping[str, Values]:
        """Its fitted numbers or arrays, by name, for parameters.csv."""
        return {}

    @property
    def failures(self) -> tuple[type[Exception], ...]:
        """The errors which say that it cannot run in a view or on a single path."""
        return (InputError,)
