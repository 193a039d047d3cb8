"""A schedule's decisions, run through the simulator before they get a status."""

from collections.abc import Mapping
from dataclasses import replace

from fundopt.arrays import Array
from fundopt.models.extras import ExtrasAt
from fundopt.models.guards import Recomputed
from fundopt.models.solution import Solution
from fundopt.plan.labels import Label
from fundopt.policies.schedule.fast_form import FastForm
from fundopt.scenarios.sample import ScenarioPaths
from fundopt.simulation import binding
from fundopt.simulation.assessment import assess_fit, with_views
from fundopt.solving.status import TOLERANCE


class ScheduleAnswer:
    """The decisions z on the fitted scenarios. `solution` awaits a verdict on what was `recomputed`."""

    def __init__(self, form: FastForm, paths: ScenarioPaths, z: Array, lambda_: float) -> None:
        """Simulate the schedule that z stands for, on `paths` and in the form's views."""
        self._form, self._paths, self._policy = form, paths, form.schedule(z)
        requirements, unit = form.requirements, form.problem.opening_liability
        fit = assess_fit(form.problem, requirements, self._policy, paths)
        fit = with_views(fit, requirements, self._policy, form.views, top_up=False)
        extras = ExtrasAt.of(form.linear.extras, z, unit)
        # The limits on contributions are on the expected payroll and normal cost, and not on each scenario's.
        broken = replace(fit, reached={}).broken(requirements, TOLERANCE * unit)
        for row in requirements.contributions:
            excess = row.coefficients @ self._policy.contributions - row.bound
            if not excess <= TOLERANCE * unit:  # so that NaN breaks it too
                broken.append(row.label)
        broken += extras.broken
        objective = fit.objective(lambda_)
        self.solution = Solution(
            "local", policy=self._policy, fit=fit, objective=objective, broken=tuple(broken), figures=extras.figures
        )
        self.recomputed = Recomputed((objective + extras.penalty) / unit, broken, unit)

    def savings(self, duals: Mapping[Label, float]) -> tuple[binding.Binding, ...]:
        """Give what easing each constraint that binds would save."""
        problem, requirements = self._form.problem, self._form.requirements
        found = list(
            binding.savings_on_requirements(problem, requirements, self._policy, self._paths, duals, top_up=False)
        )
        found += binding.in_views(self._form.views, requirements, self._policy, duals, top_up=False)
        return binding.by_key([*found, *binding.savings_on_rows(problem, duals)], problem.opening_liability)
