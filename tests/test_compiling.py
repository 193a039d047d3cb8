"""Compiled code: when it is needed, how it is kept, and that no figure depends on the process that runs it."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import fundopt
from fundopt.solving.compiling import with_signals_deferred

from helpers import MODELS

STUDY = f"""
import fundopt
study = fundopt.load_study({str(MODELS / "ladder.toml")!r})
sizes = dict(years=3, count=1000, check_count=0, calibration_count=0)
study = study.replace(scenarios=study.scenarios.replace(**sizes), frontier={{"lambda": 0}}, policies=study.policies[2:])
def objective(study, **keys):
    return study.run(**keys).to_frame()["objective"][0]
"""
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it forks, or chooses its cores")


def printed(code, cache, folder=None):
    environment = os.environ | {"FUNDOPT_CACHE": str(cache)}
    command = [sys.executable, "-W", "error", "-c", code]
    return subprocess.check_output(command, env=environment, cwd=folder, text=True, timeout=300).split()


def test_a_study_that_optimises_nothing_imports_no_compiler(tmp_path):
    code = f"""
import sys, fundopt
study = fundopt.load_study({str(MODELS / "corridor.toml")!r})
result = study.replace(scenarios=study.scenarios.replace(count=1000, check_count=1000)).run()
fundopt.save(result, {str(tmp_path)!r})
print(*set(result.to_frame()["status"]), *sys.modules.keys() & {{"jax", "cvxpy"}})
"""
    assert printed(code, tmp_path) == ["evaluated"]


@pytest.mark.slow
def test_code_is_kept_and_is_made_anew_if_it_is_damaged_or_the_source_changes(tmp_path):
    shutil.copytree(Path(fundopt.__file__).parent, tmp_path / "fundopt", ignore=shutil.ignore_patterns("__pycache__"))
    cache, code = tmp_path / "cache", STUDY + "print(objective(study))"

    def kept():
        return {path: path.stat().st_mtime_ns for path in cache.iterdir()}

    first, files = printed(code, cache, tmp_path), kept()
    assert (len(files), printed(code, cache, tmp_path), kept()) == (2, first, files)
    for path in files:
        path.write_bytes(path.read_bytes()[:-100])
    assert printed(code, cache, tmp_path) == first

    step = tmp_path / "fundopt" / "plan" / "payments.py"  # stale code would now disagree with the simulator
    step.write_text(step.read_text("utf-8").replace("discount * charge", "2 * discount * charge"), "utf-8")
    assert float(printed(code, cache, tmp_path)[0]) > float(first[0])


@on_linux
@pytest.mark.slow
def test_one_core_with_nowhere_to_keep_code_gives_the_same_figure(tmp_path):
    (tmp_path / "file").touch()
    code = STUDY + "print(objective(study))"
    on_one = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])\n" + code
    assert printed(on_one, tmp_path / "file" / "cache") == printed(code, tmp_path / "cache")


@on_linux
@pytest.mark.slow
def test_a_process_that_is_forked_after_a_fit_can_compile_and_fit(tmp_path):
    code = """
import multiprocessing, warnings
from concurrent.futures import ProcessPoolExecutor
warnings.filterwarnings("ignore", ".*is multi-threaded", DeprecationWarning)  # Python's own, from 3.12
objective(study)
longer = study.replace(scenarios=study.scenarios.replace(years=4))
with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
    print(objective(longer, executor=pool), objective(longer))
"""
    forked, here = printed(STUDY + code, tmp_path)
    assert forked == here


@pytest.mark.slow
def test_a_program_that_uses_jax_in_double_precision_is_left_as_it_was(tmp_path):
    own = "import jax; jax.config.update('jax_enable_x64', True); jax.numpy.ones(3)\n"
    code = STUDY + "print(objective(study))\n"
    theirs = printed(own + code + "print(jax.numpy.ones(3).dtype)", tmp_path / "a")
    assert theirs == [*printed(code, tmp_path / "b"), "float64"]


@on_linux
@pytest.mark.slow
def test_a_profilers_signals_neither_crash_compiled_code_nor_change_its_answer(tmp_path):
    code = """
import signal
import numpy as np
from fundopt.solving.compiling import Compiled
left, right = np.random.default_rng(1).random((2, 64, 1024), dtype=np.float32)
product = Compiled(lambda left, right: left @ right.T, left)
first, handled = product(right).copy(), []
signal.signal(signal.SIGPROF, lambda number, frame: handled.append(number))
signal.setitimer(signal.ITIMER_PROF, 0.001, 0.001)
while len(handled) < 300:
    assert np.array_equal(product(right), first)
signal.setitimer(signal.ITIMER_PROF, 0)
print(np.allclose(first, left @ right.T, rtol=1e-4))
"""
    assert printed(code, tmp_path) == ["True"]


@on_linux
def test_ctrl_c_during_compiled_code_is_not_lost_and_works_again_afterwards():
    finished = []

    def work():
        signal.raise_signal(signal.SIGINT)
        finished.append(True)

    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores Ctrl-C
    try:
        with pytest.raises(KeyboardInterrupt):
            with_signals_deferred(work)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert finished == [True]
    assert signal.pthread_sigmask(signal.SIG_BLOCK, []) == blocked
