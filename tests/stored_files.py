"""Small files as a release wrote them, and the figures that they open to. Run it at a release to add that one's."""

import json
import shutil
import tempfile
from pathlib import Path

import fundopt

RELEASED = Path(__file__).with_name("released")
FORMATS = ("csv", "parquet", "npz")
POLICIES = ("ladder", "schedule")

ECONOMY = """\
generator = "lognormal"
years = 3
count = 80
seed = 1
assets = ["equity"]
mean = [0.075]
volatility = [0.17]
rates = { model = "vasicek", initial = 0.035, mean = 0.035, speed = 0.07, volatility = 0.009 }
inflation = { mean = 0.025, volatility = 0.012, persistence = 0.6 }
wages = { mean = 0.035, volatility = 0.012, persistence = 0.6 }
funds = { bonds = { kind = "bond", duration = 8 } }
"""

STUDY = """\
[plan]
assets = 500

[liabilities]
cash_flows = { benefits = [60, 60, 60, 60, 60, 60, 60, 60, 60, 60, 60, 60], normal_cost = [5, 5, 5, 0, 0, 0, 0, 0, 0, 0, 0, 0] }
discount_rate = { curve = "scenarios" }
accrued = { duration = 5, discount_rate = 0.035 }

[scenarios]
use = "csv/scenarios.toml"

[constraints]
funded_floor = 0.8
breach = 0.25
measure = "cvar"
contribution = { max = 80, step = 30 }

[frontier]
lambda = 0.5
tail = 0.75

[[policy]]
name = "ladder"
kind = "fixed"
path = "policy-ladder.csv"

[[policy]]
name = "schedule"
kind = "fixed"
path = "policy-schedule.csv"
"""  # noqa: E501


def _numbers(frame):
    """The columns of numbers, by name, with None for an empty cell."""
    numbers = frame.select_dtypes("number").drop(columns="seconds", errors="ignore")
    return numbers.astype(object).where(numbers.notna(), None).to_dict("list")


def set_figures(folder, form):
    """Give each series' mean in each year, and its first and last scenarios."""
    arrays = fundopt.load_scenarios(folder / form / "scenarios.toml").run().arrays()
    return {
        name: {"mean": values.mean(axis=0).tolist(), "first": values[0].tolist(), "last": values[-1].tolist()}
        for name, values in arrays.items()
    }


def uncorrected(study):
    """Give the study without what 0.2.0 corrects: its column of normal costs, and costs discounted on today's curve."""
    liabilities = study.liabilities.replace(cash_flows={"benefits": [60] * 12})
    return study.replace(plan=study.plan.replace(sponsor_rate=0.035), liabilities=liabilities)


def policy_figures(folder, form, change=lambda study: study):
    """Give what the stored ladder and schedule do on the stored set of one format."""
    scenarios = fundopt.load_scenarios(folder / form / "scenarios.toml").scenarios
    result = change(fundopt.load_study(folder / "study.toml")).replace(scenarios=scenarios).run()
    figures = {table: _numbers(result.to_frame(table)) for table in ("frontier", "fans", "mix")}
    return figures | {name: _numbers(result.decisions(name)) for name in POLICIES}


def write(folder):
    """Write the files and their figures. What an earlier release wrote is never replaced."""
    folder.mkdir(parents=True)
    (folder / "study.toml").write_text(STUDY, "utf-8")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (scratch / "economy.toml").write_text(ECONOMY, "utf-8")
        for form in FORMATS:
            fundopt.save(fundopt.load_scenarios(scratch / "economy.toml").replace(format=form).run(), scratch / form)
            (folder / form).mkdir()
            for file in (scratch / form).glob("scenarios.*"):
                shutil.copy(file, folder / form)
        policies = [fundopt.Ladder(rungs=3, knots=2), fundopt.Schedule(remainder="bonds")]
        fundopt.save(fundopt.load_study(folder / "study.toml").replace(policies=policies).run(), scratch / "fit")
        for policy in POLICIES:
            shutil.copy(scratch / "fit" / f"policy-{policy}.csv", folder)
    for form in FORMATS:
        figures = {"set": set_figures(folder, form), "policies": policy_figures(folder, form)}
        (folder / form / "figures.json").write_text(json.dumps(figures) + "\n", "utf-8")


if __name__ == "__main__":
    from importlib.metadata import version

    write(RELEASED / version("fundopt"))
