"""The history on the page, in a real browser."""

import re
from itertools import repeat

import pytest

from tests.receiver.history.rig import IMPORT
from tests.receiver.history.years import fill
from tests.receiver.status.browser import PHONE, expect
from tests.receiver.status.winter import NOW, reading, with_a_winter


@pytest.fixture
def house(scene):
    return with_a_winter(scene)


def test_today_and_the_months_peak(house, serve, visit):
    page = visit(serve(house), timezone_id="Pacific/Auckland")  # the meter's zone counts
    expect(page.locator(".tiles > div")).to_have_text(
        [
            re.compile(r"Import today12.0\skWhYesterday 24.0\skWh"),
            re.compile(r"Export today2.40\skWh"),
            re.compile(r"Gas today1.20\sm³"),
            re.compile(r"Water today0.096\sm³"),
            re.compile(r"Peak in March≥\s(2.9|3.0)\d\skWHighest quarter hour: 2\sMar,\s18:15"),
        ]
    )


def test_a_peak_that_the_meter_states_comes_first(house, serve, visit):
    house.record(reading("1-0:1.6.0(260305070000W)(04.125*kW)"))
    tile = visit(serve(house)).locator(".tiles > div").last
    expect(tile).to_have_text(re.compile(r"Peak in March4.1[23]\skWBy the meter: 5\sMar,\s07:00"))


def test_the_keyboard_reads_each_day_and_opens_one(house, serve, visit):
    card = visit(serve(house)).locator(".usage")
    expect(card.locator('.bar[data-key="import"]')).to_have_count(9)
    expect(card.locator('.incomplete[data-key="import"]')).to_have_count(2)
    expect(card.locator(".gap")).to_have_count(1)
    chart, readout = card.get_by_role("img"), card.locator(".readout")
    chart.press("ArrowLeft")
    expect(readout).to_contain_text("Tue 10 Mar, so far: import 12.0 kWh, export")
    for _ in range(5):
        chart.press("ArrowLeft")
    expect(readout).to_have_text("Thu 5 Mar: not known")
    chart.press("ArrowLeft")
    expect(readout).to_have_text("Wed 4 Mar: import ≥ 12.2 kWh, export ≥ 2.44 kWh, incomplete")
    chart.press("Enter")
    expect(card.locator(".period")).to_have_text("Wednesday 4 March 2026")
    expect(card.locator('.bar[data-key="import"]')).to_have_count(13)


def test_the_buttons_lead_through_the_calendar(house, serve, visit):
    card = visit(serve(house)).locator(".usage")
    expect(card.get_by_role("button", name="Later")).to_be_disabled()
    for button, period, total in [
        ("Earlier", "February 2026", "Import672 kWh"),
        ("Gas", "February 2026", "Gas67.2 m³"),
        ("Months", "2026", "Gas164 m³"),
        ("Earlier", "2025", "Gas≥ 74.4 m³"),
        ("Water", "2025", "Water≥ 5.95 m³"),
        ("Years", "All years", "Water≥ 19.1 m³"),
    ]:
        card.get_by_role("button", name=button).click()
        expect(card.locator(".period")).to_have_text(period)
        expect(card.locator(".totals > div").first).to_have_text(total)
    expect(card.get_by_role("button", name="Heat")).to_be_hidden()


def test_on_a_phone_one_tap_reads_a_bar_and_another_opens_it(house, serve, visit):
    page = visit(serve(house), viewport=PHONE, has_touch=True)
    card = page.locator(".usage")
    card.locator(".bar").first.tap()
    expect(card.locator(".readout")).to_contain_text("Sun 1 Mar: import 24.0 kWh")
    expect(card.locator(".period")).to_have_text("March 2026")
    card.locator(".bar").first.tap()
    expect(card.locator(".period")).to_have_text("Sunday 1 March 2026")
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]


@pytest.mark.parametrize(("locale", "cell"), [("en-GB", ",{}.000,"), ("nl-BE", ';"{},000";')])
def test_the_download_suits_the_users_spreadsheet(house, serve, visit, locale, cell):
    page = visit(serve(house), locale=locale)
    expect(page.locator(".period")).to_have_text("March 2026")
    for link, line, number in (("these bars", 1, "24"), ("whole history", -1, "5000")):
        with page.expect_download() as download:
            page.get_by_role("link", name=link).click()
        assert cell.format(number) in download.value.path().read_text().splitlines()[line]


def test_a_first_day_starts_with_its_hours(scene, serve, visit):
    scene.record(reading("1-0:2.8.0(000000.000*kWh)"))
    page = visit(serve(scene))
    expect(page.locator(".tiles > div")).to_have_text(
        ["Import today\N{EN DASH}Since recording began"]
    )
    expect(page.locator(".period")).to_have_text("Tuesday 10 March 2026")
    expect(page.locator(".usage .readout")).to_have_text("Nothing to show for this period yet")


def test_live_values_go_on_while_the_store_cannot_be_read(scene, serve, visit):
    scene.store.is_readable = False
    scene.read(42)
    page = visit(serve(scene))
    expect(page.locator(".figure")).to_have_text("42 W")
    scene.read(43)
    expect(page.locator(".figure")).to_have_text("43 W")
    expect(page.get_by_role("status")).to_have_text("All is well")


def test_a_house_without_solar_has_a_chart_without_export(scene, serve, visit):
    fill(scene.store, "house", NOW - 86_400, repeat({IMPORT: 250, "energy_export_kwh": 0}, 96))
    scene.record(reading("1-0:2.8.0(001000.000*kWh)"))
    page = visit(serve(scene))
    expect(page.locator(".totals dt")).to_have_text(["Import"])
    expect(page.locator(".today")).not_to_contain_text("Export")
