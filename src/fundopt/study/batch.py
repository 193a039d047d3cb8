"""Several studies and seeds in one run, each with a folder of its own."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from fundopt.errors import InputError, under
from fundopt.study.load import AnyStudy
from fundopt.study.results import Result

FRONTIERS = "frontiers.csv"
_SEEDED = ("scenarios", "simulation", "distribution")  # the sections that have a seed


def _seeded(study: AnyStudy, seed: int) -> AnyStudy:
    for key in _SEEDED:
        section = getattr(study, key, None)
        if section:
            with under("--seeds"):
                return study.replace(**{key: section.replace(seed=seed)})
    raise InputError("this study draws nothing at random", "--seeds")


def batch(studies: Sequence[tuple[Path, AnyStudy]], seeds: Sequence[int]) -> Iterator[tuple[Path, AnyStudy]]:
    """Give each study with each seed, after its folder within the output folder. A lone run has that to itself."""
    stems = [path.stem.casefold() for path, _ in studies]
    for place, (path, study) in enumerate(studies):
        if stems[place] in stems[:place]:
            raise InputError(f'two studies are called "{path.stem}", so their results would share a folder')
        folder = Path(path.stem if len(studies) > 1 else "")
        if not seeds:
            yield folder, study
        for seed in dict.fromkeys(seeds):
            yield folder / f"seed-{seed}", _seeded(study, seed)


def frontiers(results: Mapping[Path, Result]) -> pd.DataFrame:
    """Give the points of all the results in one table, whose column `run` has the folder of each."""
    tables = {}
    for folder, result in results.items():
        if "frontier" in result.tables:
            tables[folder.as_posix()] = result.to_frame("frontier")
    if not tables:
        return pd.DataFrame(columns=["run"])
    return pd.concat(tables, names=["run"]).reset_index("run")


def _unmoved_by_seeds(results: Mapping[Path, Result]) -> Iterator[Path]:
    by_study: dict[Path, list[pd.DataFrame]] = {}
    for folder, result in results.items():
        if folder.name.startswith("seed-") and "frontier" in result.tables:
            by_study.setdefault(folder.parent, []).append(result.to_frame("frontier").drop(columns="seconds"))
    for folder, (first, *others) in by_study.items():
        if others and all(first.equals(other) for other in others):
            yield folder


def _earlier_runs(out: Path) -> set[Path]:
    """Give the folders within `out` that still hold the results of the last batch that was saved there."""
    folders = {Path()}
    with suppress(OSError, ValueError):
        listed = pd.read_csv(out / FRONTIERS, usecols=["run"], dtype=str, na_filter=False)
        folders |= {Path(run) for run in listed["run"]}
    return {folder for folder in folders if (out / folder / "summary.json").exists()}


def remarks(out: Path, results: Mapping[Path, Result]) -> Iterator[str]:
    """Give the warnings about the runs together. Call it before they are saved in `out`."""
    for folder in _unmoved_by_seeds(results):
        yield f"{folder.name or 'the study'} has the same results for every seed; it may draw nothing at random"
    stale = sorted(_earlier_runs(out) - set(results))
    if stale:
        yield f"an earlier run's results are still in {', '.join(str(out / folder) for folder in stale)}"
