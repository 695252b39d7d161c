"""Moving about the page in a real browser: by itself, and behind Home Assistant's ingress."""

import csv
import re

import pytest

from tests.receiver.status.browser import PHONE, expect
from tests.receiver.status.conftest import NESTED
from tests.receiver.status.scene import Scene
from tests.receiver.status.winter import with_a_winter

BAR = re.compile(r"import (≥\s)?([\d.]+)\skWh, export (?:≥\s)?([\d.]+)")


@pytest.fixture
def scene():
    return with_a_winter(with_a_winter(Scene("house", "barn & co")), "barn & co")


@pytest.fixture(params=["direct", "ingress", "nested ingress"])
def opened(request, scene, serve, visit):
    """The browser's tab, and the status page in it."""
    if request.param == "direct":
        tab = visit(serve(scene))
        return tab, tab
    proxy = request.getfixturevalue("proxy")
    if request.param == "ingress":
        tab = visit(proxy)
        return tab, tab.frame_locator("iframe")
    tab = visit(proxy, path=NESTED)
    return tab, tab.frame_locator("iframe").frame_locator("iframe")


def shows(page, period):
    expect(page.locator(".period")).to_have_text(period)


def open_bar(page, index):
    page.locator('.bar[data-key="import"]').nth(index).click()


def read_bars(page):
    """Walks back through the chart by keyboard, and returns what it says of each recorded bar."""
    chart, bars = page.locator(".usage .canvas"), []
    chart.blur()
    while len(bars) < 2 or bars[-1] != bars[-2]:
        chart.press("ArrowLeft")
        bars.append(page.locator(".usage .readout").text_content())
    return bars[-2::-1]


def assert_that_the_file_equals_the_bars(tab, page):
    with tab.expect_download() as download:
        page.get_by_role("link", name="these bars").click()
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    for row, bar in zip(rows, read_bars(page), strict=True):
        shown = BAR.search(bar)
        assert row["complete"] == ("true" if shown and not shown[1] else "false"), bar
        assert row["running"] == ("true" if "so far" in bar else "false"), bar
        assert row["meter"] == "barn & co"
        if not shown:
            assert row["energy_import_kwh"] == "", bar
            continue
        for name, text in (("energy_import_kwh", shown[2]), ("energy_export_kwh", shown[3])):
            last_digit = 10 ** -len(text.partition(".")[2])
            assert float(row[name]) == pytest.approx(float(text), abs=last_digit), bar
    return rows


def test_from_years_down_to_a_day_and_back(opened):
    tab, page = opened
    page.get_by_role("link", name="barn & co").click()
    page.get_by_role("button", name="Years").click()
    shows(page, "All years")
    for index, period in ((1, "2026"), (2, "March 2026"), (3, "Wednesday 4 March 2026")):
        open_bar(page, index)
        shows(page, period)
    assert len(assert_that_the_file_equals_the_bars(tab, page)) == 24

    tab.evaluate("history.back()")
    shows(page, "March 2026")
    assert len(assert_that_the_file_equals_the_bars(tab, page)) == 10
    for period in ("2026", "All years", "March 2026"):
        tab.evaluate("history.back()")
        shows(page, period)
    tab.evaluate("history.back()")
    expect(page.locator(".row-name")).to_have_count(2)
    tab.evaluate("history.go(2)")
    shows(page, "All years")


def test_a_reload_and_a_bookmark_keep_the_meter_the_quantity_and_the_period(opened):
    tab, page = opened
    page.get_by_role("link", name="barn & co").click()
    page.get_by_role("button", name="Gas").click()
    expect(page.locator(".totals")).to_contain_text("Gas")
    page.get_by_role("button", name="Earlier").click()
    shows(page, "February 2026")
    bookmark = tab.evaluate("location.href")

    def is_there_again():
        shows(page, "February 2026")
        expect(page.locator(".name")).to_have_text("barn & co")
        expect(page.locator(".totals")).to_have_text("Gas67.2 m³")

    tab.reload()
    is_there_again()
    page.get_by_role("link", name="All meters").click()
    expect(page.locator(".row-name")).to_have_count(2)
    tab.goto(bookmark)
    is_there_again()
    tab.goto("about:blank")
    tab.goto(bookmark)
    is_there_again()


def test_back_still_works_after_a_reload(opened):
    tab, page = opened
    page.get_by_role("link", name="house").click()
    shows(page, "March 2026")
    for period in ("February 2026", "January 2026"):
        page.get_by_role("button", name="Earlier").click()
        shows(page, period)
    tab.reload()
    shows(page, "January 2026")
    for period in ("February 2026", "March 2026"):
        tab.evaluate("history.back()")
        shows(page, period)


def test_nonsense_in_the_address_gives_the_usual_view(scene, serve, visit):
    page = visit(serve(scene))
    start = page.url
    page.goto(f"{start}#meter=house&of=heat&by=week&date=2026-02-30")
    shows(page, "March 2026")
    expect(page.get_by_role("button", name="Electricity")).to_have_attribute("aria-pressed", "true")
    page.goto(f"{start}#meter=gone")
    expect(page.locator(".row-name")).to_have_count(2)


def test_eight_meters_open_on_a_row_each(serve, visit):
    scene = with_a_winter(Scene("house", *(f"flat-{n}" for n in range(1, 8))))
    for n in range(1, 8):
        scene.hear(f"flat-{n}", margin_db=1 if n == 7 else 25)
        scene.read(100 * n, name=f"flat-{n}")
    scene.read(-1500)
    page = visit(serve(scene), viewport=PHONE)
    rows = page.get_by_role("navigation").get_by_role("link")
    expect(rows.first).to_have_text(
        "house \N{MINUS SIGN}1 500 W Today12.0 kWh This month229 kWh Cable"
    )
    expect(rows.nth(2)).to_contain_text(re.compile(r"200\sW.*Excellent\s+25\sdB", re.DOTALL))
    assert page.evaluate("document.documentElement.scrollHeight") < 2 * PHONE["height"]
    rows.nth(2).click()
    expect(page.locator(".figure")).to_have_text("200 W")
    expect(page.get_by_role("status")).to_have_text("Working, with a warning")
    expect(page.locator(".title")).to_have_text(["flat-7: See the list of all meters"])
