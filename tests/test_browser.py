"""The report in headless Chromium."""

import re
import shutil
import subprocess
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

import fundopt

from helpers import ROOT, model

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")

SMALL = {"years": 4, "count": 1000, "check_count": 2000, "calibration_count": 2000}
MARKUP = "</script><img src=x onerror=console.error(1)><a href='https://example.invalid'>a</a>%{x}"
STUDIES = {
    "funding": lambda: model("ladder", scenarios=SMALL, frontier={"lambda": [0, 1]}),
    "tree": lambda: model("financial-planning"),
    "nothing solved": lambda: model("abc-oil-gas", constraints={"contribution": {"max": 1}}),
    "chance": lambda: model("abc-oil-gas"),
    "spread-period": lambda: model("spread-period", simulation={"count": 200}),
    "valuation": lambda: model("cost-methods"),
    "scenarios": lambda: fundopt.load_scenarios(ROOT / "scenarios" / "fat-tails.toml"),
}


@pytest.fixture
def opened(tmp_path):
    """Any error on the console, or request for anything but the page, fails the test."""

    @contextmanager
    def opened(result, width=1200):
        fundopt.save(result, tmp_path)
        address, faults = (tmp_path / "report.html").as_uri(), []
        with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM) as browser:
            page = browser.new_page(viewport={"width": width, "height": 900}, offline=True)
            page.on("console", lambda message: message.type == "error" and faults.append(message.text))
            page.on("pageerror", lambda error: faults.append(str(error)))
            page.on("request", lambda request: request.url != address and faults.append(request.url))
            page.goto(address)
            yield page
        assert not faults

    return opened


def drawn(page):
    return page.evaluate(
        "[...document.querySelectorAll('#point-charts .chart')].map(chart => chart.data.map(trace => trace.y))"
    )


@pytest.mark.parametrize("kind", [kind for kind in STUDIES if kind != "funding"])
@pytest.mark.slow
def test_each_kind_of_study_draws_its_charts_and_fits_a_phone(opened, kind):
    result = STUDIES[kind]().run()
    with opened(result, width=380) as page:
        assert page.locator(".chart").count() == page.locator(".chart:has(.main-svg)").count() >= result.solved
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        assert page.inner_text(".lead").endswith(".")


@pytest.mark.slow
def test_choosing_a_point_shows_its_own_figures_and_the_page_prints(opened):
    result = STUDIES["funding"]().run()
    with opened(result) as page:
        for choose, policy, point in (
            (
                lambda: page.select_option("#choice", label="ladder: 100% weight on the worst 5% of scenarios"),
                "ladder",
                1,
            ),
            (lambda: page.locator("#points tbody tr").first.click(), "customary", 0),
            (lambda: page.locator("#main .trace").nth(2).locator(".point").first.click(force=True), "ladder", 0),
        ):
            choose()
            own = f"policy == '{policy}' and point == {point}"
            fans, mix, limits = (result.to_frame(name).query(own) for name in ("fans", "mix", "constraints"))
            funded, paid, held, breach = drawn(page)
            assert funded[4] == pytest.approx(list(fans["funded_ratio_p50"]))
            assert paid[-1] == pytest.approx(list(fans["contribution_p50"] / 1e6))
            assert held[0] == pytest.approx(list(mix["equity"]))
            assert breach == [list(limits.query("constraint == 'funded_floor'")["check_frequency"]), [0.05] * 4]
            assert (page.locator(".pictures .chart:visible").count() > 0) == (policy == "ladder")
        assert 2 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 8


def test_users_text_stays_text(opened):
    economy = fundopt.Normal(assets=[MARKUP], mean=0.05, volatility=0.1, **SMALL)
    rule = {"kind": "spread", "name": MARKUP, "period": 5}
    with opened(model("rules").replace(title=MARKUP, scenarios=economy, policies=[rule]).run()) as page:
        assert page.locator("img, a").count() == 0
        assert page.title() == page.inner_text("h1") == page.inner_text(".policies h3") == MARKUP
        assert page.locator(".legendtext").all_text_contents().count(MARKUP) == 2


def crowded():
    """A study with every part of the first page, many assets and long names."""
    assets = [f"asset class number {number}" for number in range(12)]
    economy = fundopt.Normal(assets=assets, mean=[0.05] * 12, volatility=[0.2] * 12, correlation=0, **SMALL)
    rule = {"kind": "spread", "mix": dict.fromkeys(assets, 1 / 12)}
    policies = [rule | {"name": f"pay off the deficit over {period} years", "period": period} for period in (2, 25)]
    targets = [{"year": year, "funded_ratio": 0.8, "probability": 0.5} for year in (1, 2, 3, 4)]
    study = model("rules", plan={"sponsor_rate": 0.15}, frontier={"lambda": 0.5})
    constraints = {"funded_floor": 0.6, "targets": targets}
    return study.replace(scenarios=economy, policies=policies, constraints=constraints, report={"currency": "CHF"})


@pytest.mark.slow
def test_a_crowded_first_page_fits_a_phone_and_prints_on_one_sheet(opened):
    with opened(crowded().run(), width=390) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert page.evaluate("byId('beside').scrollWidth <= byId('beside').parentElement.clientWidth")
        page.set_viewport_size({"width": 1200, "height": 900})
        page.add_style_tag(content="body > :not(#page-one) { display: none }")
        for paper in ("A4", "Letter"):
            assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 1


@pytest.fixture(scope="module")
def filing():
    """Give a result with a full first page, and more measures than fit across a sheet."""
    mixes = {"pay the minimum": {"equity": 0.4, "long_credit": 0.6}, "hold credit": {"long_credit": 1}}
    policies = [{"kind": "minimum", "name": name, "mix": mix} for name, mix in mixes.items()]
    return model("us-corporate", scenarios=SMALL).replace(policies=policies).run()


def printed_words(page, paper):
    """Give each sheet's words, with the right edge and the height of each in points."""
    boxes = subprocess.run(
        ["pdftotext", "-bbox", "-", "-"], input=page.pdf(format=paper), capture_output=True, check=True
    )
    word = re.compile(r'yMin="(.*?)" xMax="(.*?)" yMax="(.*?)">(.*?)<')
    return [
        [(text, float(right), float(bottom) - float(top)) for top, right, bottom, text in word.findall(sheet)]
        for sheet in boxes.stdout.decode().split("<page ")[1:]
    ]


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("pdftotext") is None, reason="pdftotext is not on the PATH")
@pytest.mark.parametrize(("width", "paper"), [(1200, "A4"), (390, "Letter")])
def test_a_window_of_any_width_prints_in_legible_type_inside_the_margins(opened, filing, width, paper):
    with opened(filing, width=width) as page:
        first, second, *others = sheets = printed_words(page, paper)
    assert second[0][0] in ("Warnings", "Each")
    assert next(height for text, _, height in first if text == "Keeps") >= 9  # a line is about 1.15 times its type
    assert min(height for sheet in others for text, _, height in sheet if text == "Premiums") >= 9
    assert max(right for sheet in sheets for _, right, _ in sheet) <= 562
    assert min(map(len, sheets[:-1])) > 60


def fire(page, event):
    page.evaluate("event => dispatchEvent(new Event(event))", event)


@pytest.mark.slow
def test_a_table_too_wide_for_a_sheet_is_split_with_every_figure_kept(opened, filing):
    rows = "tables => tables.map(table => [...table.rows[1].cells].map(cell => cell.textContent))"
    with opened(filing) as page:
        measures = page.locator("h3:text-is('Measures') + figure table:visible")
        (whole,) = measures.evaluate_all(rows)
        page.evaluate("byId('points').rows[1].cells[0].textContent = 'a'.repeat(300)")
        fire(page, "beforeprint")
        pieces = measures.evaluate_all(rows)
        assert len(pieces) > 1
        assert all(piece[:2] == whole[:2] for piece in pieces)
        assert [cell for piece in pieces for cell in piece[2:]] == whole[2:]
        assert page.locator("table").evaluate_all("all => all.every(one => one.getBoundingClientRect().right <= 703)")
        fire(page, "afterprint")
        assert measures.evaluate_all(rows) == [whole]


@pytest.mark.slow
def test_charts_and_their_titles_follow_a_window_that_narrows(opened, filing):
    titles_fit = """[...document.querySelectorAll('.xtitle, .ytitle')].every(title => {
        const inner = title.getBoundingClientRect(), outer = title.closest('.chart').getBoundingClientRect();
        return inner.left >= outer.left && inner.right <= outer.right && inner.top >= outer.top;
    })"""
    with opened(filing) as page:
        for width in (390, 1200, 280):
            page.set_viewport_size({"width": width, "height": 900})
            page.wait_for_function(f"document.documentElement.scrollWidth <= {width} && {titles_fit}", timeout=5000)
            page.pdf()
