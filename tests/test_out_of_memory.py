"""When memory runs out, one line names the keys to change, and changing the right one lets the study run."""

import errno
import json
import re
import subprocess
import sys
import weakref
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor

import numpy as np
import pytest
import tomli_w
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import fundopt
from fundopt.cli import main
from fundopt.study.funding.run import FundingRun

from helpers import direct, model, small_exact

SMALL = {"years": 3, "count": 3000, "check_count": 1000, "calibration_count": 1000}
ADVICE = r'memory ran out; lower scenarios\.count.*branches.*method to "fast"'  # of a funding study

# The command, with 250 MB of address space beyond what it has after a small run. Workers inherit the limit.
LIMITED = """
import json, resource, sys
import psutil
from fundopt.cli import main

if __name__ == "__main__":
    first, *commands = json.loads(sys.argv[1])
    main(first)
    most = psutil.Process().memory_info().vms + 250_000_000
    resource.setrlimit(resource.RLIMIT_AS, (most, most))
    print("limited", file=sys.stderr)
    print(json.dumps([main(command) for command in commands]))
"""


def funding(scenarios, **sections):
    economy = {"generator": "lognormal", "years": 10, "assets": list("abcde"), "count": 500, "check_count": 500}
    return {
        "plan": {"assets": 1000},
        "liabilities": {"cash_flows": {"benefits": [50] * 60}, "discount_rate": 0.05},
        "scenarios": economy | {"mean": [0.05] * 5, "volatility": [0.1] * 5, "correlation": 0} | scenarios,
        "frontier": {"lambda": 0.5},
        **sections,
    }


def spread_period(count):
    return {
        "kind": "spread-period",
        "returns": {"mean": 0.05, "volatility": 0.1},
        "plan": {"normal_cost": 0.05},
        "spread": {"non_negative": True},
        "simulation": {"count": count, "years": 10},
    }


FLOOR = {"constraints": {"funded_floor": 0.5}}
CASES = {  # the key, a value that is too large, the study with any value, and the command
    "drawing": ("scenarios.count", 2_000_000, lambda n: funding({"count": n, "years": 30}), ["run"]),
    "fitting": ("scenarios.count", 400_000, lambda n: funding({"count": n}), ["run"]),
    "calibrating": (
        "scenarios.calibration_count",
        900_000,
        lambda n: funding({"calibration_count": n}, **FLOOR),
        ["run"],
    ),
    "checking": ("scenarios.check_count", 990_000, lambda n: funding({"check_count": n}), ["run"]),
    "on workers": ("scenarios.count", 2_000_000, lambda n: funding({"count": n, "years": 30}), ["run", "--jobs", "2"]),
    "writing a set": ("scenarios.count", 200_000, lambda n: funding({"count": n}), ["scenarios"]),
    "simulating": ("simulation.count", 1_000_000, spread_period, ["run"]),
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce a limit on address space")
@pytest.mark.parametrize("stage", CASES)
def test_under_a_real_limit_the_key_is_named_and_lowering_it_works(stage, tmp_path):
    key, value, study, command = CASES[stage]
    (tmp_path / "limited.py").write_text(LIMITED)
    commands = []
    for name, size in (("first", 500), ("large", value), ("lowered", value // 100)):
        (tmp_path / f"{name}.toml").write_text(tomli_w.dumps(study(size)))
        commands.append([*command, f"{name}.toml", "--out", name])
    commands[0] = [command[0], "first.toml", "--out", "first"]
    ran = subprocess.run(
        [sys.executable, "limited.py", json.dumps(commands)], cwd=tmp_path, capture_output=True, text=True
    )
    said = [line for line in ran.stderr.partition("limited\n")[2].splitlines() if not line.startswith("warning: ")]
    [line] = said
    assert line.startswith("error: large.toml: memory ran out; ")
    assert key.partition(".")[2] in re.findall(r"\w+", line)
    assert json.loads(ran.stdout.splitlines()[-1]) == [2, 0]
    assert not (tmp_path / "large" / "summary.json").exists()


def exhaust(monkeypatch, target, error=MemoryError):
    def raising(*_, **__):
        raise error

    monkeypatch.setattr(target, raising)


def small(**scenarios):
    return model("closed-plan", scenarios=SMALL | scenarios, frontier={"lambda": 0.5})


@pytest.mark.parametrize(
    "stage",
    [
        "fundopt.study.funding.run.problem_of",
        "fundopt.study.funding.run.FundingRun.chains",
        "fundopt.models.fitting.PointSolver.fit",
        "fundopt.study.funding.point.check",
        "fundopt.study.funding.tables.frames",
        "fundopt.report.workbook.workbook",
    ],
)
@pytest.mark.parametrize("on_workers", [False, True])
def test_python_gets_the_key_at_any_stage(stage, on_workers, monkeypatch, tmp_path):
    exhaust(monkeypatch, stage)
    with ThreadPoolExecutor(1) as threads, pytest.raises(fundopt.InputError, match=ADVICE) as raised:
        fundopt.save(small().run(executor=threads if on_workers else None), tmp_path)
    assert raised.value.file.endswith("closed-plan.toml")
    assert isinstance(raised.value, MemoryError)


def test_a_check_gets_the_key_too(monkeypatch):
    exhaust(monkeypatch, "fundopt.study.funding.run.FundingRun.known")
    with pytest.raises(fundopt.InputError, match=ADVICE):
        small().check()


@pytest.mark.parametrize(
    "error",
    [OSError(errno.ENOMEM, "no room"), ImportError("libjax_common.so: failed to map segment from shared object")],
)
def test_a_lack_of_memory_by_another_name(error, monkeypatch):
    exhaust(monkeypatch, "fundopt.models.fitting.PointSolver.fit", error)
    with pytest.raises(fundopt.InputError, match=ADVICE):
        small().run()


def test_other_errors_are_left_alone(monkeypatch):
    exhaust(monkeypatch, "fundopt.models.fitting.PointSolver.fit", ImportError("no module named jax"))
    with pytest.raises(ImportError, match="jax"):
        small().run()


def test_highs_at_its_memory_limit_is_not_taken_for_arbitrage_or_a_failure(monkeypatch):
    monkeypatch.setattr(SolvingChain, "solve_via_data", lambda *_, **__: {"model_status": "kMemoryLimit"})
    with pytest.raises(fundopt.InputError, match=ADVICE):
        with_tree(small()).run()
    with pytest.raises(fundopt.InputError, match=ADVICE):
        direct(small()).replace(solver={"name": "highs"}).run()


def test_scs_that_cannot_set_a_problem_up_is_blamed_on_memory_only_if_there_is_no_room(monkeypatch):
    study = direct(small(count=500)).replace(solver={"name": "scs"})
    with monkeypatch.context() as patch:
        exhaust(patch, "scs.solve", ValueError("ScsWork allocation error!"))
        assert study.run().to_frame()["message"][0] == "scs gave no answer; try another solver"
        patch.setattr("fundopt.solving.solve._ROOM", 10**13)  # more than any address space
        with pytest.raises(fundopt.InputError, match=ADVICE):
            study.run()
        advised = study.replace(policies=[study.policies[0].replace(method="fast")])
    assert advised.run().solved


def with_tree(study):
    return study.replace(policies=[*study.policies, {"kind": "tree", "stages": [1, 2], "branches": [40, 30]}])


@pytest.mark.parametrize(
    ("name", "load", "key"),
    [
        ("ladder", fundopt.load_study, "scenarios.count"),
        ("ladder", fundopt.load_scenarios, "scenarios.count"),
        ("abc-oil-gas", fundopt.load_study, "scenarios.check_count"),
        ("spread-period", fundopt.load_study, "simulation.count"),
        ("valuation", fundopt.load_study, "distribution.count"),
    ],
)
def test_each_kind_of_study_names_its_file_and_its_own_keys(name, load, key, folder, monkeypatch):
    exhaust(monkeypatch, "fundopt.study.running.run.solve_task")
    with pytest.raises(fundopt.InputError) as raised:
        load(folder / f"{name}.toml").run()
    assert isinstance(raised.value, MemoryError)
    assert raised.value.file == str(folder / f"{name}.toml")
    assert key in raised.value.cause


def test_a_table_that_cannot_be_read_for_its_size_gets_the_advice(monkeypatch):
    exhaust(monkeypatch, "fundopt.scenarios.file.ScenarioFile.source")
    with pytest.raises(fundopt.InputError, match=r"memory ran out.*smaller tables"):
        small_exact().run()


def test_the_error_holds_on_to_no_scenarios(monkeypatch):
    """A notebook keeps its last error, so a smaller study would otherwise find the memory still full."""
    held = []

    def solve(work, *_):
        own = np.zeros(10)
        held.extend([weakref.ref(work.economy.fit.paths.returns), weakref.ref(own)])
        raise MemoryError

    monkeypatch.setattr(FundingRun, "solve", solve)
    with pytest.raises(fundopt.InputError) as raised:
        small().run()
    assert isinstance(raised.value, MemoryError)
    assert [array() is None for array in held] == [True, True]


def test_a_worker_that_is_killed_gets_the_key_too():
    class Broken(Executor):
        def submit(self, *_):
            raise BrokenExecutor

    with pytest.raises(fundopt.WorkerError, match=r"a worker died.*lower scenarios\.count"):
        small().run(executor=Broken())


def test_the_command_gives_one_line_where_no_study_is_to_blame(folder, monkeypatch, capsys):
    exhaust(monkeypatch, "fundopt.cli.remarks")
    assert main(["run", str(folder / "valuation.toml"), "--out", str(folder / "out")]) == 2
    assert capsys.readouterr().err == "error: memory ran out; run fewer studies at once, or use a machine with more\n"
