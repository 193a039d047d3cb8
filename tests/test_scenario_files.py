"""Writing a set of scenarios, and reading one that another program wrote."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import fundopt
from fundopt.cli import main

from helpers import slow
from random_studies import long_frame

FRAME = long_frame(np.random.default_rng(0).normal(0.03, 0.01, (4, 2, 2)), ["equity", "cpi"])
OPENING = pd.DataFrame({"scenario": [1, 2, 3, 4], "year": 0, "cpi": 0.05})


def write(folder, name, *options):
    return main(["scenarios", str(folder / name), "--out", str(folder / "set"), *options])


@pytest.mark.parametrize("form", ["csv", slow("parquet"), slow("npz")])
def test_a_written_set_gives_the_same_study(edit, folder, form):
    edit("hedging.toml", "years = 15", "years = 3\ncount = 400\ncheck_count = 0")
    assert write(folder, "hedging.toml", "--format", form) == 0
    drawn = fundopt.load_study(folder / "hedging.toml").replace(views=False)
    read = drawn.replace(
        scenarios=fundopt.load_scenarios(folder / "set" / "scenarios.toml").scenarios.replace(hold_out=0)
    )
    first, second = (each.run().to_frame().drop(columns="seconds") for each in (drawn, read))
    assert set(first["status"]) == {"optimal"}
    pd.testing.assert_frame_equal(first, second, rtol=1e-6, atol=1e-7)


def test_the_page_and_tables_describe_the_written_set(edit, folder):
    edit("../scenarios/stocks-and-cir.toml", "count = 8_192", "count = 300")
    edit("../scenarios/stocks-and-cir.toml", "cash =", '"=cash<b>" =')
    assert write(folder, "../scenarios/stocks-and-cir.toml") == 0
    written, by_year = (pd.read_csv(folder / "set" / f"{name}.csv") for name in ("scenarios", "moments-by-year"))
    page = (folder / "set" / "report.html").read_text("utf-8")
    fans = json.loads(re.search(r"(?m)^const charts = (.*);$", page)[1])["others"]
    means = list(written.query("year > 0").groupby("year")["stocks"].mean())
    assert list(by_year.query("series == 'stocks'")["mean"]) == pytest.approx(means) == fans[0]["data"][5]["y"]
    assert "'=cash<b>" in written
    assert "cash<b>" not in page
    again = fundopt.load_scenarios(folder / "set" / "scenarios.toml").scenarios.economy()
    assert (again.assets[1], again.fit.count, again.check) == ("=cash<b>", 300, None)


def test_a_set_with_a_loss_of_more_than_everything_reads_back(tmp_path):
    result = fundopt.ScenarioStudy(
        scenarios=fundopt.Normal(assets=["a"], mean=0, volatility=0.6, years=1, count=99)
    ).run()
    fundopt.save(result, tmp_path)
    again = fundopt.load_scenarios(tmp_path / "scenarios.toml").run()
    assert result.arrays()["a"].min() < -1
    pd.testing.assert_frame_equal(again.scenarios(), result.scenarios(), check_exact=True)
    assert again.plot("a").data[4].y == result.plot().data[4].y


def test_too_large_a_set_is_refused_before_it_is_drawn(edit, folder, capsys):
    edit("closed-plan.toml", "count = 10_000", "count = 200_000")
    assert write(folder, "closed-plan.toml") == 2
    assert "the limit is 20,000,000; the formats parquet and npz hold more" in capsys.readouterr().err


def read(data, **keys):
    return fundopt.ScenarioFile(**{"data": data, "hold_out": 0} | keys).economy().fit.paths


@pytest.mark.parametrize("opening_return", [np.nan, 0.0])
def test_year_0_is_today(opening_return):
    paths = read(pd.concat([OPENING.assign(equity=opening_return), FRAME]), inflation={"column": "cpi"})
    np.testing.assert_array_equal(paths.returns.ravel(), FRAME["equity"])
    np.testing.assert_array_equal(paths.inflation, np.insert(FRAME["cpi"].to_numpy().reshape(4, 2), 0, 0.05, axis=1))


def test_spot_rates_by_term_price_a_bond():
    frame = FRAME.assign(short=0.02, long=0.04)
    rates = {"model": "spot", "columns": {"10": "long", "2": "short"}, "initial": [0.02, 0.03]}
    paths = read(frame, assets=["equity"], rates=rates, funds={"bond": {"kind": "bond", "duration": 10}})
    nine_years = 1.02**2 * (1.04**10 / 1.02**2) ** (7 / 8)
    assert 1 + paths.returns[0, :, 1] == pytest.approx([1.03**10 / nine_years, 1.04**10 / nine_years])


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        (FRAME, {}, '"cpi" does not look like an asset'),
        (FRAME.rename(columns={"cpi": "Salary growth"}), {}, "does not look like an asset"),
        (FRAME.assign(probability=FRAME["year"] / 10), {"assets": ["equity"]}, "probability changes"),
        (FRAME.assign(cpi=103.0), {"inflation": {"column": "cpi"}}, 'column "cpi": looks like prices'),
        (FRAME.assign(bonds=np.nan).drop(columns="cpi"), {}, 'row 1, column "bonds": is empty'),
        (FRAME.rename(columns={"cpi": ""}), {}, "column 4: has numbers but no header"),
        (FRAME, {"rates": {"model": "spot", "columns": {5: "cpi"}}}, "rates.initial: this key is required"),
        (
            pd.concat([OPENING.assign(cpi=[0.05, 0.05, 0.06, 0.05]), FRAME]),
            {"inflation": {"column": "cpi"}},
            "row 3.*today",
        ),
        (FRAME, {"assets": ["equity"], "years": 3}, "the file has 2 years"),
        (pd.DataFrame(np.zeros((3, 3))), {}, 'give rows = "scenarios" or rows = "years"'),
    ],
)
def test_what_is_open_or_wrong_is_refused(data, keys, message):
    with pytest.raises(fundopt.InputError, match=message):
        read(data, **keys)


def test_an_asset_that_is_only_part_of_a_header_gets_a_warning():
    scenarios = fundopt.ScenarioFile(data=FRAME.rename(columns={"equity": "private equity"}), assets=["equity"])
    assert '"private equity" was taken as equity' in fundopt.ScenarioStudy(scenarios=scenarios).run().warnings[0]


def test_variables_must_share_their_scenarios_and_years(tmp_path):
    texts = {"a": "scenario,2030,2031\n1,0.1,0.2\n2,0.1,0.2", "later": "scenario,2031,2032\n1,0.1,0.2\n2,0.1,0.2"}
    texts["others"] = texts["a"].replace("\n2,", "\n3,")
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    for name, message in (("later", "runs to year 2032"), ("others", "only one of them has 2")):
        with pytest.raises(fundopt.InputError, match=message):
            read(None, files={"a": tmp_path / "a", "b": tmp_path / name})


def test_an_archive_of_python_objects_is_not_loaded(tmp_path):
    np.savez(tmp_path / "set.npz", equity=np.array([[{}]]))
    with pytest.raises(fundopt.InputError, match="cannot be read as arrays of numbers"):
        read(None, path=tmp_path / "set.npz")


def test_series_simulated_on_a_written_set_do_not_reuse_its_shocks():
    keys = {"assets": ["a"], "mean": 0.07, "volatility": 0.17, "years": 5, "count": 4000}
    written = fundopt.ScenarioStudy(scenarios=fundopt.Normal(**keys)).run().scenarios()
    paths = read(written, inflation={"mean": 0.02, "volatility": 0.01, "persistence": 0})
    assert abs(np.corrcoef(paths.returns.ravel(), paths.inflation[:, 1:].ravel())[0, 1]) < 0.03


@pytest.mark.parametrize("from_file", [True, False])
def test_a_series_tied_to_persistent_data_keeps_its_own_moments(from_file):
    inflation = {"mean": 0.02, "volatility": 0.01, "persistence": 0.8}
    size = {"years": 10, "count": 5000} if from_file else {"years": 150, "count": 1}
    drawn = fundopt.Normal(assets=["a"], mean=0.05, volatility=0.1, inflation=inflation, **size)
    data = fundopt.ScenarioStudy(scenarios=drawn).run().scenarios()
    keys = {"inflation": {"column": "inflation"}, "wages": inflation | {"correlation": {"inflation": 0.7}}}
    history = fundopt.Bootstrap(history=data[1:], assets=["a"], years=10, block_years=5, **keys)
    wages = (read(data, **keys) if from_file else history.economy().fit.paths).wages
    assert wages[:, 10].std() == pytest.approx(0.01 * np.sqrt((1 - 0.8**20) / 0.36), rel=0.08)


TRIALS = "\n".join(f"{s},0.0{s},0.1{s}" for s in range(1, 6))
SIMS = (
    "Year,P5,Sim 1,Sim 2,Sim 3,Sim 4,Sim 5,Mean\n1,0.9,0.01,0.02,0.03,0.04,0.05,0.9\n2,0.9,0.11,0.12,0.13,0.14,0.15,0.9"
)


@pytest.mark.parametrize(
    "text",
    [
        f"Trial,2030,2031\nMean,0.9,0.9\n95th percentile,0.9,0.9\n{TRIALS}\nMedian,0.9,0.9",
        "Scenario,2030,2031,Average\n" + TRIALS.replace("\n", ",0.9\n") + ",0.9",
        "Scenario,Year 0,Year 1,Year 2\n" + re.sub(r"(?m)^(\d),", r"\1,1,", TRIALS),
        SIMS,
    ],
)
def test_statistics_and_opening_values_are_not_scenarios(tmp_path, text):
    (tmp_path / "equity.csv").write_text(text)
    result = fundopt.ScenarioStudy(scenarios=fundopt.ScenarioFile(path=tmp_path / "equity.csv")).run()
    assert result.arrays()["equity"] == pytest.approx(np.arange(1, 6)[:, None] / 100 + [0, 0.1])
    assert "left out" in result.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"Scenario,Month 1,Month 2\n{TRIALS}", "give steps_per_year"),
        (f"Scenario,equity_Q1,equity_Q2\n{TRIALS}", "give steps_per_year"),
        (f"Year,SP500,UST10\n{TRIALS}", "no column is known as the scenario"),
        ("Scenario,Year,Equity,Gilt yield 20y\n1,1,0.1,0.04", "does not look like an asset"),
        ("Scenario,Year,Equity,US_CPI\n1,1,0.1,0.04", "does not look like an asset"),
    ],
)
def test_a_file_that_is_not_yearly_returns(tmp_path, text, message):
    (tmp_path / "set.csv").write_text(text)
    with pytest.raises(fundopt.InputError, match=message):
        read(None, path=tmp_path / "set.csv")


def test_arrays_by_year_logarithms_and_a_series_in_other_units(tmp_path):
    logs = np.random.default_rng(0).normal(0, 0.1, (3, 5, 2))
    np.savez(tmp_path / "set.npz", returns=logs, cpi=np.full((3, 5), 2.5))
    keys = {"rows": "years", "log_returns": True, "inflation": {"column": "cpi", "units": "percent"}}
    paths = read(None, path=tmp_path / "set.npz", assets=["a", "b"], **keys)
    np.testing.assert_allclose(paths.returns, np.expm1(logs).swapaxes(0, 1))
    np.testing.assert_allclose(paths.inflation, 0.025)


@pytest.mark.parametrize("layout", ["long", "stacked", "wide"])
@pytest.mark.parametrize("names", [["T", "NA", "7203"], ["M", "Q", "T"]])
def test_tickers_are_names(tmp_path, layout, names):
    returns = np.random.default_rng(0).uniform(-0.2, 0.3, (4, 2, 3)).round(3)
    rows = {
        "long": [["scenario", "year", *names], *([s, t + 1, *returns[s, t]] for s, t in np.ndindex(4, 2))],
        "stacked": [
            ["scenario", "year", "asset", "return"],
            *([s, t + 1, names[j], returns[s, t, j]] for s, t, j in np.ndindex(4, 2, 3)),
        ],
        "wide": [
            ["scenario", *(f"{name}_{t + 1}" for t in range(2) for name in names)],
            *([s, *returns[s].ravel()] for s in range(4)),
        ],
    }[layout]
    (path := tmp_path / "set.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    np.testing.assert_array_equal(
        fundopt.ScenarioFile(path=path, assets=names, hold_out=0).economy().fit.returns, returns
    )
