"""The `[solver]` section of a study."""

from collections.abc import Mapping
from importlib import import_module
from importlib.util import find_spec
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from fundopt.errors import InputError, suggestion
from fundopt.spec import Spec, decimal, text, whole

MAX_DECISIONS = 3_000
USUAL_SOLVERS = ("clarabel", "highs", "scs", "ecos")  # known without importing cvxpy, which is slow


def require_decisions(years: int, assets: int) -> None:
    if years * assets > MAX_DECISIONS:
        raise InputError(
            f"{years} years x {assets} assets is {years * assets:,} decisions; the limit is {MAX_DECISIONS:,}"
        )


def usual_solvers() -> list[str]:
    return [name for name in USUAL_SOLVERS if name != "ecos" or find_spec(name)]


def _installed(value: object) -> str:
    name = text(value).casefold()
    if name in usual_solvers():
        return name
    if name == "ecos":
        raise InputError('"ecos" is not installed: pip install ecos')
    installed = [each.casefold() for each in import_module("cvxpy").installed_solvers()]
    if name not in installed:
        raise InputError(f'"{value}" is not a solver that cvxpy finds installed; {suggestion(name, installed)}')
    return name


class Solver(Spec):
    """Any solver that cvxpy has, with its own `options`; the `gap` that `optimal` needs; and the seconds for one call.

    With `cure`, the least change that would make an infeasible point feasible is searched for, which takes many fits.
    """

    name: Annotated[str, PlainValidator(_installed)] = "clarabel"
    options: dict[str, Any] = Field(default_factory=dict)
    gap: Annotated[float, PlainValidator(decimal(1e-7, 0.1))] = 1e-3
    cure: Annotated[bool, Field(strict=True)] = True
    time_limit: Annotated[int, PlainValidator(whole(1, 10**7))] = 3600

    @model_validator(mode="after")
    def _known_options(self) -> Self:
        if self.options:
            import_module("fundopt.solving.solve").require_options(self)
        return self

    @classmethod
    def merged(cls, inherited: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
        """Options belong to one solver, so another name does not inherit them."""
        name = str(inherited.get("name", "clarabel"))
        if str(own.get("name", name)).casefold() != name.casefold():
            inherited = {key: value for key, value in inherited.items() if key != "options"}
        return super().merged(inherited, own)

    @property
    def is_trusted(self) -> bool:
        """Whether it runs to tolerances that we have set and tested, so that its own optimum may serve as a bound."""
        return self.name in USUAL_SOLVERS and not self.options

    @property
    def no_answer(self) -> str:
        return f"{self.name} gave no answer; try {'other solver.options' if self.options else 'another solver'}"

    @property
    def takes_cones(self) -> bool:
        if self.name in USUAL_SOLVERS:
            return self.name != "highs"
        return import_module("fundopt.solving.solve").takes_cones(self)

    def require_cones(self) -> None:
        if not self.takes_cones:
            cause = f"{self.name} takes no cones, and this model has them; use clarabel, ecos or scs"
            raise InputError(cause, "solver.name")
