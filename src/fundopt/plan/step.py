"""What a step of the year is. `order.py` lists the steps, and docs/adding-a-step.md shows how to add one."""

from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from fundopt.arrays import Values
from fundopt.plan.record import Year
from fundopt.plan.state import State
from fundopt.valuation.linked import LinkedFlows

StepTerms = TypeVar("StepTerms")

USUAL_ADVICE = "a ladder, a table of triggers or a rule does"


class Setting(NamedTuple):
    """The plan that a step's keys are laid out on, as it is valued in the main economy or in a view."""

    study: Any  # all the sections of the funding study, for a step that depends on others than its own
    flows: LinkedFlows
    assets: tuple[str, ...]
    years: int


class Refusal(NamedTuple):
    """A key of the study that a convex model cannot take, and the end of the message that says so."""

    key: str
    advice: str = USUAL_ADVICE


class YearStep(Generic[StepTerms]):
    """One step of the year: its keys in a study, how they are laid out on a plan, and its formula.

    A step keeps nothing itself. Its figures are its terms, a named tuple of numbers and arrays that is handed to each
    method, so that JAX can compile the year once and run it on other figures. A step with no terms is left out.
    """

    name: ClassVar[str | None] = None  # of its terms, which two steps may share; None if every year takes the step
    section: ClassVar[Any] = None  # the `Spec` of the study's `[name]`, if the step has a section of its own

    def keys_in(self, study: Any) -> Any:
        """Give the step's keys in a study, or None if it has none there. By default they are its own section."""
        if self.name is None or self.section is None:
            return None
        return getattr(study, self.name)

    def lay_out(self, keys: Any, setting: Setting) -> StepTerms | None:
        """Give the terms that the keys set, or None if they leave the step out. Refuse keys that do not fit."""
        raise NotImplementedError

    def open(self, terms: StepTerms, state: State, zero: Values) -> State:
        """Add to today's state whatever the step carries from year to year. `zero` has a 0 for each scenario."""
        return state

    def apply(self, terms: StepTerms, year: Year) -> Year:
        """Give the record of the year once every scenario has taken this step."""
        raise NotImplementedError

    def softened(self, terms: StepTerms, softness: float) -> StepTerms:
        """Give the terms under which a fit takes its gradient, with any sharp test smoothed."""
        return terms

    def refusals(self, terms: StepTerms) -> list[Refusal]:
        """Give the keys that the convex model of this kind of policy cannot take. By default, that is its section."""
        return [Refusal(f"[{self.name}]")] if self.section else []
