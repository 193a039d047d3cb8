"""Solving a tree point after point. Each answer is rolled through the tree in NumPy before it gets a status."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import cvxpy as cp
import numpy as np

from fundopt.errors import InputError, WholeKeyError
from fundopt.findings import Finding
from fundopt.models.convex import require_convex_measures, yearly_of
from fundopt.models.solution import FitInputs, Fitter, Recomputed, Solution, WarmStart, unbounded
from fundopt.plan.clips import ContributionClips
from fundopt.plan.constraints import FLOOR, Requirements
from fundopt.plan.labels import ON_WEIGHTS, Key, Kind, Label, years_named
from fundopt.policies.tree.growing import grow, has_arbitrage
from fundopt.policies.tree.policy import Tree, require_nodes
from fundopt.policies.tree.program import ALL_INVESTED, BENEFITS, Paying, TreeProgram
from fundopt.policies.tree.rolled import RolledTree, Staged, needs_year_end, tables_of
from fundopt.risk.tails import CVaR
from fundopt.run_log import warn
from fundopt.scenarios.assets import held_assets
from fundopt.scenarios.nodes import Nodes
from fundopt.simulation import binding
from fundopt.simulation.binding import Binding
from fundopt.solving.decisions import Decisions
from fundopt.solving.extras import Extras, ExtrasAt, amounts_of, extras_of, funding_decisions, require_solvable
from fundopt.solving.formulation import (
    LabelledConstraint,
    Violation,
    dualised,
    duals_of,
    flat_values,
    least_violation,
    value_of,
)
from fundopt.solving.settings import TOLERANCE, Solver
from fundopt.solving.solve import solve

_NUDGE = 1e-4  # of a chance


def _on_goals(program: TreeProgram, policy: RolledTree, duals: Mapping[Label, float]) -> Iterator[Binding]:
    problem, nodes, requirements = program.staged.problem, program.staged.nodes, program.requirements
    probabilities = nodes.probability[nodes.leaves]
    for goal in program.staged.tested(requirements):
        if goal.label not in duals:
            continue
        dual, misses, per_level = duals[goal.label], policy.misses(goal), []
        for year in program.staged.years_of(goal):
            expected = [problem.liability_on(basis)[year] for basis in range(1 + len(problem.bases))]
            per_level.append(np.mean(goal.loss.per_level(policy.year(year - 1)._replace(liabilities=expected))))
        if goal.level_key:
            yield Binding(goal.level_key, (goal.year,), dual * float(np.mean(per_level)))
        cvar = CVaR.at(misses, goal.chance, probabilities)
        eased_cvar = CVaR.at(misses, min(goal.chance * (1 + _NUDGE), 1), probabilities)
        yield Binding(goal.chance_key, (goal.year,), dual * float(cvar - eased_cvar) / (_NUDGE * goal.chance))


def _on_steps_and_weights(program: TreeProgram, policy: RolledTree, duals: Mapping[Label, float]) -> Iterator[Binding]:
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
            total += float(duals_of(solved_constraint) @ flat_values(dualised(constraint)))
    return solved.unit * total


_FORESEEN = 500  # paths in one LP


def _unbounded(program: TreeProgram) -> Solution | None:
    paid = np.asarray(program.extra.value) * program.unit
    return unbounded(program.staged.problem, paid, program.paying.uncapped_width / 2 * program.unit)


def _mean_cost(program: TreeProgram, solver: Solver, root_of: TreeProgram | None = None) -> float:
    """Give the least mean cost in money, or NaN if there is none. `root_of` fixes today's decisions to its own."""
    problem = program.problem
    if root_of:
        today = [program.extra[0] == root_of.extra[0].value, program.amounts[0] == root_of.amounts[0].value]
        problem = cp.Problem(problem.objective, [*problem.constraints, *today])
    if solve(problem, solver) != "solved" or _unbounded(program):
        return np.nan
    return value_of(problem) * program.unit


def values_of_planning(solved: TreeProgram, objective: float, solver: Solver) -> dict[str, float]:
    """Give both values (Birge and Louveaux 2011), for a tree that was solved at lambda 0 with this objective.

    That of the stochastic solution is how much more it costs to decide today as if the mean path were certain. That of
    perfect information is how much less it costs to know each path beforehand.
    """

    def program_on(nodes: Nodes) -> TreeProgram:
        staged = replace(solved.staged, nodes=nodes)
        return TreeProgram(staged, solved.requirements, solved.allowed_assets, solved.paying)

    nodes = solved.staged.nodes
    on_mean_path, naive_cost = program_on(nodes.mean_path()), np.nan
    if np.isfinite(_mean_cost(on_mean_path, solver)):
        naive_cost = _mean_cost(program_on(nodes), solver, root_of=on_mean_path)
    foreseen_cost = 0.0
    for first in range(0, len(nodes.paths), _FORESEEN):
        foreseen_cost += _mean_cost(program_on(nodes.foreseen(slice(first, first + _FORESEEN))), solver)
    return {
        "value_of_stochastic_solution": np.maximum(naive_cost - objective, 0),
        "value_of_perfect_information": np.maximum(objective - foreseen_cost, 0),
    }


_WASH_COST = 1e-3  # in the objective, of the nodes' mean charge for trading
_WASHED = (
    "the program meets subject_to, a limit or its objective by buying and selling the same asset, so that the charges "
    "shrink the fund; loosen the constraint, write it on shares of the fund, or leave out costs.trading"
)
_INSIDE = Finding("inside_tree", "its figures hold inside the tree only")


class TreeFitter(Fitter):
    def __init__(self, tree: Tree, inputs: FitInputs) -> None:
        problem, economy = inputs.problem, inputs.economy
        problem.require_paid_at_start("tree")
        problem.require_convex_steps("tree", modelled=["costs.trading"])
        assert economy.world.flows is not None
        self._tree, self._problem, self._economy, self._solver = tree, problem, economy, inputs.solver
        self._program: TreeProgram | None = None
        self.allowed_assets = held_assets(tree.assets, problem.assets)
        self._discount = economy.world.flows.today.curve.discount(problem.years)
        self._given_nodes = economy.world.source.tree
        if self._given_nodes is None:
            targets = [target.year for target in inputs.stated.targets]
            self._ends, self._branches = tree.shape(problem.years, len(self.allowed_assets), targets)
        else:
            self._check_given(self._given_nodes)
            self._ends = self._given_nodes.ends

    def _check_given(self, nodes: Nodes) -> None:
        if self._tree.stages or self._tree.branches:
            key = "stages" if self._tree.stages else "branches"
            raise InputError("is for a tree that is built, and the scenarios give one", key)
        require_nodes(len(nodes.stage), len(self.allowed_assets), "")
        count = has_arbitrage(nodes.growth[1:, self.allowed_assets], nodes.parent[1:]).sum()
        if count:
            warn(f"the tree allows arbitrage at {count:,} of its nodes, so holdings there look better than any can be")

    @property
    def _stage_ends(self) -> str:
        return years_named(self._ends[1:].tolist())

    def _held_at_stage_ends(self, requirements: Requirements) -> dict[Key, str]:
        if len(self._ends) - 1 == self._problem.years:
            return {}
        held = {key: key.name for key, limit in requirements.limits.items() if needs_year_end(limit.measure)}
        return held if requirements.floor is None else {FLOOR: "the floor"} | held

    def _accept_measures(self, requirements: Requirements) -> None:
        problem, flows = self._problem, self._economy.world.flows
        require_convex_measures(problem, requirements, "tree", self._solver)
        for measure in (*problem.own_objectives, *(limit.measure for limit in requirements.limits.values())):
            quantities = [yearly_of(statistic) for _, statistic in measure.addends]
            if flows and flows.follows_wages and any(yearly and yearly.per == "payroll" for yearly in quantities):
                raise InputError(f"a tree cannot take {measure}, as it does not follow each scenario's payroll", "kind")
        for place, objective in enumerate(problem.own_objectives, start=1):
            if needs_year_end(objective) and len(self._ends) - 1 < problem.years:
                cause = f"{objective} is summed over every year, and the tree knows it only in {self._stage_ends}"
                advice = "give it stages of one year, or state this as a limit, which is held where a stage ends"
                raise WholeKeyError(f"{cause}; {advice}", f"frontier.objectives[{place}]")

    def accept(self, requirements: Requirements) -> None:
        self._accept_measures(requirements)
        if requirements.stated.views:
            raise InputError("a tree does not model constraints.views; a ladder, triggers, a rule or a schedule does")
        if requirements.goals and requirements.measure != "cvar":
            raise InputError('a tree takes a floor or targets only under constraints.measure = "cvar"', "kind")
        for goal in requirements.goals:
            if goal.year not in self._ends and goal.key != FLOOR:
                cause = f"end in {self._stage_ends}, but constraints.{goal.key.name} is for year {goal.year}"
                raise InputError(cause, "stages")
        held = self._held_at_stage_ends(requirements)
        if held and self._given_nodes is None and not self._tree.stages:
            first, *_ = held.values()
            cause = f"a tree holds {first} only in the years that end its stages, so they must be chosen"
            advice = f"stages = {np.diff(self._ends).tolist()} holds it in {self._stage_ends}"
            raise InputError(f"{cause}; {advice}", "stages")
        if requirements.stated.assurance:
            cause = "a tree has no out-of-sample check, so it cannot give constraints.assurance"
            raise InputError(f"{cause}; take that key out, or run the tree in a study of its own", "kind")
        require_solvable(self._extras, self._solver)  # so the tree is grown, or refused, before any point is solved

    @cached_property
    def _staged(self) -> Staged:
        nodes = self._given_nodes
        if nodes is None:
            stage_of_year = np.searchsorted(self._ends, np.arange(self._problem.years), side="right") - 1
            nodes = grow(
                self._problem,
                self._economy,
                allowed_assets=self.allowed_assets,
                ends=self._ends,
                branches=self._branches,
                to_start=self._discount[:-1] / self._discount[self._ends[stage_of_year]],
            )
        return Staged(self._problem, nodes, self._discount)

    @cached_property
    def _extras(self) -> Extras | None:
        """The analyst's functions, on each node's first contribution and then its holdings."""
        problem, nodes = self._problem, self._staged.nodes
        names, unit = [problem.assets[j] for j in self.allowed_assets], problem.opening_liability

        def decisions_of(z: cp.Variable) -> Decisions:
            decisions = funding_decisions(problem, *amounts_of(z, names, unit))
            return replace(decisions, nodes=nodes.to_frame().head(nodes.inner))

        return extras_of(self._tree, nodes.inner * (1 + len(names)), unit, decisions_of)

    def _built(self, requirements: Requirements, clips: ContributionClips) -> TreeProgram:
        paying = Paying.of(self._staged, clips)
        return TreeProgram(self._staged, requirements, self.allowed_assets, paying, self._extras)

    def program(self, requirements: Requirements) -> TreeProgram:
        """Give the cvxpy program. The last one is kept, so that it is compiled once for all lambdas."""
        if self._program is None or self._program.requirements is not requirements:
            self._program = self._built(requirements, requirements.clips)
        return self._program

    def exported(self, requirements: Requirements) -> TreeProgram:
        if requirements.measure != "cvar" and requirements.goals:
            cause = f'"{requirements.measure}" is not convex, so it has no cvxpy program; set it to "cvar"'
            raise WholeKeyError(cause, "constraints.measure")
        self.accept(requirements)
        return self.program(requirements)

    def is_exact(self, requirements: Requirements) -> bool:
        return True

    def _least_violation(self, program: TreeProgram, further: Sequence[LabelledConstraint] = ()) -> Violation:
        """Beside a limit the budget is not eased if it can be met, since losing money would lower a variance."""
        if program.requirements.limits:
            strict = copy(program.formulation)
            strict.definitions = [*strict.definitions, *strict.constraints["budget"]]
            strict.limits = [limit for limit in strict.limits if limit.labels[0].key != BENEFITS]
            violation = least_violation(strict, self._solver)
            if violation.excess < np.inf:
                return violation
        return least_violation(program.formulation, self._solver, further)

    def excess(self, requirements: Requirements) -> float:
        return self._least_violation(self.program(requirements)).excess

    def limit_size(self, requirements: Requirements, key: Key) -> float:
        return self.program(requirements).measures.limit_size(requirements.limits[key].measure)

    def _unsolved(self, requirements: Requirements) -> Solution:
        program = self.program(requirements)
        further = [program.all_invested] if self._extras else []  # only an analyst's constraint can cap the fund
        conflict = list(self._least_violation(program, further).conflict)
        if not conflict:
            return Solution.failed("no_answer", self._solver.no_answer)
        if ALL_INVESTED in conflict:  # there is too much money, so no cap on contributions has a part in it
            return Solution("infeasible", conflict=tuple(conflict), proven=True)
        if any(goal.label in conflict for goal in requirements.goals):
            conflict = [label for label in conflict if label.key != BENEFITS]  # every lack of money involves them
        last_year = max(label.year or self._problem.years for label in conflict)
        for row in requirements.contributions:
            if row.year <= last_year and row.key.kind is not Kind.LEAST_PAID:
                conflict.append(row.label)
        return Solution("infeasible", conflict=tuple(conflict), proven=True)

    def _rolled(self, program: TreeProgram) -> Recomputed[Solution]:
        policy, requirements, unit = program.policy(), program.requirements, program.unit
        fit = policy.assess(requirements)
        holdings = policy.weights[:, self.allowed_assets] * policy.rolled.funds[:, None]
        z = np.column_stack([policy.paid_at_nodes(self._staged.first_years), holdings]).ravel() / unit
        extras = ExtrasAt.of(self._extras, z, unit)
        objective = fit.objective(program.lambda_value)
        broken = (*fit.broken(requirements, TOLERANCE * unit), *extras.broken)
        findings, held_years = [_INSIDE], {"years_held": len(self._ends) - 1, "years": self._problem.years}
        for key, words in self._held_at_stage_ends(requirements).items():
            message = f"it holds {words} only in {self._stage_ends}"
            findings.append(Finding("only_at_stage_ends", message, held_years, key.name))
        solution = Solution(
            "local",
            tuple(findings),
            fit=fit,
            objective=objective,
            broken=broken,
            figures=extras.figures,
            tables=tables_of(policy, fit),
            first_holdings=policy.rolled.funds[0] * policy.weights[0] if self._ends[1] == 1 else None,
        )
        size = program.objective_unit
        return Recomputed(solution, (objective + extras.penalty) / size, size)

    def _has_own_terms(self, requirements: Requirements) -> bool:
        return bool(self._extras or self._problem.own_objectives or requirements.limits)

    def _with_savings(self, program: TreeProgram, solution: Solution) -> Solution:
        if solution.fit is None or solution.objective is None:
            return solution
        requirements, policy, duals = program.requirements, program.policy(), program.formulation.duals()

        def lagrangian(eased: ContributionClips) -> float:
            return _lagrangian(program, self._built(requirements, eased))

        by_year = [*_on_goals(program, policy, duals), *_on_steps_and_weights(program, policy, duals)]
        by_year += binding.savings_on_clips(self._problem, requirements.clips, solution.fit, lagrangian)
        found = program.measures.savings(by_year, solution.fit, duals, program.lambda_value)
        if program.lambda_value or requirements.goals or self._has_own_terms(requirements):
            return replace(solution, binding=found)
        values = values_of_planning(program, solution.objective, self._solver)
        return replace(solution, binding=found, figures=values)

    def fit(self, requirements: Requirements, lambda_: float, memory: WarmStart) -> Solution:
        program = self.program(requirements)
        program.lambda_.value = lambda_
        if solve(program.problem, self._solver) != "solved":
            return self._unsolved(requirements)
        if no_best := _unbounded(program):
            return no_best
        own, bound = value_of(program.problem), program.lower_bound(self._solver)
        has_own_terms = self._has_own_terms(requirements)
        if has_own_terms and _washing_nodes(program):
            # The rolled tree keeps the money that such trades lose, and could then miss the analyst's constraints.
            objective = program.problem.objective + cp.Minimize(_WASH_COST * cp.mean(program.trading_charge))
            if solve(cp.Problem(objective, program.problem.constraints), self._solver) != "solved":
                return Solution.failed("no_answer", self._solver.no_answer)
        solution = self._rolled(program).as_fitted(own, bound, self._solver)
        if solution.status == "failed" and has_own_terms and _washing_nodes(program):
            return Solution.failed("wash_trades", _WASHED)
        return self._with_savings(program, solution)

    def solved_outside(self, requirements: Requirements) -> Solution:
        program = self.program(requirements)
        if no_best := _unbounded(program):
            return no_best
        bound, washing = program.lower_bound(self._solver), _washing_nodes(program)
        solution = self._rolled(program).as_given(bound, self._solver)
        if washing:
            warn(
                f"at {washing:,} of its nodes the answer pays for more trading than it needs. The result invests "
                "that money in the same weights, so its holdings are higher than the program's, and may break a cap "
                "of your own; a small cost on trading_charge in your objective prevents it"
            )
        return self._with_savings(program, solution) if solution.status == "optimal" else solution


def _washing_nodes(program: TreeProgram) -> int:
    """Count the nodes that buy and sell the same asset. An LP may do so wherever money is worth nothing to it."""
    if program.staged.trading_rates is None or program.trading_charge.value is None:
        return 0
    needed = program.policy().rolled.charges / program.unit
    return int(np.count_nonzero(np.asarray(program.trading_charge.value) - needed > TOLERANCE / 10))
