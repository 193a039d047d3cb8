"""Values are planted in members' rows and in the names of folders, and every output is searched for them."""

import io
import json
import re
import shutil
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from plotly.offline import get_plotlyjs

import fundopt
from fundopt.cli import main
from fundopt.report.census import census_tables
from fundopt.study import bench as benching

from helpers import BOWERS, model

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
BASIS = {
    "benefit": {"accrual": 0.02, "final_average_years": 1, "retirement_age": 65},
    "discount_rate": 0.05,
    "salary_growth": 0.03,
    "mortality": BOWERS,
    "valuation_date": "2026-12-31",
}
HEADER = "name,id,status,birth_date,service,salary,pension,postcode"
ZELDA = "Zelda Quux,NI774411Z,active,1971-03-17,21.37,87654.32,,XQ7 9ZZ"
WIDOW = "Yorick Plugh,NI663322Y,beneficiary,1944-08-23,,,43219.87,XQ8 8YY"
PLANTED = ["Zelda", "Quux", "Yorick", "774411", "663322", "XQ7", "XQ8", "1971-03", "March 1971", "1944-08"]
PLANTED += ["87654", "87,654", "43219", "43,219", "43,220", "21.37"]
OTHERS = [f"A B,a{k},active,19{70 + k}-01-05,{5 + k},{40_000 + 1_000 * k},,AA" for k in range(6)]
OTHERS += [f"C D,r{k},retired,19{50 + k}-01-05,,,{9_000 + 1_000 * k},AA" for k in range(6)]
MEMBERS = "\n".join([HEADER, ZELDA, WIDOW, *OTHERS])


def outputs(folder):
    """The text of each file, and of each part of a workbook, without Plotly's own code."""
    texts = {}
    for path in filter(Path.is_file, folder.rglob("*")):
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as book:
                texts |= {f"{path}/{part}": book.read(part).decode("latin-1") for part in book.namelist()}
        else:
            texts[str(path)] = path.read_text("utf-8").replace(get_plotlyjs(), "")
    assert texts
    return texts


def leaks(folder, planted):
    """Digits count only at the start of a number, since a result's later digits may be any."""
    patterns = {value: re.compile(r"(?<![\d.])" * value[0].isdigit() + re.escape(value)) for value in planted}
    return [
        (name, value) for name, text in outputs(folder).items() for value in planted if patterns[value].search(text)
    ]


def valued(census, **keys):
    return fundopt.ValuationStudy(liabilities=BASIS | {"census": census} | keys).run()


def _in_a_file(tmp_path, text, **keys):
    (tmp_path / "members.csv").write_text(text)
    return {"path": tmp_path / "members.csv"} | keys


def _frame():
    return pd.read_csv(io.StringIO(MEMBERS))


def _shortened(tmp_path):
    """A workbook whose pay is shown in thousands."""
    book = openpyxl.Workbook()
    for row in [("age", "service", "salary"), (55, 21.37, 87654.32), *((40, 9, 50_000 + k) for k in range(5))]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 3).number_format = "#,##0,"
    book.save(tmp_path / "members.xlsx")
    return {"path": tmp_path / "members.xlsx", "units": "thousands"}


def _grid(tmp_path):
    counts = pd.DataFrame({"age": ["50-54", "55-59"], "0-4": [1, 9]})
    (tmp_path / "pay.csv").write_text("age,0-4\n50-54,87654.32\n55-59,50000\nNote: Zelda Quux is alone")
    return [
        {"counts": counts, "salaries": tmp_path / "pay.csv"},
        {"counts": counts, "salaries": counts.assign(**{"0-4": [87654.32, 5e4]})},
    ]


CENSUSES = {
    "typed": lambda _: _frame().drop(columns=["name", "postcode"]).astype(object).fillna("").to_dict("list"),
    "frame": lambda _: _frame(),
    "frame with lists": lambda _: _frame().assign(notes=[["Zelda"]] * 14),
    "frame by name": lambda _: _frame().set_index("name"),
    "file": lambda folder: _in_a_file(folder, MEMBERS),
    "last_row": lambda folder: _in_a_file(folder, "\n".join([HEADER, *OTHERS, ZELDA]), last_row=13),
    "header_row": lambda folder: _in_a_file(folder, "\n".join([ZELDA, HEADER, *OTHERS]), header_row=2),
    "footnote": lambda folder: _in_a_file(folder, f"Checked with Zelda Quux\n{MEMBERS}\nNote: Yorick is 43219.87"),
    "omitted": lambda folder: _in_a_file(folder, MEMBERS, codes={"beneficiary": "omit"}),
    "serial dates": lambda folder: _in_a_file(folder, MEMBERS.replace("1971-03-17", "26009")),
    "units": lambda folder: _in_a_file(folder, MEMBERS.replace("salary", "salary (£000)"), units=1),
    "shortened": _shortened,
    "a member as the header": lambda folder: _in_a_file(
        folder, "\n".join([ZELDA, *OTHERS]), header_row=1, status=3, birth_date=4, service=5, salary=6, pension=7
    ),
    "a group each": lambda _: {"data": _frame(), "group": "name"},
    "grid": _grid,
}


@pytest.mark.parametrize("case", CENSUSES)
def test_no_cell_of_a_members_row_is_in_any_output(tmp_path, case):
    fundopt.save(valued(CENSUSES[case](tmp_path)), tmp_path / "out")
    assert leaks(tmp_path / "out", [*PLANTED, "26009"]) == []


def test_a_notice_gives_the_rows_number(tmp_path):
    notices = valued(CENSUSES["last_row"](tmp_path)).summary()["notices"]
    assert any("row 14" in notice for notice in notices)


def test_a_funding_study_shows_no_member_or_entrant(tmp_path):
    entrants = {"profile": {"age": [30], "salary": [31415.92]}, "pay_growth": 0.03, "years": 2}
    study = fundopt.FundingStudy(
        plan={"assets": 2e6},
        liabilities=BASIS | {"census": _frame(), "entrants": entrants},
        scenarios={"generator": "lognormal", "assets": ["equity"], "mean": [0.06], "volatility": [0.1]}
        | {"years": 2, "count": 50, "check_count": 50},
        frontier={"lambda": 0},
        policies=[{"kind": "spread", "period": 5, "mix": {"equity": 1}}],
    )
    fundopt.save(study.run(), tmp_path)
    assert leaks(tmp_path, [*PLANTED, "31415", "31,415"]) == []
    assert "Zelda" not in json.dumps(study.check())


def test_a_lone_pensioner_among_actives_is_not_shown(tmp_path):
    """Merging alone would leave the pension as the merged row's. The cash flows are of monthly payments."""
    census = _in_a_file(tmp_path, "\n".join([HEADER, WIDOW, *OTHERS[:6]]))
    result = valued(census, benefit=BASIS["benefit"] | {"payments_per_year": 12})
    fundopt.save(result, tmp_path / "out")
    assert leaks(tmp_path / "out", PLANTED) == []
    assert result.to_frame("members")["pensions"].max() == pytest.approx(43219.87)


@pytest.mark.parametrize("rows", [[WIDOW, *OTHERS[:6]], [ZELDA, WIDOW]])
def test_nor_is_a_total_that_one_member_makes(tmp_path, rows):
    result = valued(_in_a_file(tmp_path, "\n".join([HEADER, *rows])))
    assert result.to_frame("cash-flows")["benefits"][0] == pytest.approx(43219.87)
    fundopt.save(result, tmp_path / "out")
    for table in (tmp_path / "out").glob("*.csv"):
        table.unlink()
    assert leaks(tmp_path / "out", ["43219", "43,220", "43,219", "87654", "87,654"]) == []


def test_small_groups_are_merged_and_the_totals_stay():
    rng = np.random.default_rng(0)
    for _ in range(12):
        rows = int(rng.integers(1, 9))
        census = {
            "status": rng.choice(["active", "deferred", "retired", "beneficiary"], rows).tolist(),
            "group": rng.choice(["a", "b", "c"], rows).tolist(),
            "count": rng.choice([1, 1, 2, 4, 9], rows).tolist(),
            "age": rng.integers(55, 64, rows).tolist(),
        }
        # Each row's pay or pension is 1 a head, so a sum of them counts the members behind it.
        result = valued(census | {key: [1] * rows for key in ("service", "salary", "pension")})
        whole, total = result.to_frame("members"), sum(census["count"])
        members, reconciliation = census_tables(result, 5).values()
        assert members["headcount"].min() >= min(5, total)
        for table in (members[["payroll", "pensions"]], reconciliation.filter(regex="payroll|pensions")):
            assert not ((table > 0) & (table < 4.99)).to_numpy().any()
        for column in ("headcount", "pvfb", "accrued_liability", "normal_cost"):
            assert members[column].sum() == pytest.approx(whole[column].sum())
        by_status = members.groupby("status")["headcount"].sum().to_dict()
        assert reconciliation.set_index("status")["headcount_in_file"].to_dict() == pytest.approx(by_status)
        if total >= 5:
            mean_age = np.average(members["mean_age"], weights=members["headcount"])
            assert mean_age == pytest.approx(np.average(census["age"], weights=census["count"]))
        else:
            assert members["mean_age"].isna().all()


def test_the_csv_file_keeps_a_group_of_two_and_the_workbook_does_not(tmp_path):
    census = {"age": [40] * 3, "service": [5] * 3, "salary": [1] * 3, "count": [2, 6, 7], "group": ["a", "b", "c"]}
    fundopt.save(valued(census), tmp_path)
    assert pd.read_csv(tmp_path / "members.csv")["headcount"].tolist() == [2, 6, 7]
    assert pd.read_excel(tmp_path / "results.xlsx", "members", engine="openpyxl")["headcount"].tolist() == [8, 7]


FOLDERS = ["jsmith", "Acme Client", "Rival Plan", "pytest-"]
FLOWS = "Made in 2026\nyear,benefits,retired\n1,40,1\n2,40,1\n3,40,1\n"
FUNDING = """
# £
[plan]
assets = 100
[liabilities]
cash_flows = "data/flows.csv"
discount_rate = "{other}/flows.csv"
[scenarios]
use = "../Rival Plan/economy.toml"
[views.absolute]
generator = "file"
path = "{other}/set.csv"
[views.upwards]
generator = "file"
path = '..\\Rival Plan\\set.csv'
[views.used]
use = "{other}/economy.toml"
[frontier]
lambda = 0
[[policy]]
kind = "spread"
period = 3
mix = {{ equity = 1 }}
"""


@pytest.fixture
def study(tmp_path):
    """A study in a client's folder. It reads files in another's, and each file gives a notice."""
    own, other = tmp_path / "jsmith" / "Acme Client", tmp_path / "jsmith" / "Rival Plan"
    returns = "".join(f"{k},{year},{0.001 * k * year}\n" for k in range(1, 81) for year in (1, 2))
    files = {
        own / "data" / "flows.csv": FLOWS,
        other / "flows.csv": "A curve\nterm,spot\n1,0.04\n5,0.05\n",
        other / "set.csv": "A set\nscenario,year,equity\n" + returns,
        other / "economy.toml": 'generator = "file"\npath = "set.csv"\n',
        own / "study.toml": FUNDING.format(other=other.as_posix()),
        own / "value.toml": 'kind = "valuation"\n[liabilities]\ncash_flows = "data/flows.csv"\n'
        'discount_rate = "../Rival Plan/flows.csv"',
    }
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "cp1252")
    return own / "study.toml"


@pytest.mark.parametrize("absolute", [True, False])
def test_no_path_above_the_studys_folder_is_in_any_output(study, tmp_path, monkeypatch, absolute):
    monkeypatch.chdir(tmp_path)
    path = study if absolute else study.relative_to(tmp_path)
    assert main(["run", str(path), str(path.with_name("value.toml")), "--out", "out"]) == 0
    assert main(["scenarios", str(path), "--out", "out/set"]) == 0
    assert leaks(tmp_path / "out", FOLDERS) == []
    summary = json.loads((tmp_path / "out" / "study" / "summary.json").read_bytes())
    assert set(summary["inputs"]) == {"study.toml", "economy.toml", "data/flows.csv", "flows.csv", "set.csv"}
    assert any(notice.startswith("data/flows.csv") for notice in summary["notices"])


def test_nor_from_a_worker_or_where_points_cannot_be_kept(study, tmp_path):
    studies = [fundopt.load_study(path) for path in (study, study.with_name("value.toml"))]
    with ThreadPoolExecutor(1) as worker:
        for place, result in enumerate(fundopt.run_all(studies, executor=worker, keep=study / "no folder")):
            fundopt.save(result, tmp_path / "out" / str(place))
    assert leaks(tmp_path / "out", FOLDERS) == []


def test_a_study_made_in_python_names_its_files_alone(study, tmp_path):
    flows, curve = study.parent / "data" / "flows.csv", study.parents[1] / "Rival Plan" / "flows.csv"
    result = fundopt.ValuationStudy(liabilities={"cash_flows": flows, "discount_rate": curve}).run()
    fundopt.save(result, tmp_path / "out")
    assert leaks(tmp_path / "out", FOLDERS) == []
    assert list(result.summary()["inputs"]) == ["flows.csv", "flows.csv (2)"]


def test_an_error_that_a_bench_keeps_has_no_path(study, tmp_path, monkeypatch):
    loaded = fundopt.load_study(study).replace(policies=[{"kind": "schedule", "remainder": "equity"}], views={})
    error = fundopt.InputError(f"{study.parent / 'data' / 'flows.csv'}: no such file", "liabilities", str(study))
    monkeypatch.setattr(benching, "_trial", lambda *_: {"status": "failed", "message": str(error)})
    fundopt.save(benching.bench({"": loaded}, ["clarabel"]), tmp_path / "out")
    assert leaks(tmp_path / "out", FOLDERS) == []


@pytest.mark.slow
@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")
def test_no_chart_offers_to_send_itself_to_a_cloud(tmp_path):
    """The button's name is Plotly's to change, so it is looked for in a browser, beside a chart that has it."""
    result = model("valuation").run()
    fundopt.save(result, tmp_path)
    result.plot().write_html(tmp_path / "plot.html")
    result.plot().update_layout(modebar_remove=["none"]).write_html(tmp_path / "plain.html")
    buttons = {}
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM) as browser:
        page = browser.new_page(offline=True)
        for name in ("report", "plot", "plain"):
            page.goto((tmp_path / f"{name}.html").as_uri())
            page.wait_for_selector(".main-svg")
            buttons[name] = {each.get_attribute("data-title") for each in page.query_selector_all(".modebar-btn")}
    sending = {title for title in buttons["plain"] if re.search("share|cloud|studio", title, re.IGNORECASE)}
    assert sending
    assert buttons["report"] == set()
    assert buttons["plot"] == buttons["plain"] - sending
