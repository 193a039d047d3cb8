"""The `fundopt` command, a thin layer on the Python API."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cyclopts import App, CycloptsError
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from fundopt import ChanceStudy, FundingStudy, InputError, Schedule, SpreadPeriodStudy, load_scenarios, load_study, save
from fundopt.errors import under
from fundopt.policies.schedule import Method
from fundopt.report import census, readable
from fundopt.report.save import require_free
from fundopt.report.scenario_set import set_names
from fundopt.solving.settings import SolverName
from fundopt.study import base
from fundopt.study.load import AnyStudy
from fundopt.study.results import Result
from fundopt.study.scenarios import Format

BAD_INPUT, NOTHING_SOLVED, INTERRUPTED = 2, 3, 130

_MOST_ROWS = 40

app = App(name="fundopt", help="What to pay into a defined-benefit pension plan, and how to invest it.")


def _text(text: str) -> Text:
    """Users' text, with nothing in it that a terminal or rich would act on."""
    return Text(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text))


def _say(text: str, style: str = "", stderr: bool = False) -> None:
    Console(stderr=stderr).print(_text(text), style=style, soft_wrap=True)


@contextmanager
def _progress() -> Iterator[base.Progress]:
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("reading", total=None)
        yield lambda step: bar.update(task, description=_text(step.policy).plain, completed=step.done, total=step.total)


def _overridden(study: AnyStudy, solver: SolverName | None, method: Method | None) -> AnyStudy:
    if solver and isinstance(study, FundingStudy | ChanceStudy | SpreadPeriodStudy):
        with under("solver"):
            study = study.replace(solver=study.solver.replace(name=solver))
    if method:
        if not isinstance(study, FundingStudy):
            raise InputError(f"--method is for a funding study, and this is a {study.kind} study")
        study = study.replace(
            policies=[each.replace(method=method) if isinstance(each, Schedule) else each for each in study.policies]
        )
    return study


def _table(rows: readable.Readable, file: str) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for header in rows.headers:
        table.add_column(_text(header), justify="right")
    for row in rows.rows[:_MOST_ROWS]:
        table.add_row(*map(_text, row))
    Console(width=1000).print(table)  # a narrow terminal wraps the lines, but no figure is cut short
    more = f"{len(rows.rows) - _MOST_ROWS} more rows are in {file}." * (len(rows.rows) > _MOST_ROWS)
    for line in filter(None, [rows.caption, more]):
        _say(line)


def _show(result: Result) -> None:
    if result.title:
        _say(result.title, "bold")
    if figures := readable.headline(result):
        _say("; ".join(f"{name} {value}" for name, value in figures))
    for name, shown in (("members", census.members), ("methods", census.methods), ("back-test", census.back_test)):
        if name in result.tables:
            _table(shown(result), f"{name}.csv")
    if "distribution" in result.tables or "wind_up" in result.summary().get("valuation", {}):
        _table(census.liabilities(result), "summary.json")
    if "moments" in result.tables:
        _table(readable.moments(result, brief=True), "moments.csv")
    if "frontier" in result.tables:
        if scenarios := result.summary().get("scenarios"):
            _say(f"Asset classes: {', '.join(scenarios['assets'])}")
        _table(readable.points(result, brief=True), "frontier.csv")
        if "comparison" in result.tables and len(result.to_frame("comparison")):
            _table(readable.comparison(result), "comparison.csv")
        for line in readable.messages(result)[:_MOST_ROWS]:
            _say(line)


def _finish(result: Result, out: Path) -> int:
    save(result, out)
    _show(result)
    for warning in result.warnings:
        _say(f"warning: {warning}", "yellow", stderr=True)
    _say(f"{'Results' if result.solved else 'No point was solved. The reasons'} are in {out / 'report.html'}")
    return 0 if result.solved else NOTHING_SOLVED


@app.command
def run(study: Path, /, *, out: Path, solver: SolverName | None = None, method: Method | None = None) -> int:
    """Run a study and write its results.

    The exit status is 0 if any point was solved, 2 for bad input, and 3 if no point was solved.

    Parameters
    ----------
    study
        The study, a TOML file.
    out
        The folder for the results. An earlier run's results there are replaced.
    solver
        Use this solver, whatever the study says.
    method
        Use this method for every schedule, whatever the study says.
    """
    loaded = _overridden(load_study(study), solver, method)
    require_free(out, loaded.tables)
    with _progress() as progress:
        result = loaded.run(progress)
    return _finish(result, out)


@app.command
def scenarios(economy: Path, /, *, out: Path, format: Format = "csv") -> int:
    """Write a set of scenarios, with a page of diagnostics.

    Parameters
    ----------
    economy
        A TOML file: an economy, or a study with [scenarios].
    out
        The folder for the set. An earlier run's results there are replaced.
    format
        The kind of file that holds the set.
    """
    loaded = load_scenarios(economy).replace(format=format)
    require_free(out, loaded.tables, set_names(format))
    return _finish(loaded.run(), out)


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a title may hold what the terminal's code page lacks
    try:
        command, bound, _ = app.parse_args(arguments, exit_on_error=False, print_error=True)
        return command(*bound.args, **bound.kwargs) or 0
    except CycloptsError:
        return BAD_INPUT
    except InputError as error:
        _say(f"error: {error}", "red", stderr=True)
        return BAD_INPUT
    except KeyboardInterrupt:
        _say("interrupted", stderr=True)
        return INTERRUPTED
