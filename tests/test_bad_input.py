"""Bad input gets exit status 2 and one message that names the file, the place and the cause."""

import tracemalloc

import pytest

SCENARIO = "1,2,-0.07189,-0.01347,-0.01775\n"
STUDY_EDITS = {
    "closed-plan": [
        ("closed-plan.csv", "nowhere.csv", ["liabilities.cash_flows", "nowhere.csv: no such file"]),
        ("funded_floor", "funded_flor", ["constraints.funded_flor", 'did you mean "funded_floor"']),
        ("[frontier]", "[frontiers]", ["frontiers", 'did you mean "frontier"']),
        ("assets = 744e6", "", ["plan.assets", "required"]),
        ("assets = 744e6", "assets = nan", ["plan.assets", "finite"]),
        ("assets = 744e6", "assets = 744e12", ["plan.assets", "same units"]),
        ("assets = 744e6", "assets = 744,000,000", ["line 4", "without commas"]),
        ("assets = 744e6", 'assets = 744e6\ncontribution_timing = "end"', ["policy[1]", "plan.contribution_timing"]),
        ("discount_rate = 0.05", "discount_rate = 5", ["liabilities.discount_rate", "write 0.05 for 5%"]),
        ("discount_rate = 0.05", "discount_rate = 5%", ["line 8", "write 0.05 for 5%"]),
        ("discount_rate = 0.05", 'discount_rate = "5%"', ["liabilities.discount_rate", "write 0.05 for 5%"]),
        ("discount_rate = 0.05", "discount_rate = [0.04, 0.05]", ["discount_rate", "{ spot = [...] }"]),
        ("discount_rate = 0.05", "discount_rate = { spot = [4, 5] }", ["discount_rate", "write 0.05 for 5%"]),
        ("discount_rate = 0.05", "discount_rate = { term = [1], spot = [0.04, 0.05] }", ["spot", "has 2 values"]),
        ("mean = [0.08,", "mean = [8,", ["scenarios.mean[1]", "write 0.08 for 8%"]),
        ("volatility = [0.17,", "volatility = [17,", ["scenarios.volatility[1]", "write 0.17 for 17%"]),
        ("breach = 0.05", "breach = 5", ["constraints.breach", "write 0.05 for 5%"]),
        ("funded_floor = 0.75", "funded_floor = 75", ["constraints.funded_floor", "write 0.75 for 75%"]),
        ("mean = [0.08, ", "mean = [", ["scenarios.mean", "has 4 values, but there are 5 assets"]),
        ("funded_floor = 0.75", "funded_floor = [0.7, 0.8]", ["constraints.funded_floor", "2 values", "20 years"]),
        ("[1.00, 0.55,", "[1.00, 0.56,", ["scenarios.correlation[1][2]", "symmetric"]),
        ("[1.00, 0.55,", "[0.90, 0.55,", ["scenarios.correlation[1][1]", "diagonal"]),
        (
            "0.60, 0.05],\n  [0.05, 0.05, 0.60",
            "0.99, 0.05],\n  [0.05, 0.05, 0.99",
            ["correlation", "eigenvalue is -0."],
        ),
        ('"property"', '"equity"', ["scenarios.assets", '"equity" stands twice']),
        ('"lognormal"', '"log-normal"', ["scenarios.generator", 'did you mean "lognormal"']),
        ("years = 20", "years = 80", ["scenarios.years", "outlasts the liabilities", "the most is 79"]),
        ("count = 10_000", "count = 19", ["frontier.tail", "less than one"]),
        ("breach = 0.05", "breach = 0.00001", ["constraints.breach", "less than one"]),
        ("count = 10_000", "count = 10_000\ncheck_count = 5", ["to check on", "less than one"]),
        ("count = 10_000", "count = 1e12", ["scenarios.count", "the limit is 20,000,000"]),
        ("points = 11", "points = 11\nlambda = [0]", ["frontier", "not both"]),
        ("points = 11", "lambda = [0, 1.5]", ["frontier.lambda[2]", "at most 1"]),
        ('remainder = "bonds"', 'remainder = "bond"', ["policy[1].remainder", 'did you mean "bonds"']),
        ('remainder = "bonds"', "remainder = { bonds = 0.5, cash = 0.4 }", ["policy[1].remainder", "add up to 0.9"]),
        ("[[policy]]", '[[policy]]\nkind = "schedule"\n[[policy]]', ["policy[2].name", "is taken"]),
        ("{ max = 80e6 }", "{ max = 80e6, min = 90e6 }", ["constraints.contribution.min", "above max"]),
        ("contribution = { max = 80e6 }", "contribution_rate = { max = 0.2 }", ["contribution_rate", "payroll"]),
        ("contribution = { max = 80e6 }", "weights.gold = { max = 0.2 }", ["constraints.weights.gold", "not one of"]),
    ],
    "recovery-plan": [
        ("year = 10", "year = 13", ["constraints.targets[1].year", "12 years"]),
        ('kind = "schedule"', 'kind = "schedule"\nmethod = "direct"', ["policy[1].method", '"cvar"']),
        ("five-assets", "six-assets", ["scenarios.use", "no such file"]),
    ],
    "hedging": [
        ("rates-and-inflation", "five-assets", ["scenarios.funds.matching", "needs scenarios.rates"]),
        ("assumed = 0.025, ", "", ["liabilities.indexation.assumed", "required"]),
        ("cap = 0.05", "cap = 5", ["liabilities.indexation.cap", "write 0.05 for 5%"]),
        ("floor = 0,", "floor = 0.06,", ["liabilities.indexation.floor", "above cap"]),
        ("[scenarios]", "assumed_wage_growth = 0.03\n[scenarios]", ["assumed_wage_growth", "needs a payroll"]),
        ("years = 15", "years = 80", ["scenarios.years", "outlasts the liabilities"]),
        ("years = 15", "rates.mean = 3.5", ["scenarios.rates.mean", "write 0.035 for 3.5%"]),
        ("years = 15", 'rates.model = "hull-white"', ["scenarios.rates.model", '"vasicek"']),
        ("years = 15", "rates.correlation = { equities = 0.1 }", ["correlation.equities", 'did you mean "equity"']),
        (
            "years = 15",
            "rates.correlation.wages = 0.1\nwages.correlation.rates = 0.3",
            ["wages.correlation.rates", "is 0.3, but"],
        ),
        ("years = 15", "rates.correlation = { equity = 0.9, property = -0.9 }", ["eigenvalue is -0.", "nearest_corr"]),
        ("years = 15", 'funds.long = { kind = "bond" }', ["scenarios.funds.long.duration", "required"]),
        ("years = 15", 'funds.equity = { kind = "cash" }', ["scenarios.funds", '"equity" stands twice']),
        ("years = 15", "count = 8\nmoment_matching = true", ["scenarios.moment_matching", "more than 10"]),
        ('"property"]', '"houses"]', ["policy[1].assets", '"houses" is not one of the assets']),
    ],
    "valuation": [
        (
            "[liabilities]",
            "[liabilities]\nindexation = { assumed = 0 }",
            ["needs a funding study with scenarios.inflation"],
        )
    ],
    "abc-oil-gas": [
        ("expenses = [22_500, 22_500]", "expenses = [22_500]", ["costs.expenses", "1 values", "2 years"]),
        ("406_854, ", "", ["plan.holdings", "2 values", "3 assets"]),
        ("tax_rate = [0.28", "tax_rate = [28", ["costs.tax_rate[1]", "write 0.28 for 28%"]),
        ("confidence = 0.95", "confidence = 0.05", ["constraints.confidence", "at least 0.5"]),
        ('"normal"', '"lognormal"', ["scenarios.generator", '"normal"']),
        ("[frontier]", '[solver]\nname = "highs"\n[frontier]', ["solver.name", "no cones"]),
    ],
}


def assert_refused(ran, folder, words):
    assert ran.status == 2
    assert len(ran.error.strip().splitlines()) == 1
    assert [word for word in words if word not in ran.error] == [], ran.error
    assert not (folder / "out").exists()


@pytest.mark.parametrize(
    ("study", "old", "new", "words"), [(study, *each) for study, edits in STUDY_EDITS.items() for each in edits]
)
def test_a_bad_study(run, edit, folder, study, old, new, words):
    edit(f"{study}.toml", old, new)
    assert_refused(run(study), folder, [f"{study}.toml", *words])


@pytest.mark.parametrize(
    ("new", "words"),
    [
        ("", ["has no value for scenario 1, year 2"]),
        (SCENARIO * 2, ["row 4", "scenario 1, year 2 stands twice"]),
        ("1,2,NaN,0,0\n", ['row 3, column "equity"', '"NaN" is not a number']),
        ("1,2,0,,0\n", ['row 3, column "credit"', "empty"]),
        ("1,2,0,0\n", ['row 3, column "bonds"', "empty"]),
        ("1,2,-7.189,0,0\n", ['row 3, column "equity"', "-7.189"]),
    ],
)
def test_a_bad_scenario_file(run, edit, folder, new, words):
    edit("small-scenarios.csv", SCENARIO, new)
    assert_refused(run("small-exact"), folder, ["small-scenarios.csv", *words])


def test_a_missing_study(run, folder):
    assert_refused(run("absent"), folder, ["absent.toml: no such file"])


def test_an_error_in_a_used_file_names_that_file(run, edit, folder):
    edit("../scenarios/five-assets.toml", "mean = [0.08", "mean = [8")
    assert_refused(run("recovery-plan"), folder, ["five-assets.toml: scenarios.mean[1]"])


def test_too_large_a_sample_is_refused_before_it_is_allocated(run, edit, folder):
    edit("closed-plan.toml", "count = 10_000", "count = 10_000_000")
    tracemalloc.start()
    ran = run("closed-plan")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_refused(ran, folder, ["scenarios.count", "10,000,000 scenarios x 20 years x 5 assets", "400,000,000"])
    assert peak < 50e6


def test_an_output_folder_that_is_a_file(run, folder):
    assert_refused(run("valuation", out=folder / "closed-plan.csv" / "out"), folder, ["is not a folder"])
