"""Solving a tree point after point. Each answer is rolled through the tree in NumPy before it gets a status."""

from dataclasses import replace
from functools import cached_property, partial

import cvxpy as cp
import numpy as np

from fundopt.errors import InputError, WholeKeyError
from fundopt.findings import Finding
from fundopt.models.decisions import Decisions
from fundopt.models.extras import ExtrasAt, amounts_of, extras_of, funding_decisions, require_solvable
from fundopt.models.guards import Recomputed
from fundopt.models.solution import UNBOUNDED, Fitter, Memory, Solution
from fundopt.plan.clips import ContributionClips
from fundopt.plan.constraints import FLOOR, Requirements
from fundopt.plan.labels import Kind, years_named
from fundopt.plan.problem import Problem
from fundopt.policies.tree import rows
from fundopt.policies.tree.arbitrage import has_arbitrage
from fundopt.policies.tree.growing import grow
from fundopt.policies.tree.paying import Paying
from fundopt.policies.tree.policy import INSIDE, Tree, require_nodes
from fundopt.policies.tree.program import ALL_INVESTED, BENEFITS, TreeProgram
from fundopt.policies.tree.rolled import Staged
from fundopt.policies.tree.savings import savings
from fundopt.policies.tree.values import runs_away, values_of_planning
from fundopt.run_log import warn
from fundopt.scenarios.assets import held_assets
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.nodes import Nodes
from fundopt.solving.bound import value_of
from fundopt.solving.extras import SUBJECT_TO, Extras
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve
from fundopt.solving.status import TOLERANCE
from fundopt.solving.violation import least_violation

_WASH_COST = 1e-3  # in the objective, of the nodes' mean charge for trading
_WASHED = (
    "the LP meets subject_to by buying and selling the same asset, so that the charges shrink the fund; "
    "loosen the constraint, or write it on shares of the fund and not on sums of money"
)


class TreeFitter(Fitter):
    """The `Fitter` of a tree, which is either grown from the economy or given by the scenarios."""

    def __init__(self, tree: Tree, problem: Problem, economy: Economy, solver: Solver, targets: list[int]) -> None:
        """`targets` are the years that have one, at which stages end by default."""
        problem.require_paid_at_start("tree")
        problem.require_convex_steps("tree")
        assert economy.world.flows is not None
        self._tree, self._problem, self._economy, self._solver = tree, problem, economy, solver
        self._program: TreeProgram | None = None
        self.allowed_assets = held_assets(tree.assets, problem.assets)
        self._discount = economy.world.flows.today.curve.discount(problem.years)
        self._given_nodes = economy.world.source.tree
        if self._given_nodes is None:
            self._ends, self._branches = tree.shape(problem.years, len(self.allowed_assets), targets)
        else:
            self._check_given(self._given_nodes)
            self._ends = self._given_nodes.ends

    def _check_given(self, nodes: Nodes) -> None:
        """Refuse a given tree that is too large, or that the policy tries to shape; and warn of arbitrage in it."""
        if self._tree.stages or self._tree.branches:
            key = "stages" if self._tree.stages else "branches"
            raise InputError("is for a tree that is built, and the scenarios give one", key)
        require_nodes(len(nodes.stage), len(self.allowed_assets), "")
        count = has_arbitrage(nodes.growth[1:, self.allowed_assets], nodes.parent[1:]).sum()
        if count:
            warn(f"the tree allows arbitrage at {count:,} of its nodes, so holdings there look better than any can be")

    def accept(self, requirements: Requirements) -> None:
        """Refuse constraints that a tree cannot take."""
        if self._problem.own_objectives or requirements.limits:
            raise InputError("a tree takes only the usual objectives, and no limits")
        if requirements.stated.views:
            raise InputError("a tree does not model constraints.views; a ladder, triggers, a rule or a schedule does")
        if requirements.goals and requirements.measure != "cvar":
            raise InputError('a tree takes a floor or targets only under constraints.measure = "cvar"', "kind")
        for goal in requirements.goals:
            if goal.year in self._ends:
                continue
            tested = years_named(self._ends[1:].tolist())
            if goal.key != FLOOR:
                raise InputError(f"end in {tested}, but constraints.{goal.key.name} is for year {goal.year}", "stages")
            if self._given_nodes is None and not self._tree.stages:
                cause = "a tree holds the floor only in the years that end its stages, so they must be chosen"
                raise InputError(f"{cause}; stages = {np.diff(self._ends).tolist()} holds it in {tested}", "stages")
        if requirements.stated.assurance:
            cause = "a tree has no fresh scenarios, so it cannot give constraints.assurance"
            raise InputError(f"{cause}; take that key out, or run the tree in a study of its own", "kind")
        require_solvable(self._extras, self._solver)  # so the tree is grown, or refused, before any point is solved

    @cached_property
    def _staged(self) -> Staged:
        """The problem on the tree, which is grown here unless it is given."""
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
            contributions, holdings = amounts_of(z, names, unit)
            decisions = funding_decisions(problem, contributions, holdings)
            return replace(decisions, nodes=nodes.to_frame().head(nodes.inner))

        return extras_of(self._tree, nodes.inner * (1 + len(names)), unit, decisions_of)

    def _built(self, requirements: Requirements, clips: ContributionClips) -> TreeProgram:
        """Build a program whose contributions keep within these clips."""
        paying = Paying.of(self._staged, clips)
        return TreeProgram(self._staged, requirements, self.allowed_assets, paying, self._extras)

    def program(self, requirements: Requirements) -> TreeProgram:
        """Give the cvxpy program. The last one is kept, so that it is compiled once for all lambdas."""
        if self._program is None or self._program.requirements is not requirements:
            self._program = self._built(requirements, ContributionClips.of(requirements.stated, self._problem.years))
        return self._program

    def exported(self, requirements: Requirements) -> TreeProgram:
        if requirements.measure != "cvar" and requirements.goals:
            cause = f'"{requirements.measure}" is not convex, so it has no cvxpy program; set it to "cvar"'
            raise WholeKeyError(cause, "constraints.measure")
        self.accept(requirements)
        return self.program(requirements)

    def is_exact(self, requirements: Requirements) -> bool:
        return True

    def excess(self, requirements: Requirements) -> float:
        """Give the least by which the constraints must be missed, in opening liabilities."""
        return least_violation(self.program(requirements).formulation, self._solver).excess

    def _unsolved(self, requirements: Requirements) -> Solution:
        """Name the constraints that conflict, with the caps on contributions until then; or else blame the solver."""
        program = self.program(requirements)
        further = [program.all_invested] if self._extras else []  # only an analyst's constraint can cap the fund
        conflict = list(least_violation(program.formulation, self._solver, further).conflict)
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

    def _rolled(self, program: TreeProgram) -> tuple[Solution, Recomputed]:
        """Roll the program's last solution through the tree. The solution awaits a verdict on what was recomputed."""
        policy, requirements, unit = program.policy(), program.requirements, program.unit
        fit = policy.assess(requirements)
        holdings = policy.weights[:, self.allowed_assets] * policy.rolled.funds[:, None]
        z = np.column_stack([policy.paid_at_nodes(self._staged.first_years), holdings]).ravel() / unit
        extras = ExtrasAt.of(self._extras, z, unit)
        objective = fit.objective(program.lambda_value)
        broken = (*fit.broken(requirements, TOLERANCE * unit), *extras.broken)
        message = INSIDE
        if len(self._staged.tested(requirements)) < len(requirements.goals):
            message += f"; it holds the floor only in {years_named(self._ends[1:].tolist())}"
        solution = Solution(
            "local",
            (Finding("inside_tree", message),),
            fit=fit,
            objective=objective,
            broken=broken,
            figures=extras.figures,
            tables={"decisions": rows.decisions(policy), "nodes": rows.node_rows(policy), **rows.figures(policy, fit)},
            first_holdings=policy.rolled.funds[0] * policy.weights[0] if self._ends[1] == 1 else None,
        )
        return solution, Recomputed((objective + extras.penalty) / unit, broken, unit)

    def _with_savings(self, program: TreeProgram, solution: Solution) -> Solution:
        """Add what easing each constraint would save and, where they are defined, the values of planning."""
        if solution.fit is None or solution.objective is None:
            return solution
        requirements = program.requirements
        found = savings(program, program.policy(), solution.fit, partial(self._built, requirements))
        if program.lambda_value or requirements.goals or self._extras:
            return replace(solution, binding=found)
        values = values_of_planning(program, solution.objective, self._solver)
        return replace(solution, binding=found, figures=values)

    def fit(self, requirements: Requirements, lambda_: float, memory: Memory) -> Solution:
        """Minimise (1 - lambda) mean(cost) + lambda CVaR(cost)."""
        program = self.program(requirements)
        program.lambda_.value = lambda_
        if solve(program.problem, self._solver) != "solved":
            return self._unsolved(requirements)
        if runs_away(program):
            return UNBOUNDED
        own, bound = value_of(program.problem), program.lower_bound()
        if self._extras and _washing_nodes(program):
            # The rolled tree keeps the money that such trades lose, and could then miss the analyst's constraints.
            objective = program.problem.objective + cp.Minimize(_WASH_COST * cp.mean(program.trading_charge))
            if solve(cp.Problem(objective, program.problem.constraints), self._solver) != "solved":
                return Solution.failed("no_answer", self._solver.no_answer)
        solution, recomputed = self._rolled(program)
        if SUBJECT_TO in recomputed.broken and _washing_nodes(program):
            return Solution.failed("wash_trades", _WASHED)
        verdict = recomputed.as_fitted(own, bound, self._solver)
        return self._with_savings(program, solution.judged(verdict))

    def solved_outside(self, requirements: Requirements) -> Solution:
        """Give the solution that an analyst's own solve has left in the program's variables."""
        program = self.program(requirements)
        if runs_away(program):
            return UNBOUNDED
        bound, washing = program.lower_bound(), _washing_nodes(program)
        solution, recomputed = self._rolled(program)
        solution = solution.judged(recomputed.as_given(bound, self._solver))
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
