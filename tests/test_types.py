"""mypy and pyright, as a user has them: they accept the manual's programs, and catch a key that is misspelt."""

import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import type_stub
from pages import PAGES, blocks, notebook_code

CAUGHT = "  # caught"
MISTAKES = f"""\
import fundopt

fundopt.Ladder(rung=3){CAUGHT}
fundopt.Ladder(3){CAUGHT}
fundopt.Ladder(monotone="yes"){CAUGHT}
fundopt.Schedule(method="quick"){CAUGHT}
fundopt.Plan(){CAUGHT}
fundopt.CVaR("cost", levle=0.9){CAUGHT}
fundopt.Step(lambda year: {{}}, at="middle"){CAUGHT}
fundopt.Ladders(){CAUGHT}
fundopt.Ladder().rung{CAUGHT}
study = fundopt.load_study("study.toml")
study.run().decision(){CAUGHT}
study.replace(title="another").run().to_frame(1){CAUGHT}
same: fundopt.FundingStudy = study
plan: fundopt.Plan = study.plan
other = fundopt.load_study("valuation.toml")
if isinstance(other, fundopt.ValuationStudy):
    print(other.wind_up)
"""


def calls_of_every_section():
    """For each, a call with all of its keys, and the same with one more."""
    lines = ["from typing import Any", "import fundopt", "value: Any = None"]
    for name, section in type_stub.sections().items():
        keys = ", ".join(f"{key}=value" for key in inspect.signature(section).parameters)
        lines += [f"fundopt.{name}({keys})", f"fundopt.{name}({keys}, misspelt=value){CAUGHT}"]
    return "\n".join(lines) + "\n"


def programs():
    """By a name for its file. A page's blocks are one program, as they are when they are run."""
    found = {"mistakes.py": MISTAKES, "sections.py": calls_of_every_section()}
    found["notebook.py"] = "".join(notebook_code())
    for page, text in PAGES.items():
        code = [code for _, code in blocks(text, "python") if not code.startswith("# src/")]  # that is no user's
        if code:
            found[re.sub(r"\W", "_", page) + ".py"] = "\n".join(code)
    return found


def output(folder, *command):
    ran = subprocess.run([sys.executable, "-m", *command], cwd=folder, capture_output=True, text=True, check=False)
    assert ran.returncode == 1, ran.stdout + ran.stderr  # which says that it ran, and found errors
    return ran.stdout


def mypy(folder):
    for line in output(folder, "mypy", "--check-untyped-defs", "--output", "json", ".").splitlines():
        found = json.loads(line)
        if found["severity"] == "error":
            yield found["file"], found["line"], found["message"]


def pyright(folder):
    report = json.loads(output(folder, "pyright", "--outputjson", "--pythonpath", sys.executable, "."))
    for found in report["generalDiagnostics"]:
        if found["severity"] == "error":
            yield found["file"], found["range"]["start"]["line"] + 1, found["message"]


@pytest.mark.slow
@pytest.mark.parametrize("checker", [mypy, pyright])
def test_a_type_checker_accepts_the_manual_and_catches_each_mistake(checker, tmp_path):
    marked = set()
    for name, code in programs().items():
        (tmp_path / name).write_text(code, "utf-8")
        marked |= {(name, number) for number, line in enumerate(code.splitlines(), 1) if line.endswith(CAUGHT)}
    errors = {(Path(file).name, number): message for file, number, message in checker(tmp_path)}
    unexpected = [f"{place}: {message}" for place, message in errors.items() if place not in marked]
    assert not unexpected, "\n".join(unexpected)
    assert marked == set(errors)


def test_the_stub_is_up_to_date():
    assert type_stub.text() == type_stub.STUB.read_text("utf-8"), "run: python tests/type_stub.py"
