"""A result as the files of an output folder."""

import io
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from fundopt.io.results import escaped
from fundopt.report import census, workbook
from fundopt.report.folder import SUMMARY, Claim, Files, prepare, require_free, write_results, writer_of
from fundopt.report.page import render
from fundopt.run_log import logger
from fundopt.spec import named_tables
from fundopt.study.batch import FRONTIERS, frontiers
from fundopt.study.chance import POLICY, ChanceStudy
from fundopt.study.funding.study import FundingStudy
from fundopt.study.load import AnyStudy
from fundopt.study.results import Result
from fundopt.study.running.work import advising_on_memory
from fundopt.study.scenarios import ScenarioResult, ScenarioStudy

REPORT = "report.html"

_BATCH = Claim(Path(), "batch", [FRONTIERS])


def _csv_text(frame: pd.DataFrame) -> str:
    text = {str(name): frame[name].map(escaped) for name in frame.select_dtypes(exclude="number")}
    return frame.assign(**text).rename(columns=escaped).to_csv(index=False, lineterminator="\n")


def set_names(form: str) -> tuple[str, str]:
    return f"scenarios.{form}", "scenarios.toml"


def _scenario_and_economy_files(result: ScenarioResult) -> dict[str, str | bytes]:
    form, keys = result.summary()["set"].values()
    content: str | bytes
    if form == "npz":
        arrays, file = result.arrays(), io.BytesIO()
        returns = np.dstack([arrays.pop(name) for name in keys["assets"]])
        np.savez(file, allow_pickle=False, returns=returns, assets=np.array(keys["assets"]), **arrays)
        content = file.getvalue()
    else:
        content = _csv_text(result.scenarios()) if form == "csv" else result.scenarios().to_parquet(index=False)
        keys |= {"scenario": "scenario", "year": "year"}
    economy = tomli_w.dumps({"title": result.title} | keys if result.title else keys)
    return dict(zip(set_names(form), (content, economy), strict=True))


def _policy_files(names: Iterable[str]) -> dict[str, str]:
    """A file name for each policy that any system accepts."""
    files: dict[str, str] = {}
    for name in names:
        stem = re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", name).encode()[:200].decode(errors="ignore")
        while f"policy-{stem}.csv".casefold() in map(str.casefold, files.values()):
            stem += "_"
        files[name] = f"policy-{stem}.csv"
    return files


def _claim(folder: Path, kind: str, tables: Iterable[str], others: Iterable[str] = ()) -> Claim:
    names = [*(f"{table}.csv" for table in tables), *others, workbook.NAME, REPORT, SUMMARY]
    return Claim(folder, writer_of(kind), names)


def _claim_of_study(folder: Path, study: AnyStudy | ScenarioStudy) -> Claim:
    if isinstance(study, ScenarioStudy):
        return _claim(folder, "scenarios", study.tables, set_names(study.format))
    policies = []
    if isinstance(study, FundingStudy):
        policies = [policy.name for policy in study.policies]
    elif isinstance(study, ChanceStudy):
        policies = [POLICY]
    return _claim(folder, study.kind, study.tables, _policy_files(policies).values())


def _inputs(study: AnyStudy | ScenarioStudy) -> set[Path]:
    named = {table.resolve() for _, table in named_tables(study) if isinstance(table, Path)}
    return named | set(study._loaded.inputs)


def _is_batch(folders: Iterable[Path]) -> bool:
    return list(folders) != [Path()]


def require_room(out: Path, studies: Mapping[Path, AnyStudy | ScenarioStudy]) -> None:
    """Refuse, before they are run, studies whose results could not be saved in these folders within `out`."""
    claims = [_claim_of_study(folder, study) for folder, study in studies.items()]
    if _is_batch(studies):
        claims.append(_BATCH)
    require_free(out, claims, {path for study in studies.values() for path in _inputs(study)})


def require_room_for_bench(out: Path, study: AnyStudy) -> None:
    require_free(out, [_claim(Path(), "bench", ["bench"])], _inputs(study))


def _tables(result: Result, policies: Mapping[str, str], fewest: int) -> dict[str, workbook.Table]:
    """Every table by the name of its CSV file, with at least so many members in each row of a census's."""
    frames = {table: result.to_frame(table) for table in result.tables} | census.census_tables(result, fewest)
    tables = {f"{name}.csv": workbook.Table(frame, result.metrics(name)) for name, frame in frames.items()}
    for name, file in policies.items():
        tables[file] = workbook.Table(result.decisions(name), result.metrics(policy=name))
    return tables


def _files(result: Result) -> Files:
    """The summary comes last, so that it is in a folder only when all the others are."""
    census.require_whole_census(result)
    policies = _policy_files(result.policies)
    files: dict[str, str | bytes] = {}
    for file, table in _tables(result, policies, census.FEWEST_IN_CSV).items():
        files[file] = _csv_text(table.frame)
    shown = census.without_lone_members(result)
    files[workbook.NAME] = workbook.workbook(shown, _tables(shown, policies, census.FEWEST_SHOWN))
    if isinstance(result, ScenarioResult):
        files |= _scenario_and_economy_files(result)
    files[REPORT] = render(shown)
    summary = shown.summary() | {"policies": policies, "files": [*files, SUMMARY]}
    files[SUMMARY] = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
    return files


def _contents(results: Mapping[Path, Result]) -> Iterator[tuple[Claim, Files]]:
    """One result at a time, since a batch's would not all fit in memory."""
    for folder, result in results.items():
        with advising_on_memory(result._run_log):
            files = _files(result)
        yield Claim(folder, writer_of(result.kind), files), files
    if _is_batch(results):
        yield _BATCH, {FRONTIERS: _csv_text(frontiers(results))}


def save_all(results: Mapping[Path, Result], out: Path) -> list[str]:
    """Save results in these folders within `out`, all at once. Give a sentence on any files that were moved."""
    inputs = {path for result in results.values() for path in result.inputs}
    prepare(out, results)
    moved = write_results(out, _contents(results), inputs)
    return [f"The earlier results may have been edited, so they were moved to {folder}" for folder in moved]


def save(result: Result, folder: str | os.PathLike[str]) -> None:
    """Write summary.json, report.html, results.xlsx and a CSV file for each table and policy, and any set of scenarios.

    They replace an earlier run's files, all of them or none. A file that fundopt did not write, or that has changed
    since, is never replaced or deleted: if it is in the way, the folder is refused.
    """
    for sentence in save_all({Path(): result}, Path(folder)):
        logger.warning(sentence)
