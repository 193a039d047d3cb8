"""Executors, batches, and going on after an interruption. The answer never depends on any of them."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pandas as pd
import psutil
import pytest
from distributed import LocalCluster

import fundopt
from fundopt.cli import main
from fundopt.study.running.worker import executor

from helpers import model, small_exact

SMALL = {"years": 3, "count": 1000, "check_count": 2000, "calibration_count": 2000}
POLICIES = [
    {"kind": "schedule", "remainder": "bonds"},
    {"kind": "ladder", "rungs": 3, "knots": 2},
    {"kind": "spread", "assets": ["equity", "bonds"]},
    {"kind": "tree", "stages": [1, 2], "branches": 7},
]


def sweep():
    """Two chains for each policy, the second starting within a set of constraints."""
    frontier = {"lambda": [0, 0.5, 1], "funded_floor": [0.7, 0.72, 0.74, 0.76, 0.78]}
    return model("closed-plan", scenarios=SMALL, frontier=frontier).replace(policies=POLICIES)


def assert_same(result, other):
    assert (result.tables, result.summary()) == (other.tables, other.summary())
    for name in result.tables:
        tables = (each.to_frame(name).drop(columns="seconds", errors="ignore") for each in (result, other))
        pd.testing.assert_frame_equal(*tables, check_exact=True)
    for name in result.policies:
        pd.testing.assert_frame_equal(result.decisions(name), other.decisions(name), check_exact=True)


def stop_at(done):
    def progress(step):
        if step.done == done:
            raise KeyboardInterrupt

    return progress


def first_step(study, keep):
    """How many points a run takes from those that were kept."""
    steps = []
    study.run(steps.append, keep=keep)
    return steps[0].done


@pytest.fixture(scope="module")
def alone():
    return sweep().run()


@pytest.fixture(scope="module")
def cluster():
    keys = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **keys
    ) as local:
        yield local


@pytest.mark.slow
def test_processes_give_the_same_results_for_every_kind_of_study(alone):
    others = [model("abc-oil-gas"), model("valuation"), small_exact()]
    with executor(3, None) as workers:
        results = fundopt.run_all([sweep(), *others], executor=workers)
    for result, other in zip(results, [alone, *(study.run() for study in others)], strict=True):
        assert_same(result, other)


def test_threads_will_do_too():
    study = small_exact()
    with ThreadPoolExecutor(2) as threads:
        first, second = fundopt.run_all([study, study], executor=threads)
    assert_same(first, study.run())
    assert_same(second, first)


@pytest.mark.slow
def test_a_dask_worker_that_dies_changes_nothing(alone, cluster):
    with executor(1, cluster.scheduler_address) as workers:
        victim = next(iter(cluster.workers.values())).pid

        timer = threading.Timer(0.02, psutil.Process(victim).kill)

        def kill(step):
            if step.done >= 10 and timer.ident is None:
                timer.start()

        result = sweep().run(kill, executor=workers)
    assert not psutil.pid_exists(victim)
    assert_same(result, alone)


@pytest.mark.slow
def test_the_command_runs_on_dask(run, folder, cluster):
    assert run("small-exact", "--scheduler", cluster.scheduler_address).status == 0
    found = pd.read_csv(folder / "out" / "frontier.csv", converters={"objective": float})
    assert list(found["objective"]) == list(model("small-exact").run().to_frame()["objective"])


def test_a_worker_with_other_code_is_refused_and_other_libraries_are_named():
    def workers(**other):
        class Other(ThreadPoolExecutor):
            def submit(self, function, job, *arguments):
                return super().submit(function, job._replace(**other), *arguments)

        return Other(1)

    with workers(code="0") as pool, pytest.raises(fundopt.WorkerError, match="not the same code"):
        small_exact().run(executor=pool)
    with workers(versions={"numpy": "1.0"}) as pool:
        assert any(", not 1.0," in each for each in small_exact().run(executor=pool).warnings)


def test_work_that_is_dropped_is_a_worker_error():
    class Lost(ThreadPoolExecutor):
        def submit(self, *_):
            (future := Future()).cancel()
            future.set_running_or_notify_cancel()
            return future

    with Lost(1) as pool, pytest.raises(fundopt.WorkerError, match="cluster was lost"):
        small_exact().run(executor=pool)


def test_seeds_that_change_nothing_and_folders_that_are_left_are_named(edit, folder, capsys):
    edit("small-exact.toml", "hold_out = 0.5", "hold_out = 0")
    command = ["run", str(folder / "small-exact.toml"), "--out", str(folder / "out")]
    assert main([*command, "--seeds", "1,2"]) == 0
    assert "the same results for every seed" in capsys.readouterr().err
    assert main(command) == 0
    assert "seed-2" in capsys.readouterr().err


def test_workers_need_none_of_the_files(folder):
    class Elsewhere(ThreadPoolExecutor):
        def submit(self, *arguments):
            (folder / "small-scenarios.csv").unlink(missing_ok=True)
            return super().submit(*arguments)

    study = model("small-exact", folder)
    expected = study.run()
    with Elsewhere(1) as workers:
        assert_same(study.run(executor=workers), expected)


@pytest.mark.slow
def test_a_run_that_is_interrupted_again_and_again_gives_the_same_answer(alone, tmp_path):
    for done in (4, 17, 35, 47):
        with pytest.raises(KeyboardInterrupt):
            sweep().run(stop_at(done), keep=tmp_path)
    steps = []
    assert_same(sweep().run(steps.append, keep=tmp_path), alone)
    assert [step.done for step in steps] == list(range(47, 61))


@pytest.mark.parametrize("kept", [0, 2, 3])
@pytest.mark.parametrize("on_executor", [False, True])
def test_progress_comes_before_each_point_and_reaches_its_total(on_executor, kept, tmp_path):
    study, steps = small_exact(), []
    with pytest.raises(KeyboardInterrupt):
        study.run(stop_at(kept), keep=tmp_path)
    with ThreadPoolExecutor(1) as threads:
        study.run(steps.append, keep=tmp_path, executor=threads if on_executor else None)
    assert steps == [("schedule", done, 3) for done in range(kept, 4)]


def test_progress_moves_on_a_cluster_that_was_sent_every_point_at_once():
    class AtOnce(Executor):
        def submit(self, function, *arguments):
            (future := Future()).set_result(function(*arguments))
            return future

    steps = []
    fundopt.run_all([model("valuation")] * 3, steps.append, executor=AtOnce())
    assert [step.done for step in steps] == [0, 0, 0, 1, 2, 3]


def test_a_changed_study_or_file_never_reuses_points(folder, edit, tmp_path):
    keep, study = tmp_path / "kept", model("small-exact", folder)
    with pytest.raises(KeyboardInterrupt):
        study.run(stop_at(2), keep=keep)
    assert first_step(study, keep) == 2
    assert first_step(study.replace(constraints=study.constraints.replace(breach=0.06)), keep) == 0
    flows = pd.read_csv(folder / "closed-plan.csv")
    for change in (0, 1):
        given = study.liabilities.replace(cash_flows=flows.assign(benefits=flows["benefits"] + change))
        assert first_step(study.replace(liabilities=given), keep) == 0
    flows.assign(benefits=flows["benefits"] + 1).to_csv(folder / "closed-plan.csv", index=False)
    assert first_step(study, keep) == 0


def test_a_damaged_point_is_solved_again(tmp_path):
    study = small_exact()
    expected = study.run(keep=tmp_path)
    next(tmp_path.glob("*/0-1.json")).write_text('{"solved": [')
    assert first_step(study, tmp_path) == 1
    assert_same(study.run(keep=tmp_path), expected)


def test_a_function_is_never_taken_for_the_one_before(tmp_path):
    study = paying(lambda year: year.normal_cost)
    assert [first_step(study, tmp_path) for _ in range(2)] == [0, 0]


def paying(contribution):
    return small_exact().replace(policies=[fundopt.Rule(contribution=contribution, mix="bonds")])


@pytest.mark.slow
def test_a_function_that_a_worker_cannot_import_is_sent_to_it():
    share = 1.5
    study = paying(lambda year: share * year.normal_cost)
    with executor(2, None) as workers:
        assert_same(study.run(executor=workers), study.run())


def test_a_function_that_holds_what_cannot_be_sent_is_refused():
    lock = threading.Lock()
    with ThreadPoolExecutor(1) as threads, pytest.raises(fundopt.InputError, match=r"_thread\.lock"):
        paying(lambda year: lock and year.normal_cost).run(executor=threads)


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
@pytest.mark.slow
def test_the_command_goes_on_after_it_is_killed(run, edit, folder):
    edit("small-exact.toml", "lambda = [0, 0.5, 1]", "points = 14")
    command = [sys.executable, "-m", "fundopt", "run", "small-exact.toml", "--out", "out", "--jobs", "2"]
    with psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not (kept := list(folder.glob("out/.points/*/*.json"))):
            threading.Event().wait(0.01)
        workers = process.children(recursive=True)
        os.kill(process.pid, signal.SIGKILL)
    assert not [each for each in psutil.wait_procs(workers, timeout=20)[1] if each.status() != psutil.STATUS_ZOMBIE]
    first = kept[0].read_text()
    assert run("small-exact").status == 0
    found = pd.read_csv(folder / "out" / "frontier.csv")
    assert any(repr(seconds) in first for seconds in found["seconds"])
    assert list(found["objective"]) == list(model("small-exact", folder).run().to_frame()["objective"])
    assert not (folder / "out" / ".points").exists()


@pytest.mark.slow
def test_seeds_and_studies_get_folders_of_their_own(folder):
    studies = (str(folder / f"{name}.toml") for name in ("small-exact", "abc-oil-gas"))
    assert main(["run", *studies, "--seeds", "3,4", "--out", str(folder / "out")]) == 0
    runs = dict(iter(pd.read_csv(folder / "out" / "frontiers.csv", dtype={"objective": str}).groupby("run")))
    assert list(runs) == [f"{name}/seed-{seed}" for name in ("abc-oil-gas", "small-exact") for seed in (3, 4)]
    for seed in (3, 4):
        expected = model("small-exact", folder, scenarios={"seed": seed}).run().to_frame()
        assert list(map(float, runs[f"small-exact/seed-{seed}"]["objective"])) == list(expected["objective"])
        assert (folder / "out" / "small-exact" / f"seed-{seed}" / "report.html").exists()


@pytest.mark.parametrize(
    ("study", "options", "said"),
    [
        ("small-exact", ["--jobs", "0"], "--jobs: must be at least 1"),
        ("small-exact", ["--seeds", "one"], "--seeds: must be whole numbers"),
        ("valuation", ["--seeds", "1"], "draws nothing at random"),
    ],
)
def test_options_that_cannot_be_followed(run, study, options, said):
    ran = run(study, *options)
    assert (ran.status, said in ran.error) == (2, True)
