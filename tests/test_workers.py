"""What a worker is sent, what it sends back, and how often it sets a study up."""

import io
import pickle
import pickletools
import shutil
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import chdir
from pathlib import Path, PurePath, PureWindowsPath

import pandas as pd
import pytest

import fundopt
from fundopt.models.fitting import PointSolver
from fundopt.study.funding.run import FundingRun
from fundopt.study.running import worker
from fundopt.study.running.work import Task
from fundopt.study.running.worker import Job, executor, packed, points_at_once

from helpers import MODELS, model, slow

SMALL = {"years": 3, "count": 500, "check_count": 500, "calibration_count": 500}


class Cluster(Executor):
    """One worker behind an executor that does not tell how many it has, as Dask's does not."""

    def __init__(self):
        self._threads = ThreadPoolExecutor(1)

    def submit(self, *arguments):
        return self._threads.submit(*arguments)

    def shutdown(self, wait=True, **keys):
        self._threads.shutdown(wait, **keys)


def seeded(count):
    return [model("closed-plan", scenarios=SMALL | {"seed": seed}, frontier={"points": 5}) for seed in range(count)]


@pytest.fixture
def held(monkeypatch):
    """For each time that a worker sets a study up, how many others it is holding."""
    counts, set_up = [], worker._Prepared

    def counting(*arguments):
        counts.append(len(worker._latest))
        return set_up(*arguments)

    monkeypatch.setattr(worker, "_Prepared", counting)
    return counts


@pytest.mark.parametrize("count", [2, 4])
def test_one_worker_sets_each_study_up_once_and_holds_one_at_a_time(count, held):
    with ThreadPoolExecutor(1) as threads:
        fundopt.run_all(seeded(count), executor=threads)
    assert held == [0] * count


def test_a_worker_of_a_cluster_sets_two_studies_up_once_each(held):
    with Cluster() as cluster:
        results = fundopt.run_all(seeded(2), executor=cluster)
    assert held == [0, 1]
    for result, study in zip(results, seeded(2), strict=True):
        assert list(result.to_frame()["objective"]) == list(study.run().to_frame()["objective"])


def test_a_worker_never_holds_more_than_two_studies(held):
    with Cluster() as cluster:
        fundopt.run_all(seeded(4), executor=cluster)
    assert max(held) == 1


def test_one_worker_sets_each_policy_up_once(monkeypatch):
    study = seeded(1)[0]
    study = study.replace(policies=[fundopt.Schedule(name=name, remainder="bonds") for name in "abc"])
    used, fit = [], PointSolver.fit

    def recording(fitting, *arguments):
        used.append(fitting)
        return fit(fitting, *arguments)

    monkeypatch.setattr(PointSolver, "fit", recording)
    with ThreadPoolExecutor(1) as threads:
        study.run(executor=threads)
    assert (len(used), len(set(used))) == (15, 3)


def test_a_pool_of_processes_tells_its_size():
    with executor(3, None) as workers:
        assert points_at_once(workers) == 3


def test_a_worker_that_runs_out_of_memory_drops_its_studies(monkeypatch):
    def solve(*_):
        raise MemoryError

    monkeypatch.setattr(FundingRun, "solve", solve)
    with ThreadPoolExecutor(1) as threads, pytest.raises(MemoryError):
        seeded(1)[0].run(executor=threads)
    assert worker._latest == {}


class NoPaths(pickle.Pickler):
    def reducer_override(self, value):
        assert not isinstance(value, PurePath)
        return NotImplemented


def sent(value):
    content = io.BytesIO()
    NoPaths(content).dump(value)
    return pickle.loads(content.getvalue())


def names_pathlib(content):
    return any(str(argument).startswith("pathlib") for _, argument, _ in pickletools.genops(content))


class FarAway(ThreadPoolExecutor):
    """A worker in another folder, which cannot see the client's, and takes no Path in either direction."""

    def __init__(self, client):
        super().__init__(1)
        self._client, self._hidden = client, client.with_name("hidden")
        self._own = client.with_name("worker")
        self._own.mkdir()

    def _apart(self, function, arguments):
        assert not names_pathlib(arguments[0].study)
        with chdir(self._own):
            self._client.rename(self._hidden)
            try:
                return sent(function(*sent(arguments)))
            finally:
                self._hidden.rename(self._client)

    def submit(self, function, *arguments):
        future = super().submit(self._apart, function, arguments)
        future.exception()  # waits, so that the client is never in the worker's folder
        return future


STUDIES = {
    "a file of scenarios": lambda folder: model("small-exact", folder, frontier={"lambda": 0}),
    "an economy that is used": lambda folder: model("ladder", folder, scenarios=SMALL, frontier={"lambda": 0}),
    "cash flows": lambda folder: model("valuation", folder),
    "a census": lambda folder: model("census", folder),
    "a history of rates": lambda folder: model("back-test", folder),
    "a set of scenarios": lambda folder: fundopt.load_scenarios(folder / "small-exact.toml"),
}
SLOW_STUDIES = {"an economy that is used", "a census", "a history of rates"}


@pytest.mark.parametrize("name", [slow(name) if name in SLOW_STUDIES else name for name in STUDIES])
def test_a_worker_needs_neither_the_clients_kind_of_path_nor_its_disk(name, tmp_path, monkeypatch):
    client = tmp_path / "client"
    shutil.copytree(MODELS, client / "models")
    shutil.copytree(MODELS.with_name("scenarios"), client / "scenarios")
    monkeypatch.chdir(client)
    study = STUDIES[name](Path("models"))
    expected = study.run()
    with FarAway(client) as far_away:
        result = study.run(executor=far_away)
    assert (result.summary(), set(result.inputs)) == (expected.summary(), set(expected.inputs))
    pd.testing.assert_frame_equal(*(each.to_frame().filter(regex="^(?!seconds)") for each in (result, expected)))


@pytest.mark.parametrize("change", [Path.unlink, lambda path: path.write_text("")])
def test_a_file_that_is_missing_or_empty_is_refused_in_the_same_words(change, folder):
    change(folder / "closed-plan.csv")
    study = model("closed-plan", folder)
    study = fundopt.ValuationStudy(liabilities=study.liabilities)
    with pytest.raises(fundopt.InputError) as here:
        study.run()
    with FarAway(folder) as far_away, pytest.raises(fundopt.InputError) as there:
        study.run(executor=far_away)
    assert str(there.value) == str(here.value)


WINDOWS = PureWindowsPath(r"C:\Users\Ann\plan\flows.csv")


def test_a_windows_path_arrives_as_one_of_the_workers_own():
    arrived = pickle.loads(packed({"path": WINDOWS}))["path"]
    assert (type(arrived), arrived.stem) == (type(Path()), "flows")


def solved_for_windows(content):
    """What a worker makes of a valuation from a client on Windows."""
    flows = fundopt.CashFlows(cash_flows="flows.csv", discount_rate=0.05)
    flows = flows.model_copy(update={"cash_flows": flows.cash_flows.model_copy(update={"path": WINDOWS})})
    job = Job.of(fundopt.ValuationStudy(liabilities=flows), {WINDOWS: content})
    return sent(worker.solve_on_worker(sent(job), Task("valuation", 0, 0), {}, {job.key}))


def test_a_windows_client_gets_its_answer_under_its_own_names():
    done = solved_for_windows(b"year,benefits\n1,100\n2,105\n")
    assert done["solved"].summary()["valuation"]["accrued_liability"] == pytest.approx(200)
    assert [PureWindowsPath(name) for name in done["inputs"]] == [WINDOWS]
    with pytest.raises(fundopt.InputError, match=r"C:\\Users\\Ann\\plan\\flows\.csv"):
        solved_for_windows(b"year,benefits\n1,100\n2,much\n3,100\n")
