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
    if (section := next((key for key in _SEEDED if getattr(study, key, None)), None)) is None:
        raise InputError("this study draws nothing at random", "--seeds")
    with under("--seeds"):
        return study.replace(**{section: getattr(study, section).replace(seed=seed)})


def batch(studies: Sequence[tuple[Path, AnyStudy]], seeds: Sequence[int]) -> Iterator[tuple[Path, AnyStudy]]:
    """Each study with each seed, and its folder within the output folder. One study alone has that to itself."""
    stems = [path.stem.casefold() for path, _ in studies]
    for place, (path, study) in enumerate(studies):
        if stems[place] in stems[:place]:
            raise InputError(f'two studies are called "{path.stem}", so their results would share a folder')
        folder = Path(path.stem if len(studies) > 1 else "")
        yield from [(folder / f"seed-{seed}", _seeded(study, seed)) for seed in dict.fromkeys(seeds)] or [
            (folder, study)
        ]


def frontiers(results: Mapping[Path, Result]) -> pd.DataFrame:
    """All their points, each with the folder of its `run`."""
    tables = {
        folder.as_posix(): each.to_frame("frontier") for folder, each in results.items() if "frontier" in each.tables
    }
    return pd.concat(tables, names=["run"]).reset_index("run") if tables else pd.DataFrame(columns=["run"])


def remarks(out: Path, results: Mapping[Path, Result]) -> Iterator[str]:
    """Warnings about the runs together. Ask before they are saved in `out`."""
    seeded: dict[Path, list[pd.DataFrame]] = {}
    for folder, each in results.items():
        if folder.name.startswith("seed-") and "frontier" in each.tables:
            seeded.setdefault(folder.parent, []).append(each.to_frame("frontier").drop(columns="seconds"))
    for folder, (first, *others) in seeded.items():
        if others and all(map(first.equals, others)):
            yield f"{folder.name or 'the study'} has the same results for every seed; it may draw nothing at random"
    earlier = {Path()} if (out / "summary.json").exists() else set()
    with suppress(OSError, ValueError):
        earlier |= set(map(Path, pd.read_csv(out / FRONTIERS, usecols=["run"], dtype=str, na_filter=False)["run"]))
    if left := sorted(folder for folder in earlier - set(results) if (out / folder / "summary.json").exists()):
        yield f"an earlier run's results are still in {', '.join(str(out / folder) for folder in left)}"
