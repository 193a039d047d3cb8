"""Views against studies of their own economies, and policies that hold in them."""

import json
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest

import fundopt
from fundopt.report.conclusion import conclusion
from fundopt.scenarios import sample
from fundopt.study.funding.run import FundingRun

import markets
from helpers import MODELS, SHARED, direct, needs_public_data, slow

ASSETS, MEAN, VOLATILITY = ["equity", "bonds"], np.array([0.08, 0.04]), np.array([0.17, 0.06])
SIZES = {"years": 6, "count": 2000, "check_count": 5000, "calibration_count": 4096}
LOGNORMAL = {"generator": "lognormal", "assets": ASSETS, "mean": MEAN, "volatility": VOLATILITY} | SIZES
LOGNORMAL["correlation"] = [[1], [0.2, 1]]
RULE = {"kind": "spread", "period": 8, "mix": {"equity": 0.5, "bonds": 0.5}}
BOTH = ["lower_means", "higher_volatility"]
DRAWS = np.random.default_rng(3).lognormal(0.05, [0.15, 0.05], (800, 6, 2)) - 1
HISTORY = pd.DataFrame(DRAWS[:60, 0], columns=ASSETS).assign(year=range(1960, 2020))


def study(scenarios=LOGNORMAL, held=(), **sections):
    keys = {
        "plan": {"assets": 744e6},
        "liabilities": {"cash_flows": MODELS / "closed-plan.csv", "discount_rate": 0.05},
        "scenarios": scenarios,
        "constraints": {"funded_floor": 0.75, "views": held},
        "frontier": {"lambda": 0.5},
        "policy": RULE,
    }
    return fundopt.FundingStudy(**keys | sections)


def with_constraints(base, **keys):
    return base.replace(constraints=base.constraints.replace(**keys))


def checked(result, view=None):
    """The `check_` columns of the frontier, or of one view."""
    frontier = result.to_frame().filter(like="check_")
    rows = frontier if view is None else result.to_frame("views").query("view == @view")
    return rows[frontier.columns].to_numpy()


def as_file(draws):
    scenario, year = np.indices(draws.shape[:2]) + 1
    columns = {"scenario": scenario.ravel(), "year": year.ravel()}
    return pd.DataFrame(columns | {name: draws[:, :, place].ravel() for place, name in enumerate(ASSETS)})


def drawn(random, count, years):
    return {name: random.normal(MEAN[place], VOLATILITY[place], (count, years)) for place, name in enumerate(ASSETS)}


NODES = pd.DataFrame({"node": ["a", "b", "c"], "parent": "root", "equity": [-0.2, 0.1, 0.3], "bonds": [0.06, 0.04, 0]})
GENERATORS = {
    "lognormal": LOGNORMAL,
    "normal": LOGNORMAL | {"generator": "normal"},
    "student-t": LOGNORMAL | {"generator": "student-t", "degrees_of_freedom": 8},
    "bootstrap": {"generator": "bootstrap", "assets": ASSETS, "history": HISTORY, "moment_matching": True} | SIZES,
    "var": {"generator": "var", "assets": ASSETS, "history": HISTORY} | SIZES,
    "file": {"generator": "file", "data": as_file(DRAWS)},
    "function": {"generator": "function", "assets": ASSETS, "draw": drawn} | SIZES,
    "tree": {"generator": "tree", "nodes": NODES} | SIZES | {"years": 1},
}


@pytest.mark.parametrize("name", GENERATORS)
def test_a_view_that_changes_nothing_gives_the_checks_own_figures(name):
    result = study(GENERATORS[name], views={"empty": {}, "restated": {"seed": 0, "volatility_scale": 1}}).run()
    assert checked(result, "empty") == pytest.approx(checked(result), rel=1e-12)
    assert checked(result, "restated") == pytest.approx(checked(result), rel=1e-12)


@pytest.mark.parametrize("name", GENERATORS)
def test_each_generator_has_its_moments_moved_on_the_same_random_numbers(name):
    views = {"moved": {"mean_shift": {"equity": -0.02}, "volatility_scale": 1.25}}
    run = FundingRun(study(GENERATORS[name], views=views))
    for stream in ("fit", "check"):
        before, after = (getattr(economy, stream).returns for economy in (run.economy, run.views[0].economy))
        error = 1.0 * before.std(axis=(0, 1)) / np.sqrt(before[:, :, 0].size)  # a quarter of four standard errors
        assert (abs(after.mean(axis=(0, 1)) - before.mean(axis=(0, 1)) - [-0.02, 0]) < error).all()
        assert after.std(axis=0) == pytest.approx(1.25 * before.std(axis=0), rel=0.01)
        assert np.corrcoef(before[:, 0, 0], after[:, 0, 0])[0, 1] > 0.999


@pytest.mark.parametrize("name", ["lognormal", "normal", "student-t"])
def test_the_default_views_are_the_studies_that_state_their_moments(name):
    keys = GENERATORS[name]
    result = study(keys).run()
    own = {"lower_means": keys | {"mean": MEAN - 0.01}, "higher_volatility": keys | {"volatility": VOLATILITY * 1.25}}
    for view, scenarios in own.items():
        assert checked(result, view) == pytest.approx(checked(study(scenarios).run()), rel=1e-9)
    breaches = result.to_frame("views").set_index("view")["check_breach"]
    worst = result.to_frame().iloc[0]
    assert (worst["worst_view"], worst["worst_view_breach"]) == (breaches.idxmax(), breaches.max())


MARKET = LOGNORMAL | {
    "rates": markets.RATES,
    "inflation": {"mean": 0.025, "volatility": 0.01, "persistence": 0.5},
    "funds": {
        "gilts": {"kind": "bond", "duration": 15},
        "balanced": {"kind": "mix", "weights": {"equity": 0.5, "gilts": 0.5}},
    },
}
LINKED = {"cash_flows": markets.CLOSED, "discount_rate": "scenarios", "indexation": {"assumed": 0.025}}
LAWFUL = {"liabilities": LINKED, "minimum": {"kind": "irc430", "spread": 0}, "policy": RULE | {"mix": "balanced"}}


@pytest.mark.parametrize(
    ("view", "own"),
    [
        ({"mean_shift": -0.01}, {"mean": MEAN - 0.01}),
        ({"rates": {"premium": 0.01}}, {"rates": markets.RATES | {"premium": 0.01}}),
        slow({"inflation": {"mean": 0.04}}, {"inflation": MARKET["inflation"] | {"mean": 0.04}}),
        slow(
            {"rates": {"curve": {"term": [1], "spot": [0.03]}}},
            {"rates": markets.RATES | {"curve": {"term": [1], "spot": [0.03]}}},
        ),
        slow({"generator": "student-t", "degrees_of_freedom": 6}, {"generator": "student-t", "degrees_of_freedom": 6}),
        slow({"geometric_mean": [0.05, 0.03], "mean_shift": 0}, {"mean": None, "geometric_mean": [0.05, 0.03]}),
    ],
)
def test_a_view_values_the_plan_and_its_law_as_a_study_of_that_economy_does(view, own):
    result = study(MARKET, views={"other": view}, **LAWFUL).run()
    alone = study({key: value for key, value in (MARKET | own).items() if value is not None}, views=False, **LAWFUL)
    assert checked(result, "other") == pytest.approx(checked(alone.run()), rel=1e-9)
    assert result.summary()["valuation"] == study(MARKET, **LAWFUL).check()["valuation"]


def test_a_scale_moves_the_drivers_and_a_shift_only_the_funds_that_it_names():
    views = {"wild": {"volatility_scale": 2}, "dear": {"mean_shift": {"gilts": -0.01}}}
    run = FundingRun(study(MARKET, views=views, **LAWFUL))
    main, wild, dear = (economy.check.paths for economy in (run.economy, *(view.economy for view in run.views)))
    assert wild.rates.std(axis=0) == pytest.approx(2 * main.rates.std(axis=0))
    assert wild.inflation.std(axis=0) == pytest.approx(2 * main.inflation.std(axis=0))
    assert wild.liability[:, 0] == pytest.approx(main.liability[:, 0])
    assert np.allclose(dear.returns - main.returns, [0, 0, -0.01, -0.005])
    assert dear.liability is main.liability


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_a_view_that_adds_a_driver_keeps_the_other_random_numbers(sampling):
    added = {"longevity": {"volatility": 0.01}, "inflation": MARKET["inflation"]}
    without = {key: value for key, value in MARKET.items() if key != "inflation"} | {"sampling": sampling}
    liabilities = {"cash_flows": markets.CLOSED, "discount_rate": 0.05}
    run = FundingRun(study(without, liabilities=liabilities, views={"more": added}))
    for stream in ("fit", "check"):
        main, more = (getattr(economy, stream).paths for economy in (run.economy, run.views[0].economy))
        assert np.allclose(more.returns, main.returns, rtol=0, atol=1e-12)
        first_year = [more.returns[:, 0, 0], more.rates[:, 1, 0], more.inflation[:, 1], more.longevity[:, 1]]
        assert np.abs(np.corrcoef(first_year)[2:] - np.eye(4)[2:]).max() < 0.08
        assert more.longevity[:, 1].std() == pytest.approx(0.01, rel=0.06)


def test_a_view_with_another_liability_today_says_so(tmp_path):
    low = {"rates": {"curve": {"term": [1], "spot": [0.02]}}}
    result = study(MARKET, liabilities=LINKED, views={"low": low, "lean": {"mean_shift": -0.01}}).run()
    alone = study(MARKET | {"rates": markets.RATES | low["rates"]}, liabilities=LINKED).check()
    ratios = [own["valuation"]["funded_ratio"] for own in (alone, result.summary())]
    assert result.to_frame("views")["opening_funded_ratio"].tolist() == pytest.approx(ratios)
    said = f"views.low: today's liability is {ratios[1] / ratios[0] - 1:.1%} higher there, and today's assets are"
    assert next(warning for warning in result.warnings if warning.startswith("views")).startswith(said)
    fundopt.save(result, tmp_path)
    assert "Funded ratio today" in (tmp_path / "report.html").read_text("utf-8")


def test_a_rule_that_raises_in_a_view_is_refused_since_the_worst_view_is_not_known():
    def from_a_table(opening):
        if opening.year == 2 and opening.last_return.std() > 0.19:
            raise ValueError("beyond the table")
        return opening.normal_cost

    base = study(policy=fundopt.Rule(contribution=from_a_table, mix="equity"))
    with pytest.raises(fundopt.InputError, match=r"higher_volatility.*beyond the table"):
        base.run()
    assert base.replace(views=False).run().to_frame()["status"].tolist() == ["evaluated"]


def test_a_scale_that_looks_like_a_rise_is_warned_of():
    warnings = study(views={"stormy": {"volatility_scale": 0.25}}).check()["warnings"]
    assert warnings == ["views.stormy: volatility_scale of 0.25 lowers the volatilities; write 1.25 for 25% more"]


def test_one_shift_moves_the_funds_of_an_economy_that_has_nothing_else():
    run = FundingRun(markets.study())
    assert np.allclose(run.views[0].economy.fit.returns, run.economy.fit.returns - 0.01)
    assert markets.study().run().to_frame("views")["sample"].tolist() == ["fit", "fit"]


@pytest.mark.slow
def test_a_view_is_read_from_a_file_with_its_own_paths_and_runs_on_workers(tmp_path):
    (tmp_path / "vendor").mkdir()
    as_file(DRAWS - 0.01).to_csv(tmp_path / "vendor" / "set.csv", index=False)
    as_file(DRAWS).to_csv(tmp_path / "set.csv", index=False)
    HISTORY.to_csv(tmp_path / "history.csv", index=False)
    (tmp_path / "vendor" / "economy.toml").write_text('generator = "file"\npath = "set.csv"\n')
    (tmp_path / "study.toml").write_text(f"""
        plan.assets = 744e6
        liabilities = {{ cash_flows = "{(MODELS / "closed-plan.csv").as_posix()}", discount_rate = 0.05 }}
        scenarios = {{ generator = "file", path = "set.csv" }}
        constraints.funded_floor = 0.75
        frontier.lambda = [0, 1]
        views.used.use = "vendor/economy.toml"
        views.named.path = "vendor/set.csv"
        views.shifted = {{ mean_shift = -0.01, hold_out = 0.25 }}
        stress = [{{ name = "past", history = {{ path = "history.csv", first_year = 1970 }} }}]
        policy = [{{ kind = "spread", period = 8, mix = "equity" }}]
    """)
    loaded = fundopt.load_study(tmp_path / "study.toml")
    result = loaded.run()
    assert checked(result, "used") == pytest.approx(checked(result, "shifted"))
    assert checked(result, "named") == pytest.approx(checked(result, "shifted"))
    assert "vendor/set.csv" in result.summary()["inputs"]
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        elsewhere = loaded.run(executor=pool, keep=tmp_path / "kept")
    for other in (elsewhere, loaded.run(keep=tmp_path / "kept")):
        for table in ("views", "projections", "stresses", "risk"):
            pd.testing.assert_frame_equal(other.to_frame(table), result.to_frame(table))


def test_a_views_table_of_assumptions_takes_the_place_of_the_studys_moments():
    table = pd.DataFrame({"asset": ASSETS, "mean": [0.05, 0.02], "volatility": [0.2, 0.07]})
    correlation = {"correlation": LOGNORMAL["correlation"]}
    result = study(views={"other": {"assumptions": table} | correlation}).run()
    own = study(LOGNORMAL | {"mean": [0.05, 0.02], "volatility": [0.2, 0.07]}).run()
    assert checked(result, "other") == pytest.approx(checked(own))


def test_a_used_file_is_a_whole_economy_on_the_studys_assets_horizon_and_seed(tmp_path):
    (tmp_path / "other.toml").write_text("""
        generator = "normal"
        years = 30
        seed = 9
        assets = ["gold", "bonds", "equity"]
        mean = [0.01, 0.03, 0.06]
        volatility = [0.2, 0.05, 0.15]
        correlation = 0.2
    """)
    (tmp_path / "study.toml").write_text(f"""
        plan.assets = 744e6
        liabilities = {{ cash_flows = "{(MODELS / "closed-plan.csv").as_posix()}", discount_rate = 0.05 }}
        scenarios.use = "{(MODELS.parent / "scenarios/five-assets.toml").as_posix()}"
        scenarios.assets = {ASSETS}
        scenarios.years = 6
        views.other.use = "other.toml"
        frontier.lambda = 0
        policy = [{{ kind = "spread", period = 8, mix = {{ equity = 0.5, bonds = 0.5 }} }}]
    """)
    loaded = fundopt.load_study(tmp_path / "study.toml")
    own = fundopt.Normal(assets=ASSETS, mean=[0.06, 0.03], volatility=[0.15, 0.05], correlation=0.2, years=6, seed=1)
    alone = loaded.replace(scenarios=own, views=False).run()
    assert not {"years", "seed"} & loaded.check()["views"]["other"].keys()
    assert checked(loaded.run(), "other") == pytest.approx(checked(alone), nan_ok=True)


@pytest.mark.parametrize(
    ("name", "view", "own"),
    [
        ("bootstrap", {"history": {"first_year": 1990}}, {"history": {"data": HISTORY, "first_year": 1990}}),
        ("bootstrap", {"generator": "var"}, {"generator": "var"}),
        ("file", {key: value for key, value in LOGNORMAL.items() if key not in ("assets", "years")}, None),
    ],
)
def test_a_view_keeps_what_it_can_of_another_generator(name, view, own):
    alone = study(LOGNORMAL if own is None else GENERATORS[name] | own)
    assert checked(study(GENERATORS[name], views={"other": view}).run(), "other") == pytest.approx(checked(alone.run()))


def test_a_view_that_cannot_be_valued_is_refused():
    wild = {"rates": {"volatility": [0.1, 0.1]}, "volatility_scale": 4}
    base = study(MARKET, liabilities=LINKED, views={"wild": wild, "mild": {}})
    with pytest.raises(fundopt.InputError, match=r"views.wild: a forward rate"):
        base.check()


@pytest.mark.slow
def test_large_samples_are_kept_sparingly_and_give_the_same_figures(monkeypatch):
    tuned = study(policy={"kind": "spread"})
    whole = tuned.run()
    monkeypatch.setattr(sample, "LARGE", 0)
    assert FundingRun(tuned).views[0].economy.check.returns.dtype == np.float32
    sparing = tuned.run()
    assert checked(sparing) == pytest.approx(checked(whole), rel=1e-12)
    assert checked(sparing, "lower_means") == pytest.approx(checked(whole, "lower_means"), rel=1e-6)


def test_a_view_whose_keys_change_nothing_is_warned_of():
    warnings = study(views={"same": {"mean": MEAN}}).check()["warnings"]
    assert warnings == ["views.same: its keys change no scenario, so its figures are those of the main economy"]


def test_the_finding_says_what_was_shifted_and_gives_each_figure_at_its_worst():
    target = {"year": 6, "funded_ratio": 0.9, "probability": 0.5}
    result = with_constraints(study(MARKET, **LAWFUL), targets=[target]).run()
    said, rows = " ".join(conclusion(result).policies[0][1]), result.to_frame("views")
    assert "with mean returns on equity and bonds 1 point lower" in said
    assert f"reaches the target in {100 * (1 - rows['check_target_1'].max()):.3g}% of scenarios" in said
    assert f"is under the floor in {100 * rows['check_breach'].max():.3g}% of scenarios in its worst year" in said


def test_a_warning_of_a_view_names_it_and_the_studys_own_are_not_repeated():
    views = {"wild": {"generator": "student-t", "degrees_of_freedom": 2.5}, "high": {"mean": [0.4, 0.04]}}
    warnings = study(LOGNORMAL | {"mean": [0.31, 0.04]}, views=views).check()["warnings"]
    assert len(warnings) == 2
    assert warnings[1].startswith("views.high: mean")


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"views": {"a": {"assets": ["equity"]}}}, r"views.a.assets: must be the study's own"),
        ({"views": {"a": {"assets": ["bonds", "equity"]}}}, r"views.a.assets: .* in that order"),
        ({"views": {"a": {"funds": {"x": {"kind": "mix", "weights": "bonds"}}}}}, r"views.a.funds: .* same assets"),
        ({"views": {"a": {"years": 5}}}, r"views.a.years: the view has 5 years, but the study has 6"),
        ({"views": {"a": {"mean_shift": -1}}}, r"views.a.mean_shift: .* write -0.01 for -1%"),
        ({"views": {"a": {"mean_shift": {"equty": 0.01}}}}, r'views.a.mean_shift: "equty" .* "equity"'),
        ({"views": {"a": {"volatility_scale": 25}}}, r"views.a.volatility_scale: .* write 1.25"),
        ({"views": {"a": {"mean_shfit": 0.01}}}, r'views.a.mean_shfit: unknown key; did you mean "mean_shift"'),
        ({"views": {"a": {"block_years": 2}}}, r"views.a.block_years: unknown key"),
        ({"views": {"a": {"mean": [0.05]}}}, r"views.a.mean: has 1 values"),
        ({"views": {"mean_shift": -0.01}}, r"views.mean_shift: belongs in a view with a name"),
        ({"views": {str(number): {} for number in range(21)}}, "the limit is 20"),
        ({"held": ["lean"]}, r'constraints.views: "lean" is not one of the views'),
        ({"held": ["a"], "views": {"a": {"count": 500}}}, r"constraints.views: .* 500 scenarios to fit on"),
        ({"constraints": {"views": BOTH}}, r"constraints.views: has no effect without a funded_floor"),
        ({"held": BOTH, "policy": {"kind": "tree"}}, r"a tree does not model constraints.views"),
    ],
)
def test_a_view_that_does_not_fit_is_refused_by_its_key(sections, message):
    with pytest.raises(fundopt.InputError, match=message):
        study(**sections).check()


def test_names_stay_text_and_the_finding_sets_the_worst_view_beside_the_promise(tmp_path):
    name = "=1+1 <b>x</b>"
    result = study(views={name: {"mean_shift": -0.02}, "007": {}}, stress={"name": name, "paid": 0}).run()
    fundopt.save(result, tmp_path)
    page, row = (tmp_path / "report.html").read_text("utf-8"), result.to_frame().iloc[0]
    assert "<b>x" not in page
    assert f"in {100 * row['check_breach']:.3g}% of scenarios if the assumptions are right" in page
    assert f"and in {100 * row['worst_view_breach']:.3g}% in the worst view" in page
    for file in ("views", "projections", "stresses", "frontier"):
        assert f"'{name}" in (tmp_path / f"{file}.csv").read_text("utf-8")
    assert pd.read_excel(tmp_path / "results.xlsx", "views", engine="openpyxl")["view"].tolist() == [name, "007"]
    assert json.loads((tmp_path / "summary.json").read_bytes())["views"][name]["mean_shift"] == -0.02


def test_views_can_be_left_out_and_a_study_survives_a_copy():
    assert "views" not in study(views=False).run().tables
    stated = study(views={"a": {"seed": 4}})
    assert stated.replace(title="") == stated != study(views={"a": {"seed": 5}})
    assert stated.views["a"].replace(mean_shift=0.01).model_extra == {"seed": 4}


def test_a_rule_that_misses_in_a_view_that_it_must_hold_in_is_not_feasible(tmp_path):
    cautious = study(
        policy=RULE | {"mix": {"equity": 0.3, "bonds": 0.7}, "period": 5}, views={"dire": {"mean_shift": -0.04}}
    )
    assert cautious.run().to_frame()["feasible"].all()
    result = with_constraints(cautious, views="dire").run()
    assert not result.to_frame()["feasible"].any()
    missed = result.to_frame("limits").query("standing == 'missed'")
    assert set(zip(missed["constraint"], missed["view"], strict=True)) == {("funded_floor", "dire")}
    fundopt.save(result, tmp_path)
    assert "misses a floor or a target in the view" in (tmp_path / "report.html").read_text("utf-8")


SCHEDULE = {"kind": "schedule", "remainder": "bonds"}


@pytest.mark.slow
def test_a_certified_schedule_in_views_is_the_optimum_of_the_textbook_program():
    small = study(LOGNORMAL | {"count": 200}, policy=SCHEDULE, frontier={"lambda": [0, 1]})
    held = with_constraints(small, measure="cvar", views=BOTH)
    fast, textbook, plain = (own.run().to_frame() for own in (held, direct(held), with_constraints(held, views=[])))
    assert set(fast["status"]) == set(textbook["status"]) == {"optimal"}
    assert fast["objective"].to_numpy() == pytest.approx(textbook["objective"], rel=1e-3)
    assert (fast["objective"] > 1.005 * plain["objective"]).all()
    assert fast["safety_cost"].to_numpy() == pytest.approx(fast["check_objective"] - plain["check_objective"])
    assert fast["binding_view"].tolist() == textbook["binding_view"].tolist()

    program = held.replace(frontier={"lambda": 0}).to_cvxpy()
    program.problem.solve(solver="CLARABEL")
    for assets in program.assets_in_views.values():
        shortfalls = 0.75 * program.liability - assets.value
        assert max(fundopt.cvar(year, 0.95) for year in shortfalls.T[1:]) < 1e-6
    assert program.result().to_frame()["objective"][0] == pytest.approx(textbook["objective"][0], rel=1e-4)


def test_a_schedule_holds_in_a_view_with_other_liabilities():
    views = {"inflation": {"inflation": {"mean": 0.03}}}
    held = study(MARKET | {"count": 200}, liabilities=LINKED, policy=SCHEDULE, views=views, held="inflation")
    held = with_constraints(held, measure="cvar")
    fast, textbook = held.run().to_frame(), direct(held).run().to_frame()
    assert fast["objective"][0] == pytest.approx(textbook["objective"][0], rel=1e-3)
    assert (fast["status"][0], fast["binding_view"][0]) == ("optimal", "inflation")


def test_a_view_that_is_easier_costs_nothing():
    result = with_constraints(study(policy=SCHEDULE, views={"kind": {"mean_shift": 0.01}}), views="kind").run()
    assert result.to_frame()["safety_cost"][0] == 0
    assert result.to_frame()["binding_view"].isna().all()


def test_what_cannot_hold_in_a_view_is_named_with_a_cure():
    keys = {"measure": "cvar", "views": "dire", "contribution": {"max": 30e6}}
    result = with_constraints(study(policy=SCHEDULE, views={"dire": {"mean_shift": -0.04}}), **keys).run()
    assert result.to_frame()["status"][0] == "infeasible"
    assert 'funded_floor in the view "dire"' in result.to_frame()["message"][0]
    assert ("cure", "contribution.max") in [(finding.code, finding.key) for finding in result.point().findings]


def pays_a_third(opening):
    return opening.normal_cost + (opening.liability - opening.assets) / 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "policy",
    [SCHEDULE, {"kind": "ladder"}, {"kind": "spread"}, fundopt.Rule(contribution=pays_a_third)],
    ids=["schedule", "ladder", "spread", "own"],
)
def test_a_fitted_policy_keeps_its_floor_and_target_in_the_views(policy):
    sizes = {"count": 10_000, "check_count": 100_000, "calibration_count": 100_000}
    goals = {"funded_floor": 0.8, "targets": [{"year": 6, "funded_ratio": 0.85, "probability": 0.7}]}
    plain = study(LOGNORMAL | sizes, policy=policy, constraints=goals, frontier={"lambda": 0})
    without, held = plain.run(), with_constraints(plain, views=BOTH).run()
    assert without.to_frame("views")["check_breach"].max() > 0.06
    assert held.to_frame("views")["check_breach"].max() < 0.053
    assert held.to_frame("views")["check_target_1"].max() < 0.306
    row = held.to_frame().iloc[0]
    assert row["safety_cost"] == pytest.approx(row["check_objective"] - without.to_frame()["check_objective"][0])
    assert row["safety_cost_low"] > 0
    assert row["binding_view"] in set(held.to_frame("binding")["view"])


@pytest.mark.slow
def test_assurance_covers_the_views_of_a_scenario_file():
    draws = np.random.default_rng(5).lognormal(0.05, [0.15, 0.05], (40_000, 6, 2)) - 1
    held = study({"generator": "file", "data": as_file(draws)}, policy=[SCHEDULE, {"kind": "ladder"}], held=BOTH)
    result = with_constraints(held, assurance=0.95, funded_floor=0.8).run()
    assert set(result.to_frame()["status"]) == {"local"}
    assert 0.03 < result.to_frame("views")["check_breach"].max() <= 0.05


@pytest.mark.slow
@needs_public_data
def test_the_shared_ladder_holds_in_each_views_own_economy(tmp_path):
    shared = fundopt.load_study(SHARED / "studies" / "what-if.toml")
    fundopt.save(shared.run(), tmp_path)
    saved = {"kind": "fixed", "path": tmp_path / "policy-ladder.csv", "point": [0, 1]}
    fixed, stated = with_constraints(shared, views=[]).replace(policy=saved, views=False), shared.scenarios
    for own in ({"mean": np.array(stated.mean) - 0.01}, {"volatility": np.array(stated.volatility) * 1.25}):
        assert fixed.replace(scenarios=stated.replace(seed=7, **own)).run().to_frame()["check_breach"].max() <= 0.053
