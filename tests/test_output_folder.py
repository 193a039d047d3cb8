"""Nothing in an output folder is lost, and a kill at any step leaves all the old results or all the new."""

import json
import os
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import openpyxl
import pytest

import fundopt
from fundopt import cli
from fundopt.cli import main
from fundopt.report.folder import RECORD, Claim, prepare, write_new, write_results
from fundopt.study.running.work import discard

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
CHANGES = {"open", "os.rename", "os.link", "os.symlink", "os.remove", "os.rmdir", "os.mkdir"}  # audit events
ECONOMY = 'generator = "lognormal"\nyears = 2\ncount = 20\nassets = ["equity"]\nmean = [0.07]\nvolatility = [0.2]\n'
RULE = """
[plan]
assets = 100
[liabilities]
cash_flows = { benefits = [40, 40, 40] }
discount_rate = 0.04
[scenarios]
use = "economy.toml"
check_count = 100
[frontier]
lambda = 0
[[policy]]
name = "rule"
kind = "spread"
period = 3
mix = { equity = 1 }
"""


def everything(folder):
    """Every entry, hidden or not, with each file's contents."""
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() if path.is_file() else None for path in folder.rglob("*")
    }


def readable(folder):
    """What a program sees that opens each file that is not hidden."""
    found = everything(folder).items()
    return {name: content for name, content in found if content is not None and "/." not in f"/{name}"}


def released_summary(*files, kind="funding"):
    """The keys by which a summary of release 0.1.0 is known."""
    return json.dumps({"format": 1, "kind": kind, "versions": {"fundopt": "0.1.0"}, "files": [*files, "summary.json"]})


def put(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)


def write(out, results):
    """Write each folder's files as a run does. A batch's own table is at the top."""
    claims = []
    for folder, files in results.items():
        claims.append((Claim(Path(folder), "batch" if "frontiers.csv" in files else "run", files), files))
    prepare(out, [Path(folder) for folder in results])
    return write_results(out, claims, ())


@pytest.fixture
def rule(folder):
    """The name of a quick funding study, beside the economy that it uses."""
    put(folder, {"economy.toml": ECONOMY, "rule.toml": RULE})
    return "rule"


@pytest.fixture
def no_run(monkeypatch):
    """From its call on, a test fails if any study is run."""

    def forbid():
        monkeypatch.setattr(cli, "run_all", None)
        monkeypatch.setattr(cli.benching, "bench", None)
        monkeypatch.setattr(fundopt.ScenarioStudy, "run", None)

    return forbid


@pytest.mark.parametrize(
    "name", ["report.html", "summary.json", "results.xlsx", "frontier.csv", "policy-rule.csv", "fans.csv"]
)
def test_a_users_own_file_is_refused_before_the_run(run, rule, folder, no_run, name):
    put(folder / "out", {name: "mine"})
    no_run()
    ran = run(rule)
    assert (ran.status, everything(folder / "out")) == (2, {name: b"mine"})
    assert name in ran.error


@pytest.mark.parametrize(
    ("name", "content"),
    [("frontiers.csv", "run,cost\nmine,1\n"), ("frontiers.csv", "mine"), ("seed-2/report.html", "mine")],
)
def test_a_batch_is_refused_whole_before_the_run(run, rule, folder, no_run, name, content):
    put(folder / "out", {name: content})
    before = everything(folder / "out")
    no_run()
    assert (run(rule, "--seeds", "1,2").status, everything(folder / "out")) == (2, before)


def test_a_chance_studys_policy_is_refused_before_the_run(run, folder, no_run):
    put(folder / "out", {"policy-chance.csv": "mine"})
    no_run()
    assert run("abc-oil-gas").status == 2


@pytest.mark.parametrize("summary", [{"files": ["thesis.txt"]}, {"format": 1, "files": ["thesis.txt", "summary.json"]}])
def test_another_programs_summary_is_refused(folder, summary):
    put(folder / "out", {"summary.json": json.dumps(summary), "thesis.txt": "mine"})
    before = everything(folder / "out")
    with pytest.raises(fundopt.InputError, match=r"summary\.json"):
        fundopt.save(fundopt.load_study(folder / "valuation.toml").run(), folder / "out")
    assert everything(folder / "out") == before


def _add_a_sheet(path):
    book = openpyxl.load_workbook(path)
    book.create_sheet("mine")
    book.save(path)


@pytest.mark.parametrize("name", ["policy-rule.csv", "results.xlsx"])
def test_an_edited_file_is_never_replaced(run, rule, folder, no_run, name):
    out = folder / "out"
    run(rule)
    if name == "results.xlsx":
        _add_a_sheet(out / name)
    else:
        (out / name).write_bytes((out / name).read_bytes().replace(b"\n0,1,", b"\n0,9,"))
    before = everything(out)
    no_run()
    ran = run(rule)
    assert (ran.status, everything(out)) == (2, before)
    assert name in ran.error


def test_an_edited_file_that_is_not_in_the_way_stays_for_good(tmp_path):
    write(tmp_path, {"": {"a.csv": "old", "b.csv": "old", "c.csv": "old"}})
    put(tmp_path, {"b.csv": "edited"})
    (tmp_path / "a.csv").unlink()
    for _ in range(2):
        write(tmp_path, {"": {"a.csv": "new"}})
        assert readable(tmp_path) == {"a.csv": b"new", "b.csv": b"edited"}


def test_an_edit_that_is_made_during_the_run_is_kept(run, rule, folder, monkeypatch):
    def run_and_edit(*arguments, **keys):
        put(folder / "out", {"policy-rule.csv": "edited"})
        return fundopt.run_all(*arguments, **keys)

    run(rule)
    monkeypatch.setattr(cli, "run_all", run_and_edit)
    assert run(rule).status == 2
    assert (folder / "out" / "policy-rule.csv").read_text() == "edited"


@needs_fork
def test_a_users_link_or_folder_in_a_files_place_is_refused(tmp_path):
    write(tmp_path, {"": {"a.csv": "old", "b.csv": "old"}})
    (tmp_path / "a.csv").rename(tmp_path / "kept.csv")
    (tmp_path / "a.csv").symlink_to("kept.csv")
    (tmp_path / "b.csv").unlink()
    (tmp_path / "b.csv").mkdir()
    for name in ("a.csv", "b.csv"):
        with pytest.raises(fundopt.InputError, match=name):
            write(tmp_path, {"": {name: "new"}})


def test_a_list_of_files_reaches_nothing_outside_its_folder(tmp_path):
    put(tmp_path, {"thesis.txt": "mine", "out/summary.json": released_summary("../thesis.txt")})
    write(tmp_path / "out", {"": {"summary.json": "new"}})
    assert (tmp_path / "thesis.txt").read_text() == "mine"


def test_an_earlier_result_that_a_study_reads_is_kept(run, rule, folder, edit, no_run):
    out = folder / "out"
    write(out, {"": {"flows.csv": "year,benefits\n1,40\n2,40\n3,40\n"}})
    edit("rule.toml", "{ benefits = [40, 40, 40] }", '"out/flows.csv"')
    assert run(rule).status == 0
    assert (out / "flows.csv").exists()
    edit("valuation.toml", "closed-plan.csv", "out/valuation.csv")
    no_run()
    assert run("valuation").status == 2


@pytest.mark.parametrize("recorded", [True, False])
def test_one_commands_results_are_not_replaced_by_anothers(run, rule, folder, no_run, recorded):
    drawing = ["scenarios", str(folder / "economy.toml"), "--out"]
    assert run(rule).status == main([*drawing, str(folder / "set")]) == 0
    if not recorded:
        (folder / "out" / RECORD).unlink()
        (folder / "set" / RECORD).unlink()
    before = everything(folder)
    no_run()
    assert main([*drawing, str(folder / "out")]) == 2
    assert main(["bench", str(folder / "small-exact.toml"), "--out", str(folder / "out")]) == 2
    assert run(rule, out=folder / "set").status == 2
    assert everything(folder) == before


def test_a_set_replaces_an_earlier_set(folder, rule):
    for form in ("csv", "npz"):
        assert main(["scenarios", str(folder / "economy.toml"), "--out", str(folder / "set"), "--format", form]) == 0
    assert {path.name for path in (folder / "set").glob("scenarios.*")} == {"scenarios.npz", "scenarios.toml"}


def test_the_files_of_release_0_1_0_are_moved_aside(run, folder):
    out, old = folder / "out", {"policy-a.csv": "edited", "report.html": "old"}
    old["summary.json"] = released_summary(*old, "deleted.csv")
    put(out, old | {"notes.txt": "mine", "earlier-results/notes.txt": "mine"})
    assert "earlier-results-2" in run("valuation").out
    assert run("valuation").status == 0
    assert everything(out / "earlier-results-2") == {name: text.encode() for name, text in old.items()}
    written = json.loads((out / "summary.json").read_bytes())["files"]
    assert set(os.listdir(out)) == {*written, RECORD, "notes.txt", "earlier-results", "earlier-results-2"}  # noqa: PTH208


def test_a_batch_of_release_0_1_0_is_moved_aside(run, rule, folder):
    out = folder / "out"
    old = {"frontiers.csv": "run,policy\nseed-1,a\n", "seed-1/summary.json": released_summary()}
    put(out, old | {f".points/{'0' * 32}/0-0.json": "{}"})
    assert run(rule, "--seeds", "1").status == 0
    assert (out / "earlier-results" / "frontiers.csv").read_text() == old["frontiers.csv"]
    assert (out / "seed-1" / "earlier-results" / "summary.json").read_text() == released_summary()
    assert not (out / ".points").exists()


def test_a_lone_run_and_a_batch_can_take_turns_in_a_folder(tmp_path):
    for text in ("old", "new"):
        write(tmp_path, {"": {"summary.json": text}})
        write(tmp_path, {"a": {"summary.json": text}, "": {"frontiers.csv": text}})
    write(tmp_path / "a", {"": {"summary.json": "alone"}})
    assert readable(tmp_path) == {"summary.json": b"new", "frontiers.csv": b"new", "a/summary.json": b"alone"}


def test_only_checkpoints_are_discarded(tmp_path):
    put(tmp_path / ("0" * 32), {"0-1.json": "{}", "0-2.part": "{", "notes.txt": "mine"})
    discard(tmp_path)
    assert list(readable(tmp_path)) == [f"{'0' * 32}/notes.txt"]


def _result(text, *names):
    return dict.fromkeys((*names, "both.csv", "summary.json"), text)


def _batch(text, *folders):
    return {folder: {"summary.json": text} for folder in folders} | {"": {"frontiers.csv": text}}


NEW = {"": _result("new", "new.csv")}
# How each folder comes to be, and what is then done to it.
SWAPS = {
    "first": (lambda out: None, lambda out: write(out, NEW)),
    "second": (lambda out: write(out, {"": _result("old", "old.csv")}), lambda out: write(out, NEW)),
    "released": (
        lambda out: put(out, {"old.csv": "old", "summary.json": released_summary("old.csv")}),
        lambda out: write(out, NEW),
    ),
    "batch": (lambda out: write(out, _batch("old", "a/1")), lambda out: write(out, _batch("new", "a/1", "b/1"))),
    "init": (lambda out: None, lambda out: write_new(out, {"flows.csv": "new", "study.toml": "new"})),
}


def killed_at(step, work, out):
    """Work on a folder, from within it, in a process that gets SIGKILL at this call on the file system, if any."""
    child = os.fork()
    if child == 0:
        try:
            os.chdir(out)
            calls = count()
            sys.addaudithook(lambda event, _: event in CHANGES and next(calls) == step and signal.raise_signal(9))
            work(Path())
            os._exit(0)
        finally:
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return status != 0


def _before_and_after(tmp_path, case):
    """Two folders, which also hold the user's own files."""
    before, after = tmp_path / "before", tmp_path / "after"
    put(before, {"notes.txt": "mine", "data/members.csv": "mine"})
    SWAPS[case][0](before)
    SWAPS[case][1](shutil.copytree(before, after))
    return before, after


def _no_links(monkeypatch):
    def unsupported(*_, **__):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.setattr(os, "symlink", unsupported)
    monkeypatch.setattr(os, "link", unsupported)


@needs_fork
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize(("case", "links"), [*((case, True) for case in SWAPS), ("second", False), ("released", False)])
def test_a_kill_at_any_step(tmp_path, monkeypatch, case, links):
    if not links:
        _no_links(monkeypatch)
    both, outcomes = _before_and_after(tmp_path, case), []
    results, tidied = list(map(readable, both)), list(map(everything, both))
    for step in count():
        out = shutil.copytree(both[0], tmp_path / str(step))
        if not killed_at(step, SWAPS[case][1], out):
            break
        seen = readable(out)
        if links or "summary.json" in seen:
            assert seen in results
        assert any(seen.items() <= whole.items() for whole in results)
        prepare(out, ())
        outcomes.append(tidied.index(everything(out)))
        assert not any(path.is_symlink() for path in out.rglob("*"))
        assert seen.items() <= results[outcomes[-1]].items()
    assert outcomes == sorted(outcomes)
    assert set(outcomes) == {0, 1}


def _stopped_with_links(out, work, monkeypatch, *, committed):
    """Leave a folder as a kill does just before the instant of the change, or just after."""
    rename, copy = Path.replace, out.with_name("stopped")

    def copying(source, target):
        if source.name == "next" and not committed:
            shutil.copytree(out, copy, symlinks=True)
        rename(source, target)
        if source.name == "next" and committed:
            shutil.copytree(out, copy, symlinks=True)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copying)
        work(out)
    return copy


@needs_fork
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("committed", [False, True])
def test_a_kill_at_any_step_of_tidying_up(tmp_path, monkeypatch, committed):
    both = _before_and_after(tmp_path, "second")
    stopped = _stopped_with_links(
        shutil.copytree(both[0], tmp_path / "out"), SWAPS["second"][1], monkeypatch, committed=committed
    )
    for step in count():
        out = shutil.copytree(stopped, tmp_path / str(step), symlinks=True)
        was_killed = killed_at(step, lambda here: prepare(here, ()), out)
        assert readable(out) == readable(both[committed])
        prepare(out, ())
        assert everything(out) == everything(both[committed])
        if not was_killed:
            break


@needs_fork
@pytest.mark.parametrize("committed", [False, True])
def test_a_file_that_is_edited_after_a_kill_is_kept(tmp_path, monkeypatch, committed):
    before, _ = _before_and_after(tmp_path, "second")
    out = _stopped_with_links(before, SWAPS["second"][1], monkeypatch, committed=committed)
    put(out, {"both.csv": "edited"})
    with pytest.raises(fundopt.InputError, match=r"both\.csv"):
        write(out, NEW)
    assert (out / "both.csv").read_text() == "edited"


@needs_fork
def test_a_run_in_one_folder_of_a_killed_batch_tidies_it_all(tmp_path, monkeypatch):
    before, after = _before_and_after(tmp_path, "batch")
    out = _stopped_with_links(before, SWAPS["batch"][1], monkeypatch, committed=True)
    write(out / "a" / "1", {"": {"summary.json": "new"}})
    assert everything(out) == everything(after)


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
def test_a_rename_that_fails_leaves_one_whole_set(tmp_path, monkeypatch, links, failure):
    if not links:
        _no_links(monkeypatch)
    both, rename = _before_and_after(tmp_path, "second"), Path.replace
    for step in count():
        out, calls = shutil.copytree(both[0], tmp_path / str(step)), count()

        def failing(source, target, step=step, calls=calls):
            if next(calls) == step:
                raise failure
            return rename(source, target)

        monkeypatch.setattr(Path, "replace", failing)
        with pytest.raises((KeyboardInterrupt, fundopt.InputError)):
            write(out, NEW)
        if readable(out) != readable(both[0]):  # the change was made
            prepare(out, ())
            assert everything(out) == everything(both[1])
            break
        assert everything(out) == everything(both[0])


@needs_fork
def test_writers_take_turns(tmp_path):
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda text: write(tmp_path, {"": _result(text, f"{text}.csv")}), map(str, range(20))))
    last = (tmp_path / "summary.json").read_text()
    assert readable(tmp_path) == _result(last.encode(), f"{last}.csv")


def test_no_folder_is_made_private(tmp_path, monkeypatch):
    """Windows takes the mode 0o700 to mean that only the owner may read, and files keep that when they are moved."""
    modes, mkdir = [], os.mkdir

    def recording(path, mode=0o777):
        modes.append(mode)
        mkdir(path, mode)

    monkeypatch.setattr(os, "mkdir", recording)
    write_new(tmp_path / "out", {"a.csv": "1"})
    assert set(modes) == {0o777}
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a.csv"]


def test_a_folder_that_denies_writing_is_tried_once(tmp_path, monkeypatch):
    """On Windows, os.access knows nothing of access control lists, so the refusal comes only from mkdir."""
    tried = []

    def denying(path, mode=0o777):
        tried.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "mkdir", denying)
    with pytest.raises(fundopt.InputError, match=r"cannot be written to .*Access is denied"):
        write_new(tmp_path, {"a.csv": "1"})
    assert len([path for path in tried if path != tmp_path]) == 1
