"""Laws as objects: a new one is one file and one line, and every column of a law's can be differentiated."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_own_steps import BENEFITS, LAWS, MIX, YEARS, plan, value

import fundopt
from fundopt.study.funding.run import FundingRun

PACKAGE = Path(fundopt.__file__).parent
SOLVENCY = '''\
"""A solvency law: each year the sponsor pays the normal cost, and a share of the deficit on a loaded liability."""

from typing import Literal, NamedTuple

from fundopt.arrays import Values, namespace
from fundopt.plan.minimum.law import Entries, FundingLaw, PlanFacts, Statute
from fundopt.plan.record import Year
from fundopt.plan.state import Assessed, Attainment, Exogenous, State
from fundopt.spec import Share


class _Terms(NamedTuple):
    share: Values
    loading: Values


class SolvencyLaw(_Terms, FundingLaw):
    def attainment(self, state: State, inputs: Exogenous, at_end: bool) -> Attainment:
        liability = inputs.closing_liability if at_end else inputs.opening_liability
        return Attainment(state.assets, target=(1 + self.loading) * liability)

    def assess(self, account: None, state: State, inputs: Exogenous, figures: None, offered: Values) -> Assessed:
        deficit = self.attainment(state, inputs, at_end=False).target - state.assets
        due = inputs.normal_cost + self.share * namespace(deficit).maximum(deficit, 0)
        return Assessed(minimum=due, cash_minimum=due, account=None, notes={"solvency_deficit": deficit})

    def ledger(self, year: Year, assessed: Assessed) -> Entries:
        return {"paid_beyond": year.contribution - assessed.minimum}


class Solvency(Statute):
    """The normal cost, and `share` of the deficit on the liability times 1 + `loading`."""

    HAS_OWN_RATIO = True

    kind: Literal["solvency"] = "solvency"
    share: Share
    loading: Share = 0.0

    def law(self, plan: PlanFacts) -> SolvencyLaw:
        return SolvencyLaw(self.share, self.loading)
'''
RUN = """
import pickle, fundopt
from test_own_steps import MIX, plan
law = {"kind": "solvency", "share": 0.3, "loading": 0.1}
study = plan(
    minimum=law,
    policies=[{"kind": "spread"}, law | {"share": 0.5, "mix": MIX}],
    constraints={"basis": "statutory", "funded_floor": 0.5},
)
assert pickle.loads(pickle.dumps(study)) == study
fundopt.save(study.run(), "out")
"""


@pytest.mark.slow
def test_a_new_law_is_one_file_and_one_line(tmp_path):
    laws = tmp_path / "fundopt" / "plan" / "minimum"
    shutil.copytree(PACKAGE, tmp_path / "fundopt", ignore=shutil.ignore_patterns("__pycache__"))
    (laws / "solvency.py").write_text(SOLVENCY, "utf-8")
    listed = (laws / "step.py").read_text("utf-8")
    (laws / "step.py").write_text(listed.replace("_LAWS = (\n", '_LAWS = (\n    "solvency:Solvency",\n'), "utf-8")
    paths = os.pathsep.join([str(tmp_path), str(Path(__file__).parent)])
    environment = os.environ | {"PYTHONPATH": paths, "FUNDOPT_CACHE": str(tmp_path / "cache")}
    subprocess.run([sys.executable, "-c", RUN], env=environment, cwd=tmp_path, check=True, timeout=600)

    def table(name):
        return pd.read_csv(tmp_path / "out" / f"{name}.csv").set_index("policy")

    deficit = 1.1 * value(BENEFITS) - 800
    assert table("frontier")["status"].tolist() == ["local", "evaluated"]  # so JAX and NumPy agree on the objective
    assert set(table("constraints")["basis"].dropna()) == {"statutory"}
    first = table("minimum-years").query("year == 1")
    assert first["cash_minimum"].to_numpy() == pytest.approx(0.3 * deficit)
    assert first["attainment"].to_numpy() == pytest.approx(800 / (800 + deficit))
    assert table("rule-years").query("year == 1").loc["solvency", "solvency_deficit"] == pytest.approx(deficit)
    rows = table("projections")
    assert rows["funded_ratio_statutory"].to_numpy() == pytest.approx(rows["funded_ratio"] / 1.1)
    assert rows["paid_beyond"].min() > -1e-9
    assert rows.loc["solvency", "paid_beyond"].iloc[0] == pytest.approx(0.2 * deficit)
    summary = json.loads((tmp_path / "out" / "summary.json").read_bytes())
    assert summary["minimum"]["solvency_deficit"] == pytest.approx(deficit)
    [report] = (tmp_path / "out").glob("report.html")
    assert "Solvency deficit" in report.read_text("utf-8")


def test_below_the_report_section_430_is_named_only_in_its_folder_the_registry_and_its_public_class():
    named = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if path.parent.name not in ("section_430", "report")
        and re.search(r"(?i)(section.?|irc)430", path.read_text("utf-8"))
    }
    assert named == {"plan/minimum/step.py", "policies/rules/statutory.py", "__init__.py"}


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
def test_every_column_has_the_simulators_value_and_a_slope_under_a_buy_out(law):
    """The search's row for each year of the sum of all columns, each scaled to about 1, is set against NumPy's."""
    rates = {"irc430": {"segment_rates": [0.03, 0.04, 0.05]}, "erisa": {"current_rate": 0.03}}
    keys = LAWS[law] | (rates | {"corridor": {"wind_up_rate": 0.03}}).get(law, {})
    study = plan(
        minimum=keys,
        buy_out={"funded_ratio": 1.05},
        liabilities={"timing": "middle"},
        costs={"premiums": {"variable": 0.05}},
    )
    rule = {"kind": "spread", "period": 2, "mix": MIX}
    frame = study.simulate(rule, count=512).to_frame().drop(columns=["scenario", "year"])
    assert 0.1 < frame["bought_out"].mean() < 0.95
    sizes = frame.abs().max().clip(lower=1)

    def everything(paths):
        return sum(paths[column] / size for column, size in sizes.items())

    study = study.replace(policies=[rule | {"period": None}], frontier={"objectives": [fundopt.Mean(everything)]})
    run = FundingRun(study)
    point = run.fitted(0).fitter._point(run.cases[0].requirements, 0.0)
    simulation, z = point.simulation(point.parameterisation.clips), np.log([2]) / np.log(100)
    batch = point.pool.fit.batches[:1]
    losses = simulation.losses(z, batch)
    expected = point.quantities.under(point.parameterisation.policy(z), [point.paths], top_up=True)[everything]
    assert np.isclose(losses[-YEARS:, :512], expected, atol=1e-3).mean() > 0.99  # a few fall across a sharp test
    if law == "irc430":  # the one whose ledger divides and branches; a gradient is slow to compile
        slope = simulation.gradient(z, batch, np.arange(losses.shape[1]), np.ones_like(losses))
        assert np.isfinite(slope).all()
        assert slope.any()
