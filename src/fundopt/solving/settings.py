"""The `[solver]` section of a study."""

from importlib.util import find_spec
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from fundopt.errors import InputError
from fundopt.spec import Spec, decimal, whole

MAX_DECISIONS = 3_000

SolverName = Literal["clarabel", "highs", "scs", "ecos"]


def require_decisions(years: int, assets: int) -> None:
    """Refuse a program with more than `MAX_DECISIONS` amounts to decide, at one for each year and asset."""
    if years * assets > MAX_DECISIONS:
        raise InputError(
            f"{years} years x {assets} assets is {years * assets:,} decisions; the limit is {MAX_DECISIONS:,}"
        )


def _installed(name: Any) -> Any:
    """Give a solver's name in lower case, and refuse one that is not installed."""
    name = name.casefold() if isinstance(name, str) else name
    if name == "ecos" and find_spec("ecos") is None:  # the others are always installed
        raise InputError('"ecos" is not installed: pip install ecos')
    return name


class Solver(Spec):
    """Which solver cvxpy calls, the `gap` that `optimal` needs, and the seconds allowed for one call.

    With `cure`, the least change that would make an infeasible point feasible is searched for, which takes many fits.
    """

    name: Annotated[SolverName, BeforeValidator(_installed)] = "clarabel"
    gap: Annotated[float, PlainValidator(decimal(1e-7, 0.1))] = 1e-3
    cure: Annotated[bool, Field(strict=True)] = True
    time_limit: Annotated[int, PlainValidator(whole(1, 10**7))] = 3600

    @property
    def no_answer(self) -> str:
        """The message of a point on which the solver failed."""
        return f"{self.name} gave no answer; try another solver"

    def require_cones(self) -> None:
        """Refuse a solver that cannot take second-order cones."""
        if self.name == "highs":
            raise InputError("HiGHS takes no cones, and this model has them; use clarabel, ecos or scs", "solver.name")
