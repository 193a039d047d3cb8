"""Comparing solvers, and what makes runs quick."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import pandas as pd
import pytest

import fundopt
from fundopt.cli import main

from helpers import MODELS, direct, model


@pytest.mark.slow
def test_bench_has_a_row_for_each_solver(tmp_path, capsys):
    options = ["--solver", "clarabel", "--solver", "highs", "--method", "direct", "--out", str(tmp_path)]
    assert main(["bench", str(MODELS / "small-exact.toml"), *options]) == 0
    runs = pd.read_csv(tmp_path / "bench.csv")
    assert runs[["solver", "status", "solved"]].to_numpy().tolist() == [["clarabel", "done", 3], ["highs", "done", 3]]
    assert (runs["compile_seconds"] + runs["solve_seconds"] < runs["seconds"]).all()
    assert runs[["residual", "excess"]].max().max() < 1e-6
    assert "Peak GB" in capsys.readouterr().out


def test_a_time_out_is_a_row():
    result = fundopt.bench({"slow": direct(model("closed-plan", scenarios={"count": 5000}))}, ["scs"], time_limit=0.2)
    assert (list(result.to_frame()["status"]), result.solved) == (["timed out"], False)


def test_a_study_with_no_solver_is_refused():
    with pytest.raises(fundopt.InputError, match="calls a solver"):
        fundopt.bench({"": model("valuation")})


@pytest.mark.parametrize("name", ["abc-oil-gas", "small-exact"])
def test_problems_with_parameters_are_dpp_and_compiled_once(name, monkeypatch):
    solved, unpack_results = [], cp.Problem.unpack_results

    def recording(problem, *arguments):
        solved.append(problem)
        unpack_results(problem, *arguments)

    monkeypatch.setattr(cp.Problem, "unpack_results", recording)
    model(name).run()
    reused = [problem for problem in solved if problem.parameters()]
    assert len(reused) > 2 * len(set(map(id, reused)))
    assert all(problem.is_dpp(quad_form_dpp="qp") for problem in reused)


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is elsewhere")
@pytest.mark.slow
def test_compiled_code_is_cached_where_the_package_cannot_be_written_to(tmp_path):
    shutil.copytree(Path(fundopt.__file__).parent, tmp_path / "fundopt", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "fundopt" / "policies" / "__pycache__").touch()  # not even root can make that folder now
    code = (
        "import numpy as np; from fundopt.policies.rungs import read_table as read;"
        "read(np.arange(2.0), np.eye(2), np.ones(1)); print(sum(read.stats.cache_hits.values()))"
    )
    variables = {key: value for key, value in os.environ.items() if "NUMBA" not in key}
    keys = {"cwd": tmp_path, "env": variables | {"XDG_CACHE_HOME": str(tmp_path / "cache")}, "text": True}
    assert [subprocess.check_output([sys.executable, "-c", code], **keys) for _ in range(2)] == ["0\n", "1\n"]
    assert list(tmp_path.glob("cache/**/*.nbi"))
