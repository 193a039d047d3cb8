"""init, check, and the schema."""

import json
import tomllib

import jsonschema
import pytest

import fundopt
from fundopt.cli import main
from fundopt.study.chance import ChanceRun
from fundopt.study.examples import example_names
from fundopt.study.funding.run import FundingRun
from fundopt.study.schema import schema_text
from fundopt.study.spread_period import SpreadRun

from helpers import MODELS, ROOT, SHARED

SCHEMA = jsonschema.Draft7Validator(json.loads(schema_text()))


@pytest.mark.parametrize("name", example_names())
def test_an_example_stands_alone_and_is_checked_without_solving(name, tmp_path, monkeypatch, capsys):
    monkeypatch.delattr(FundingRun, "solve")
    monkeypatch.delattr(ChanceRun, "solve")
    monkeypatch.setattr(SpreadRun, "result", None)
    assert main(["init", str(tmp_path), "--example", name]) == 0
    assert main(["check", str(tmp_path / "study.toml")]) == 0
    assert "is a valid" in capsys.readouterr().out
    written, original = (
        tomllib.loads(path.read_text("utf-8")) for path in (tmp_path / "study.toml", MODELS / f"{name}.toml")
    )
    assert repr(written) == repr(original).replace("../scenarios/", "")


def test_init_replaces_nothing(tmp_path, capsys):
    (tmp_path / "closed-plan.csv").write_text("mine")
    assert main(["init", str(tmp_path)]) == 2
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"closed-plan.csv": "mine"}
    assert main(["init", str(tmp_path), "--example", "ladders"]) == 2
    assert 'did you mean "ladder"' in capsys.readouterr().err


def test_check_shows_what_was_read_and_what_is_wrong(folder, edit, capsys):
    summary = fundopt.load_study(folder / "ladder.toml").check()
    assert summary["valuation"]["accrued_liability"] == pytest.approx(826_213_417, abs=1)
    assert summary["scenarios"]["returns"]["equity"] == pytest.approx({"mean": 0.08, "volatility": 0.17})
    assert (summary["study"]["frontier"]["tail"], summary["cash_flows"]["years"]) == (0.95, 80)
    edit("ladder.toml", "bonds = 0.4", "bond = 0.4")
    assert main(["check", str(folder / "ladder.toml")]) == 2
    assert 'policy[1].mix: "bond" is not one of the assets' in capsys.readouterr().err


def test_the_published_schema_is_current():
    SCHEMA.check_schema(SCHEMA.schema)
    assert (ROOT / "docs" / "study.schema.json").read_text("utf-8") == schema_text(), "run fundopt schema"


STUDIES = sorted([*MODELS.glob("*.toml"), *SHARED.glob("studies/*.toml")])


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_the_schema_takes_each_study_and_no_misspelt_key(path):
    keys = tomllib.loads(path.read_text("utf-8"))
    SCHEMA.validate(keys)
    for section in (name for name, each in keys.items() if isinstance(each, dict)):
        assert not SCHEMA.is_valid(keys | {section: keys[section] | {"sead": 1}}), section


@pytest.mark.parametrize(
    ("section", "right", "wrong"),
    [
        ("policy", [{"kind": "ladder", "rungs": 3}], [{"kind": "ladder", "rung": 3}]),
        ("policy", [{"kind": "fixed", "path": "a.csv"}], [{"kind": "fixed", "pat": "a.csv"}]),
        ("views", {"low": {"mean_shift": -0.01}}, {"low": {"mean_shif": -0.01}}),
        ("constraints", {"contribution": {"max": 1}}, {"contribution": {"most": 1}}),
        ("constraints", {"limits": [{"mean": "cost", "max": 1}]}, {"limits": [{"mean": "cost", "most": 1}]}),
        ("constraints", {"breach_ever": 0.05}, {"breach_ever": 5}),
    ],
)
def test_the_schema_knows_nested_keys_and_bounds(section, right, wrong):
    keys = tomllib.loads((MODELS / "ladder.toml").read_text("utf-8"))
    SCHEMA.validate(keys | {section: right})
    assert not SCHEMA.is_valid(keys | {section: wrong})


def test_the_list_leads_with_three_kinds_of_plan_and_a_bare_init_writes_the_ladder(tmp_path, capsys):
    for folder in ([], [str(tmp_path)]):
        assert main(["init", *folder, "--example", "list"]) == 0
        assert capsys.readouterr().out.startswith("us-corporate, us-public, uk-journey, ")
    assert main(["init"]) == 2
    assert "name a folder" in capsys.readouterr().err
    assert main(["init", str(tmp_path)]) == 0
    written = fundopt.load_study(tmp_path / "study.toml")
    assert [policy.name for policy in written.policies] == ["customary", "tuned", "ladder"]
