"""The architecture page's kind of policy, risk measure and law, each one file and one line in a copy of the package."""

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

import fundopt

from helpers import MODELS, ROOT

MOST_EXCESS, SHARE, LOADING = 20e6, 0.05, 0.1
RUN = f"""
import fundopt
study = fundopt.load_study({str(MODELS / "ladder.toml")!r})
law = dict(kind="solvency", share={SHARE}, loading={LOADING})
study = study.replace(
    scenarios=study.scenarios.replace(years=5, count=2048, check_count=4096, calibration_count=4096),
    minimum=law,
    constraints=dict(limits=[dict(excess="deficit", max={MOST_EXCESS})], basis="statutory", funded_floor=0.5),
    frontier=dict(objectives=[dict(mean="cost")]),
    policies=[law | dict(share=0.5, mix="bonds"), dict(kind="level", most=2e8)],
    views=False,
)
fundopt.save(study.run(), "out")
study.simulate(dict(kind="fixed", path="out/policy-level.csv"), count=4096).to_frame().to_csv("paths.csv")
convex = study.replace(minimum=None, constraints=dict(limits=study.constraints.limits), policies=dict(kind="schedule"))
fundopt.save(convex.replace(scenarios=study.scenarios.replace(count=200)).run(), "convex")
"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    shutil.copytree(Path(fundopt.__file__).parent, folder / "src/fundopt", ignore=shutil.ignore_patterns("__pycache__"))
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    files = re.findall(r"(?s)```python\n# (\S+)\n(.*?)```", page)
    lines = re.findall(r"```diff\n# (\S+)\n (.*\n)\+(.*\n)```", page)
    assert len(files) == len(lines) == 3
    for path, source in files:
        (folder / path).write_text(source, "utf-8")
    for path, before, added in lines:
        (folder / path).write_text((folder / path).read_text("utf-8").replace(before, before + added), "utf-8")
    environment = os.environ | {"PYTHONPATH": str(folder / "src"), "FUNDOPT_CACHE": str(folder / "cache")}
    subprocess.run([sys.executable, "-c", RUN], env=environment, cwd=folder, check=True, timeout=600)
    return folder / "out"


def table(out, name):
    return pd.read_csv(out / f"{name}.csv")


def report(out):
    return (out / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_each_is_in_the_fit_the_check_the_files_and_the_report(out):
    frontier, paths = table(out, "frontier").set_index("policy"), pd.read_csv(out.parent / "paths.csv")
    [level] = table(out, "policy-level")["level"]

    # The policy: `local` says that JAX and NumPy agree on it, and its table runs again as it was checked.
    assert frontier["status"].to_dict() == {"solvency": "evaluated", "level": "local"}
    assert paths["proposed"].to_numpy() == pytest.approx(level)
    assert paths.query("year == 5")["cost"].mean() == pytest.approx(frontier["check_expected_cost"]["level"])
    assert table(out, "comparison")["baseline"].tolist() == ["solvency"]
    assert re.search(rf"\b{level / 1e6:.1f}|{level:,.0f}", report(out))

    # The measure binds in the fit, by the search and through cvxpy.
    limits = table(out, "risk-limits").query("policy == 'level'")
    assert 0.9 * MOST_EXCESS < limits["value"].max() <= MOST_EXCESS
    excess = np.maximum(paths["liability"] - paths["assets"], 0).groupby(paths["year"]).mean()
    assert limits["check_value"].to_numpy() == pytest.approx(excess.to_numpy())
    assert "limits[1].max" in set(table(out, "binding")["constraint"])
    assert table(out.parent / "convex", "risk-limits")["value"].max() == pytest.approx(MOST_EXCESS, rel=1e-4)
    assert "Excess(" in report(out)

    # The law raises what is paid, has a funded ratio of its own, and is a rule too.
    deficit = (1 + LOADING) * paths["opening_liability"] - paths["opening_assets"]
    due = paths["normal_cost"] + SHARE * deficit.clip(lower=0)
    assert paths["contribution"].to_numpy() == pytest.approx(np.maximum(due, level))
    assert paths["paid_beyond"].to_numpy() == pytest.approx(paths["contribution"] - due, abs=1e-3)
    assert paths["funded_ratio_statutory"].to_numpy() == pytest.approx(paths["funded_ratio"] / (1 + LOADING))
    assert table(out, "minimum-years").query("year == 1")["cash_minimum"].to_numpy() == pytest.approx(due[0])
    assert table(out, "rule-years")["solvency_deficit"][0] == pytest.approx(deficit[0])
    assert set(table(out, "constraints")["basis"].dropna()) == {"statutory"}
    assert json.loads((out / "summary.json").read_bytes())["minimum"]["solvency_deficit"] == pytest.approx(deficit[0])
    assert "Solvency deficit" in report(out)
