"""The stochastic search: its year and its gradients against the simulator, its guards, and what it may not overfit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fundopt
from fundopt.models.searched import point as searched_point
from fundopt.models.searched.losses import Differenced, Goals, Model
from fundopt.models.searched.search import Pool
from fundopt.plan.problem import exogenous_in
from fundopt.plan.year import Terms
from fundopt.policies.schedule import fit as schedule_fit
from fundopt.solving.stochastic.program import BATCH, CHOSEN, ROUGHNESS_ROW
from fundopt.study.funding.run import FundingRun

from helpers import MODELS, fca_plan, model, partly_slow, small_exact

SMALL = {"years": 6, "count": BATCH, "check_count": 0, "calibration_count": 0}
FLOWS = pd.read_csv(MODELS / "closed-plan.csv").assign(payroll=lambda table: 6 * table["normal_cost"])


def moving(policy, timing="start", **constraints):
    """Rates, inflation and wages all move."""
    liabilities = {"cash_flows": FLOWS, "assumed_wage_growth": 0.03, "timing": "start"}
    plan = {"contribution_timing": timing}
    study = model("hedging", plan=plan, scenarios=SMALL, liabilities=liabilities, constraints=constraints)
    return study.replace(policies=[policy])


def hedged(policy):
    """The collateral is often too little, and the swaps' gains change what must be traded."""
    target = {"year": 4, "funded_ratio": 1, "probability": 0.6, "basis": "accounting"}
    constraints = {"targets": [target], "basis": "low_dependency", "breach_ever": 0.2}
    keys = {"costs": {"trading": 0.01}, "hedge": {"collateral": "cash", "buffer": 0.04}}
    return model("liability-hedge", scenarios=SMALL, constraints=constraints, **keys).replace(policies=[policy])


def filed(policy, **minimum):
    """The variable premium is often at its cap, and the floor is on the statutory funded percentage."""
    study = fca_plan(scenarios=SMALL, minimum=minimum, constraints={"basis": "statutory"})
    return study.replace(policies=[policy])


STUDIES = [
    lambda: filed({"kind": "ladder"}, keep_excess=True),
    lambda: model("trading", scenarios=SMALL, constraints={"breach_ever": 0.2}).replace(policy={"kind": "ladder"}),
    lambda: hedged({"kind": "ladder", "basis": "accounting"}),
    lambda: moving({"kind": "erisa"}, "end"),
    lambda: moving({"kind": "irc430", "spread": 0.01, "waiver_bases": [{"instalment": 1e6, "years": 3}]}),
    lambda: moving({"kind": "ladder", "rungs": 4}, contribution_rate={"max": 0.5, "step": 0.05, "previous": 0.2}),
    lambda: moving({"kind": "corridor", "stressed_rate": 0.02, "valuation_years": 3}),
    lambda: moving({"kind": "amortise", "smoothing": 3, "corridor": 0.1, "level": "pay"}, "end"),
    lambda: moving({"kind": "amortise", "bases": "closed", "least_period": 3}, contribution={"step": 5e6}),
    lambda: model("trading", plan={"assets": 6e7, "surplus_value": 0.3}, scenarios=SMALL),  # it runs dry
    lambda: hedged({"kind": "spread"}),
    lambda: filed({"kind": "minimum"}, give_up_balances=False),
    lambda: moving({"kind": "erisa", "past_funded_ratios": [0.95, 0.8, 0.92]}),
    lambda: hedged({"kind": "ladder"}).replace(buy_out={"basis": "low_dependency", "while_accruing": True}),
    lambda: moving({"kind": "ladder"}).replace(minimum={"kind": "amortise", "period": 9, "smoothing": 3}),
]


@pytest.mark.parametrize("study", partly_slow(STUDIES, quick=2))
def test_under_jax_the_year_has_numpys_figures_and_their_slopes(study):
    run, random = FundingRun(study()), np.random.default_rng(1)
    problem, requirements, paths = run.problem, run.cases[0][1], run.economy.fit.paths
    point = run._point_solver(0).fitter._point(requirements, 0.5)
    compiled, batches = point.search.program.simulation, point.search.pool.fit.batches
    z = point.parameterisation.starts()[0] * random.uniform(0.7, 1.2, len(point.parameterisation.space.upper))
    z = np.maximum(z, 1e-3)  # to offer nothing where nothing is due is a kink, which has two slopes
    z[point.parameterisation.space.mixes] /= z[point.parameterisation.space.mixes].sum(axis=1, keepdims=True)
    form, terms = (
        point.parameterisation.form(point.parameterisation.clips),
        Terms.of(problem, point.parameterisation.clips),
    )
    in_numpy = Differenced(Model(form, terms, Goals.of(requirements), problem.opening_liability, None))
    inputs = [exogenous_in(problem, paths, point.parameterisation.policy(z).valuation(paths))]

    gaps = np.delete(compiled.losses(z, batches) - in_numpy.losses(z, inputs), ROUGHNESS_ROW, axis=0)
    assert np.mean(np.abs(gaps).max(axis=0) < 1e-5) > 0.998  # rounding puts a few on the other side of a law's test

    weights, direction = random.uniform(0, 1, (len(gaps) + 1, CHOSEN)), random.normal(size=len(z))
    weights[ROUGHNESS_ROW] = 0
    soft_terms = Terms.of(problem, point.parameterisation.softened(point.parameterisation.clips)).with_soft_thresholds()
    softened = Differenced(in_numpy.model._replace(terms=soft_terms))
    up, down = (softened.losses(z + step * direction, inputs)[:, :CHOSEN] for step in (1e-8, -1e-8))
    slope = compiled.gradient(z, batches, np.arange(CHOSEN), weights) @ direction
    assert slope == pytest.approx(np.vdot(weights, up - down) / 2e-8, rel=5e-3)


def test_the_weights_of_a_tail_give_its_statistic():
    losses = np.random.default_rng(0).normal(size=(2, 2000))
    losses[1] = np.maximum(losses[1] - 2, 0)  # most tie at 0
    means = fundopt.CVaR.weighted_at(losses, np.array([0.0333, 0.05]))
    assert means.values == pytest.approx([fundopt.cvar(losses[0], 0.9667), fundopt.cvar(losses[1])])
    assert means.weights.sum(axis=1) == pytest.approx(1)
    edges = fundopt.VaR.weighted_at(losses[:1], np.array([0.05]))
    assert edges.values == fundopt.value_at_risk(losses[0])
    assert edges.weights @ losses[0] == pytest.approx(edges.values, abs=0.02)


def test_the_gradient_from_chosen_scenarios_is_that_of_them_all():
    run, random = (
        FundingRun(model("rules", scenarios=SMALL).replace(policy={"kind": "spread"})),
        np.random.default_rng(0),
    )
    point = run._point_solver(0).fitter._point(run.cases[0][1], 0.5)
    program, batches, multipliers = point.search.program, point.search.pool.fit.batches, np.full(6, 0.05)
    trial = program.trial(point.parameterisation.starts()[0], batches)
    parts = np.arange(BATCH).reshape(-1, CHOSEN)
    whole = sum(
        program.simulation.gradient(trial.z, batches, part, trial.weights(1, multipliers, part)) for part in parts
    )
    estimates = [program.gradient(trial, 1, multipliers, random) for _ in range(400)]
    assert np.mean(estimates, axis=0) == pytest.approx(whole, abs=0.01 * np.abs(whole).max())


@pytest.mark.parametrize(("block_years", "joined"), [(1, True), (3, False)])
def test_years_are_joined_afresh_only_where_they_are_independent(block_years, joined):
    history = pd.DataFrame(np.random.default_rng(0).normal(0.05, 0.1, (40, 2)), columns=["a", "b"])
    economy = fundopt.Bootstrap(history=history, assets=["a", "b"], block_years=block_years, years=6)
    run = FundingRun(model("rules").replace(scenarios=economy, policy={"kind": "ladder"}))
    pool = Pool(run.economy, lambda paths: exogenous_in(run.problem, paths), holds_back=True)
    (drawn,) = pool.draw(np.random.default_rng(0), 1)
    known = any(np.array_equal(drawn.returns, batch.returns) for batch in pool.calibration.batches)
    assert known != joined


def test_a_point_fails_if_the_search_and_the_simulator_disagree(monkeypatch):
    class Flattering(searched_point.Differentiated):
        def losses(self, z, batches):
            return 0.999 * super().losses(z, batches)

    monkeypatch.setattr(searched_point, "Differentiated", Flattering)
    study = model("rules", scenarios=SMALL, frontier={"lambda": 1}).replace(policy={"kind": "spread"})
    row = study.run().to_frame().iloc[0]
    assert (row["status"], np.isnan(row["objective"])) == ("failed", True)
    assert "but the simulator's is" in row["message"]


def test_a_schedule_fails_if_its_model_and_the_simulator_disagree(monkeypatch):
    price = schedule_fit.FastForm.linear_cost.func
    monkeypatch.setattr(schedule_fit.FastForm, "linear_cost", property(lambda model: 0.99 * price(model)))
    row = small_exact(frontier={"lambda": 0}).run().to_frame().iloc[0]
    assert (row["status"], "but the simulator's is" in row["message"]) == ("failed", True)


def test_a_schedule_below_its_own_bound_fails(monkeypatch):
    minimise = schedule_fit.minimise_certified

    def overclaiming(*arguments):
        outcome = minimise(*arguments)
        return replace(outcome, bound=1.002 * outcome.bound)

    monkeypatch.setattr(schedule_fit, "minimise_certified", overclaiming)
    row = small_exact(frontier={"lambda": 0}).run().to_frame().iloc[0]
    assert (row["status"], "below its own lower bound" in row["message"]) == ("failed", True)


def many_assets(width, **keys):
    """Alike but for their noise, which is all that there is to overfit."""
    names = [f"asset {number}" for number in range(width)]
    return {
        "assets": names,
        "mean": [0.06] * width,
        "volatility": [0.2] * width,
        "correlation": np.eye(width),
        "years": 8,
    } | keys


def test_a_fit_that_looks_better_than_its_check_is_warned_of():
    def warnings(count):
        economy = fundopt.Lognormal(**many_assets(10, count=count, check_count=20_000))
        study = model("closed-plan", frontier={"lambda": 1}).replace(scenarios=economy, constraints={})
        return "\n".join(study.replace(policy={"kind": "schedule", "remainder": "asset 0"}).run().warnings)

    assert 'policy "schedule" looks better on the 200 scenarios to fit on than out of sample' in warnings(200)
    assert "looks better" not in warnings(20_000)


@pytest.mark.slow
def test_on_a_finite_set_a_ladder_stops_before_it_overfits(monkeypatch):
    drawn = fundopt.ScenarioStudy(scenarios=fundopt.Lognormal(**many_assets(10, count=10_300))).run().scenarios()
    economy = fundopt.ScenarioFile(data=drawn, hold_out=10_000 / 10_300)
    study = model("rules", frontier={"lambda": 0.5}).replace(
        scenarios=economy, constraints={}, policy={"kind": "ladder"}
    )
    stopped = study.run().to_frame().iloc[0]
    monkeypatch.setattr(Pool, "held_back", None)
    run_on = study.run().to_frame().iloc[0]
    assert run_on["objective"] < stopped["objective"]
    assert stopped["check_objective"] < 0.98 * run_on["check_objective"]


@pytest.mark.slow
def test_a_ladder_on_50_assets_finds_the_even_mix():
    economy = fundopt.Lognormal(**many_assets(50, count=2000, check_count=20_000, calibration_count=0))
    study = model("rules", frontier={"lambda": 0.5}).replace(scenarios=economy)
    even = {"kind": "spread", "mix": dict.fromkeys(economy.assets, 0.02)}
    result = study.replace(policies=[{"kind": "ladder"}, even]).run()
    assert result.to_frame("comparison")["saving_low"][0] > 0
    assert result.to_frame("mix").query("policy == 'ladder'")[list(economy.assets)].iloc[0].max() < 0.06


@pytest.mark.slow
def test_with_no_risk_every_lambda_has_the_best_period_of_a_grid():
    study = model("rules", scenarios=SMALL | {"years": 8, "volatility": [0] * 5}, frontier={"lambda": [0, 1]})
    grid = {"kind": "spread", "name": "grid", "period": [1, 2, 4, 6, 10, 30, 100], "mix": "equity"}
    frontier = study.replace(constraints={"funded_floor": 0.9}, policies=[{"kind": "spread"}, grid]).run().to_frame()
    stated = frontier[2:].query("feasible")
    assert frontier["objective"][:2].max() < 1.001 * stated["objective"].min()


def test_a_rule_of_ones_own_is_tuned_as_the_built_in_one_is():
    def spread(year):
        return year.normal_cost + (year.liability - year.assets) / sum(1.05**-k for k in range(6))

    assets = ["equity", "bonds", "cash"]
    rules = [{"kind": "spread", "period": 6, "assets": assets}, fundopt.Rule(contribution=spread, assets=assets)]
    frontier = model("rules", scenarios=SMALL, frontier={"lambda": 0.5}).replace(policies=rules).run().to_frame()
    assert list(frontier["status"]) == ["local"] * 2
    assert frontier["objective"][1] == pytest.approx(frontier["objective"][0], rel=1e-3)
