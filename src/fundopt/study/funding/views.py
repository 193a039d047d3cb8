"""A study's views: the plan in each one's economy, a point's check there, and what it costs to hold in them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fundopt.errors import InputError, quoted, suggestion, under
from fundopt.plan.constraints import Requirements
from fundopt.plan.labels import Kind
from fundopt.plan.policy import Policy, Row
from fundopt.plan.problem import Problem
from fundopt.risk.estimates import Estimate, paired_error
from fundopt.run_log import speaking_of, warn
from fundopt.scenarios.generator import Economy, Generator
from fundopt.scenarios.sample import MOST_KEPT, Sample, ScenarioPaths
from fundopt.scenarios.view import StatedView, adjusted
from fundopt.simulation.assessment import Check, View, check, clearly_missed
from fundopt.simulation.binding import Binding
from fundopt.study.funding.keys import FundingKeys, as_used, lacks_calibration, problem_of, require_tail_in
from fundopt.study.stated import stated as stated_keys

TARGET = "check_target_"  # the target's number follows, from 1
_OTHER_LIABILITY = 0.005  # a view whose opening liability differs by more than this share is warned of
_UNLIKELY_SCALE = 0.5  # a volatility_scale up to this is more often a rise than a factor
_PRICING_KEYS = ("rates.curve", "rates.premium", "credit.loss")  # these move no path, even of a simulated driver


def _require_alike(own: Economy, main: Economy) -> None:
    """Refuse an economy in which the study's policies would mean something else."""
    if own.assets != main.assets:
        key = "assets" if own.world.source.assets != main.world.source.assets else "funds"
        cause = f"the view has {quoted(own.assets)}, but the study has {quoted(main.assets)}"
        raise InputError(f"{cause}; a view must have the same assets, in the same order", key)
    if own.years != main.years:
        cause = f"the view has {own.years} years, but the study has {main.years}"
        raise InputError(f"{cause}; a view must have the same horizon", "years")


def _require_same_sizes(view: View, main: Economy) -> None:
    """Refuse a view whose scenarios cannot be paired with those that a policy is fitted on."""
    samples = [
        ("to fit on", view.economy.fit, main.fit),
        ("to calibrate on", view.economy.calibration, main.calibration),
    ]
    for use, in_view, in_main in samples:
        view_count = in_view.count if in_view else 0
        main_count = in_main.count if in_main else 0
        if view_count != main_count:
            cause = f'"{view.name}" has {view_count:,} scenarios {use}, and the study {main_count:,}'
            raise InputError(f"{cause}; a view that a policy must hold in needs as many", "constraints.views")


def _are_the_same(paths: ScenarioPaths, others: ScenarioPaths) -> bool:
    for values, other in zip(paths.arrays, others.arrays, strict=True):
        if values is not other and (values is None or other is None or not np.array_equal(values, other)):
            return False
    return True


def _on_the_same_normals(generator: Generator, economy: Economy, main: Economy) -> Economy:
    """Give a view's economy such that a driver which it adds or drops does not change the other series' shocks."""
    world, simulated = economy.world, main.world.drivers.simulated
    if world.drivers.simulated == simulated or world.source.width != main.world.source.width:
        return economy
    return generator.samples_of(replace(world, paired_drivers=tuple(simulated)))


def _require_paths_to_follow(economy: Economy, main: Economy) -> None:
    """Refuse keys that would move a simulated driver, where its paths are data and stay as they are.

    Bonds and liabilities would be priced for one economy and run through another, which can flatter a policy.
    """
    for key, driver in economy.world.drivers.calibrated.items():
        before = main.world.drivers.calibrated.get(key)
        if driver.process or before is None or before.process:
            continue
        changed = [name for name, value in driver.reading_keys.items() if value != before.reading_keys.get(name)]
        changed = [name for name in changed if f"{key}.{name}" not in _PRICING_KEYS]
        if driver.today != before.today:
            changed.append("initial")
        if not changed:
            continue
        paths, others = (getattr(each.fit.block(0), key)[:, 1:] for each in (economy, main))
        if np.array_equal(paths, others):
            raise InputError(
                "cannot change the paths, which come from the generator's data; leave it out, and widen them as in "
                "volatility_scale = 1.25, or draw a set with this key and name it as in "
                'use = "other/scenarios.toml"',
                f"{key}.{changed[0]}",
            )


def _warn_of_another_start(problem: Problem, main: Problem) -> None:
    """Warn if a view values today's liability differently, since today's assets do not move with it."""
    change = problem.opening_liability / main.opening_liability - 1
    if abs(change) > _OTHER_LIABILITY:
        warn(
            f"today's liability is {abs(change):.1%} {'higher' if change > 0 else 'lower'} there, and today's assets "
            "are the same, even those that hedge it; a move in markets from today's prices is a [[stress]]"
        )


def _warn_of_fitted_scenarios(economy: Economy, main: Economy) -> None:
    """Warn if other probabilities have split the same set in another way."""
    if economy.check is None or economy.world.source.counts is None or main.world.source.counts is None:
        return
    if economy.fit.likelihood is None and main.fit.likelihood is None:
        return
    fitted = {returns.tobytes() for returns in main.fit.returns}
    if any(returns.tobytes() in fitted for returns in economy.check.returns):
        warn(
            "its check has scenarios that the policies are fitted on, which flatters them; a set is split in the "
            "same way only if both have unequal probabilities, above 0 in the same scenarios"
        )


def _with_scenario_keys(study: FundingKeys, stated: StatedView, main: Economy) -> tuple[Problem, Economy]:
    generator = stated.generator_over(study.scenarios, main.world.source.assets, main.years)
    if "assets" in stated.scenario_keys and generator.assets not in (main.world.source.assets, main.assets):
        cause = f"must be the study's own, {quoted(main.world.source.assets)}, in that order"
        raise InputError(f"{cause}; a view cannot change what a policy may hold", "assets")
    restated = study.model_copy(update={"scenarios": generator})
    economy = as_used(study, generator).economy(lambda market: restated.linked(market, main.world.drivers.market))
    _require_alike(economy, main)
    economy = _on_the_same_normals(generator, economy, main)
    assert economy.world.flows is not None
    problem = problem_of(study, economy, economy.world.flows)
    _require_paths_to_follow(economy, main)
    _warn_of_fitted_scenarios(economy, main)
    if not stated.is_adjusted and _are_the_same(economy.fit.block(0), main.fit.block(0)):
        warn("its keys change no scenario, so its figures are those of the main economy")
    if stated.is_adjusted:
        economy = adjusted(generator, economy, stated.mean_shift, stated.volatility_scale)
    return problem, economy


def _view(study: FundingKeys, name: str, problem: Problem, main: Economy) -> View:
    stated = study.all_views[name]
    key = f"views.{name}"
    try:
        with speaking_of(key):
            if 0 < stated.volatility_scale <= _UNLIKELY_SCALE:
                scale = stated.volatility_scale
                warn(f"volatility_scale of {scale:g} lowers the volatilities; write {1 + scale:g} for {scale:.0%} more")
            if stated.scenario_keys:
                view = View(name, *_with_scenario_keys(study, stated, main))
                _warn_of_another_start(view.problem, problem)
                return view
            return View(name, problem, adjusted(study.scenarios, main, stated.mean_shift, stated.volatility_scale))
    except InputError as error:
        inner = error.key.removeprefix("scenarios").removeprefix(".")  # a view holds those keys itself
        raise InputError(error.cause, inner, error.file).under(key) from None


def _sparing(check: Sample, views: int) -> Sample:
    """Give the check of one of so many views, such that all together keep about as much in memory as two checks."""
    own_share = min(2 / views, 1)
    most = round(own_share * MOST_KEPT)
    if check.is_large:
        return check.keeping(2 * most, np.float32)  # in which twice as many returns take the same room
    return check.keeping(most)


def summary_of_views(study: FundingKeys, main: Economy) -> dict[str, Any]:
    """Give each view's keys as plain data. A shift that leaves some funds alone names the assets that it moves."""
    own_assets, funds = main.world.source.assets, main.world.funds
    spares_funds = 0 < len(own_assets) < len(funds.assets) - len(funds.mixes)
    summary = {}
    for name, view in study.all_views.items():
        summary[name] = stated_keys(view, study_file=None)
        if spares_funds and isinstance(view.mean_shift, float) and view.mean_shift:
            summary[name]["mean_shift"] = dict.fromkeys(own_assets, view.mean_shift)
    return summary


def views_of(study: FundingKeys, problem: Problem, main: Economy) -> list[View]:
    """Give each view of a study, or refuse one that does not fit it. `main` has its samples as they were drawn."""
    for name in study.constraints.views:
        if name not in study.all_views:
            known = suggestion(name, study.all_views) if study.all_views else "the study has none"
            raise InputError(f'"{name}" is not one of the views; {known}', "constraints.views")
    views = []
    for name in study.all_views:
        view = _view(study, name, problem, main)
        economy = view.economy
        if name in study.constraints.views:
            _require_same_sizes(view, main)
        if study.views or name in study.constraints.views:
            with under(f"views.{name}"):
                economy.fit.block(0)  # refuses an economy that is too extreme to value
        if economy.calibration is None and lacks_calibration(study, main):
            economy = economy.calibrated()
        if economy.check:
            economy = replace(economy, check=_sparing(economy.check, len(study.all_views)))
        if economy.judged.effective_count != main.judged.effective_count:
            require_tail_in(economy, economy.judged, 1 - problem.tail, f"views.{name}", "to check on")
        views.append(replace(view, economy=economy))
    return views


def judged_sample(economy: Economy) -> str:
    return "check" if economy.check else "fit"


class CheckInView(NamedTuple):
    view: View
    goals: Requirements
    checked: Check

    @property
    def is_held(self) -> bool:
        return self.view.name in self.goals.stated.views

    def row(self, lambda_: float) -> Row:
        checked, problem = self.checked, self.view.problem
        row: Row = {
            "view": self.view.name,
            "held": self.is_held,
            "sample": judged_sample(self.view.economy),
            "opening_funded_ratio": problem.opening_assets / problem.opening_liability,
            "keeps_goals": not clearly_missed(self.goals, checked),
            **checked.columns(lambda_),
        }
        targets = [place for place, goal in enumerate(self.goals.uncertain) if goal.key.kind is Kind.TARGET]
        for number, place in enumerate(targets, start=1):
            row[f"{TARGET}{number}"] = checked.misses[place] / checked.count
        return row


def checks_in(views: Sequence[View], requirements: Requirements, policy: Policy) -> list[CheckInView]:
    """Check a policy in each view that is ready for it. Without one of them, the worst view is not known."""
    checks = []
    for view in views:
        goals = requirements.in_view(view.name)
        try:
            checked = check(view.problem, goals, view.carried_over(policy), view.economy.judged)
        except policy.failures as error:
            cause = error.cause if isinstance(error, InputError) else repr(error)
            cure = "take that view out, or give views = false for none"
            raise InputError(f'cannot run in the view "{view.name}": {cause}; {cure}') from error
        checks.append(CheckInView(view, goals, checked))
    return checks


def worst_view(checks: Sequence[CheckInView], lambda_: float) -> Row:
    """Name the view that breaches the floor most often. A tie goes to the most missed target, and then to the cost."""
    if not checks:
        return {}

    def badness(in_view: CheckInView) -> tuple[float, float, float]:
        checked = in_view.checked
        breach = checked.figures["breach"].value if "breach" in checked.figures else 0.0
        return breach, checked.misses.max(initial=0) / checked.count, checked.objective(lambda_)

    worst = max(checks, key=badness)
    breach = worst.checked.figures.get("breach")
    return {"worst_view": worst.view.name, "worst_view_breach": breach.value if breach else None}


def binding_view(binding: Sequence[Binding]) -> str | None:
    savings: dict[str, float] = {}
    for limit in binding:
        view = limit.key.view
        if view is not None and limit.key.kind is not Kind.OTHER:
            savings[view] = savings.get(view, 0.0) + limit.saving
    return max(savings, key=lambda view: savings[view], default=None)


def safety_cost(held: Check, plain: Check, lambda_: float) -> Row:
    """Give what it adds to the objective in the main economy to hold in the views, scenario by scenario."""
    cost = held.objective(lambda_) - plain.objective(lambda_)
    error = paired_error(held.terms(lambda_), plain.terms(lambda_), held.count, held.probabilities)
    share = cost / (abs(plain.objective(lambda_)) or float("nan"))
    return Estimate(cost, cost - error, cost + error).columns("safety_cost") | {"safety_cost_share": share}
