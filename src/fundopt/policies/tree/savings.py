"""What easing each constraint of a solved tree would save."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from fundopt.plan.clips import ContributionClips
from fundopt.plan.constraints import FLOOR
from fundopt.plan.labels import ON_WEIGHTS, Kind, Label
from fundopt.policies.tree.program import TreeProgram
from fundopt.policies.tree.rolled import TreePolicy, worst_mean
from fundopt.simulation import binding
from fundopt.simulation.assessment import FittedFigures
from fundopt.simulation.binding import Binding
from fundopt.solving.bound import duals_of, value_of

_NUDGE = 1e-4  # of a chance


def _on_goals(program: TreeProgram, policy: TreePolicy, duals: Mapping[Label, float]) -> Iterator[Binding]:
    """Turn the dual of each floor and target into savings on its level and on its chance."""
    nodes, requirements = program.staged.nodes, program.requirements
    probabilities = nodes.probability[nodes.leaves]
    for goal in program.staged.tested(requirements):
        if goal.label not in duals:
            continue
        dual, misses = duals[goal.label], policy.misses(goal, requirements)
        owed = program.staged.problem.liability_on(goal.basis)
        if goal.level_key and not goal.is_joint:
            yield Binding(goal.level_key, (goal.year,), dual * owed[goal.year])
        else:
            yield Binding(FLOOR, (goal.year,), dual * float(owed[nodes.ends[1:]].mean()))
        cvar = worst_mean(misses, probabilities, goal.chance)
        eased_cvar = worst_mean(misses, probabilities, goal.chance * (1 + _NUDGE))
        yield Binding(goal.chance_key, (goal.year,), dual * (cvar - eased_cvar) / (_NUDGE * goal.chance))


def _on_steps_and_weights(program: TreeProgram, policy: TreePolicy, duals: Mapping[Label, float]) -> Iterator[Binding]:
    """Turn the duals of the steps, and of the limits on weights, into savings."""
    staged = program.staged
    on_steps = {label: dual for label, dual in duals.items() if label.key.kind is Kind.STEP}
    yield from binding.savings_on_rows(staged.problem, on_steps)
    for limit in program.formulation.limits:
        (label,) = limit.labels
        if label.key.kind in ON_WEIGHTS and label in duals:
            funds = policy.rolled.funds[staged.nodes.of_stage(staged.stage_of[label.year - 1])]
            yield Binding(label.key, (label.year,), float(duals_of(limit.constraint) @ funds))


def _lagrangian(solved: TreeProgram, moved: TreeProgram) -> float:
    """Give the Lagrangian of a program with other ranges, in money, at the solved one's duals and decisions.

    Each node keeps its place in its range, so the constraint that ends the range has no part in it.
    """
    for variable, solved_variable in zip(moved.problem.variables(), solved.problem.variables(), strict=True):
        variable.save_value(solved_variable.value)
    nodes, top = solved.staged.nodes, solved.paying.top
    stretch = np.divide(moved.paying.top, top, out=np.ones_like(top), where=top > 0)
    moved.extra.save_value(solved.extra.value * stretch[nodes.stage[: nodes.inner]])
    moved.lambda_.value = solved.lambda_value
    total = value_of(moved.problem.objective)
    for constraint, solved_constraint in zip(moved.problem.constraints, solved.problem.constraints, strict=True):
        if solved_constraint is not solved.within_range:
            total += float(duals_of(solved_constraint) @ np.ravel(constraint.expr.value, order="F"))
    return solved.unit * total


def savings(
    program: TreeProgram, policy: TreePolicy, fit: FittedFigures, under: Callable[[ContributionClips], TreeProgram]
) -> tuple[Binding, ...]:
    """Give the saving on each key that binds. `under` builds the program under other limits on contributions."""
    problem, duals = program.staged.problem, program.formulation.duals()
    found = [*_on_goals(program, policy, duals), *_on_steps_and_weights(program, policy, duals)]
    clips = ContributionClips.of(program.requirements.stated, problem.years)
    found += binding.savings_on_clips(problem, clips, fit, lambda eased: _lagrangian(program, under(eased)))
    return binding.by_key(found, program.unit)
