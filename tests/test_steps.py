"""Adding a step to the year: the manual's file and line, applied to a copy of the package."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fundopt

from helpers import ROOT, model

YEARS, ASSETS, BENEFITS, RETURN, DISCOUNT_RATE, SPONSOR_RATE = 4, 600e6, 50e6, 0.05, 0.04, 0.03
RATE, ALLOWANCE, PAID_YEARS = 0.04, 100e6, 20

STUDY = f"""
plan = {{ assets = {ASSETS}, sponsor_rate = {SPONSOR_RATE} }}
levy = {{ rate = {RATE}, allowance = {ALLOWANCE} }}
liabilities = {{ cash_flows = "flows.csv", discount_rate = {DISCOUNT_RATE} }}
constraints.contribution.max = 0
frontier.lambda = 0
views.shifted.mean_shift = -0.01
views.restated.mean = [{RETURN - 0.02}]
stress = [{{ name = "flat", returns.cash = {[0] * YEARS} }}]
policy = [{{ kind = "spread", period = 10, mix = "cash" }}]

[scenarios]
generator = "normal"
assets = ["cash"]
mean = [{RETURN}]
volatility = [0]
years = {YEARS}
count = 1024
check_count = 1024
"""
PREAMBLE = """
import json, fundopt
study = fundopt.load_study("study.toml")
def rows(frame):
    return frame.to_dict("records")
"""


@pytest.fixture(scope="module")
def with_levy(tmp_path_factory):
    """Gives a function that runs some code on the package with the levy, and gives back its variable `answer`."""
    folder = tmp_path_factory.mktemp("levy")
    package = folder / "src" / "fundopt"
    shutil.copytree(Path(fundopt.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    page = (ROOT / "docs" / "adding-a-step.md").read_text("utf-8")

    [(path, source)] = re.findall(r"(?s)```python\n# (\S+)\n(.*?)```", page)
    (folder / path).write_text(source, "utf-8")

    [diff] = re.findall(r"(?s)```diff\n(.*?)```", page)
    lines = diff.splitlines(keepends=True)
    assert [line[0] for line in lines] == [" ", "+", " "]
    before, added, after = (line[1:] for line in lines)
    order = package / "plan" / "order.py"
    order.write_text(order.read_text("utf-8").replace(before + after, before + added + after), "utf-8")

    (folder / "study.toml").write_text(STUDY, "utf-8")
    flows = "".join(f"{year},{BENEFITS}\n" for year in range(1, PAID_YEARS + 1))
    (folder / "flows.csv").write_text(f"year,benefits\n{flows}", "utf-8")

    def answer_of(code):
        environment = os.environ | {"PYTHONPATH": str(package.parent), "FUNDOPT_CACHE": str(folder / "cache")}
        command = [sys.executable, "-c", f"{PREAMBLE}{code}\nprint(json.dumps(answer))"]
        return json.loads(subprocess.check_output(command, env=environment, cwd=folder, text=True, timeout=600))

    return answer_of


def closing_assets(earned, rate=RATE):
    """A[t] = growth A[t-1] + flow, summed as a geometric series, for a sponsor that pays nothing."""
    growth = (1 - rate) * (1 + earned)
    flow = rate * ALLOWANCE * (1 + earned) - growth * BENEFITS
    return growth**YEARS * ASSETS + flow * (growth**YEARS - 1) / (growth - 1)


def closing_deficit(earned, rate=RATE):
    liability = BENEFITS * np.sum((1 + DISCOUNT_RATE) ** -np.arange(PAID_YEARS - YEARS, dtype=float))
    return liability - closing_assets(earned, rate)


def cost_of_paying_nothing(earned):
    return closing_deficit(earned) / (1 + SPONSOR_RATE) ** YEARS


@pytest.mark.slow
def test_a_study_with_the_new_key_has_the_closed_form_in_every_view_and_stress(with_levy):
    tables = with_levy("""
result = study.run()
answer = {name: rows(result.to_frame(name)) for name in ("frontier", "views", "projections")}
""")
    [point] = tables["frontier"]
    assert point["check_expected_cost"] == pytest.approx(cost_of_paying_nothing(RETURN), rel=1e-9)
    in_views = {row["view"]: row["check_expected_cost"] for row in tables["views"]}
    assert in_views["shifted"] == pytest.approx(cost_of_paying_nothing(RETURN - 0.01), rel=1e-9)
    assert in_views["restated"] == pytest.approx(cost_of_paying_nothing(RETURN - 0.02), rel=1e-9)
    stressed = [row for row in tables["projections"] if row["path"] == "flat"]
    assert stressed[0]["levy"] == pytest.approx(RATE * (ASSETS - BENEFITS - ALLOWANCE), rel=1e-9)
    assert stressed[-1]["assets"] == pytest.approx(closing_assets(0), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ladder", "triggers"])
def test_a_fitted_policy_pays_early_unless_the_levy_takes_the_gain(with_levy, kind):
    """The fund earns 5% and the sponsor discounts at 3%, so money is better in the fund but for a levy of 4%."""
    free, levied = with_levy(f"""
study = study.replace(constraints={{}}, views=False, policies=[{{"kind": "{kind}"}}])
answer = [rows(study.replace(levy=levy).run().to_frame())[0] for levy in (None, study.levy)]
""")
    assert free["status"] == levied["status"] == "local"  # so JAX and NumPy agree on the objective
    paid_today = closing_deficit(RETURN, rate=0) / (1 + RETURN) ** YEARS
    assert free["objective"] == pytest.approx(paid_today, rel=0.02)
    assert levied["objective"] == pytest.approx(cost_of_paying_nothing(RETURN), rel=0.002)


@pytest.mark.slow
def test_the_new_key_is_in_the_schema_and_is_checked_and_convex_models_refuse_it(with_levy):
    schema, errors = with_levy("""
from fundopt.study.schema import schema_text
errors = []
for keys in ({"policy": {"kind": "schedule"}}, {"policy": {"kind": "tree"}}, {"levy": {"rate": [0.01, 0.02]}}):
    try:
        study.replace(**keys).check()
    except fundopt.InputError as error:
        errors.append(str(error))
answer = json.loads(schema_text())["definitions"], errors
""")
    assert schema["FundingStudy"]["properties"]["levy"] == {"$ref": "#/definitions/Levy"}
    assert list(schema["Levy"]["properties"]) == ["rate", "allowance"]
    schedule, tree, too_short = errors
    assert schedule.endswith("a schedule does not model [levy]; a ladder, a table of triggers or a rule does")
    assert tree.endswith("a tree does not model [levy]; a ladder, a table of triggers or a rule does")
    assert too_short.endswith("levy.rate: has 2 values, but the study has 4 years")


def test_a_convex_model_names_every_step_that_it_refuses_in_one_message():
    study = model("trading", scenarios={"count": 200}).replace(
        policy={"kind": "schedule"}, buy_out={"while_accruing": True}
    )
    named = r"costs.trading or constraints.illiquid or \[buy_out\]"
    with pytest.raises(
        fundopt.InputError, match=rf"a schedule does not model {named}; a ladder, a table of triggers or a rule does$"
    ):
        study.check()
