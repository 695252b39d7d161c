"""The page in a real browser."""

import re
from dataclasses import replace

import pytest

from p1link.release import VERSION
from tests.receiver.status.browser import PHONE, expect
from tests.receiver.status.scene import Scene, modelled_readings, power_reading, reading_of

MARKUP = "<img src=x onerror=alert(1)><b>&amp;"


def row(page, label):
    return page.locator(".rows > div").filter(has=page.get_by_text(label, exact=True)).locator("dd")


def message_line(text):
    return f"0-0:96.13.0({text.encode().hex().upper()})"


def test_a_healthy_meter_and_its_live_values(scene, serve, visit):
    scene.run(60)
    scene.read(1234, "1-0:1.8.0(012345.600*kWh)", "1-0:32.7.0(231.4*V)", "1-0:31.7.0(05.20*A)")
    page = visit(serve(scene))
    expect(page.get_by_role("status")).to_have_text("All is well")
    expect(page.locator(".headline")).to_contain_text("Taking from the grid 1 234 W")
    expect(page.locator(".registers dd")).to_have_text(["12 345.600 kWh"])
    expect(page.locator(".phases dd:visible")).to_have_text(["5.20 A", "231.4 V"])
    expect(page.locator(".grade")).to_have_text("Good 16 dB of margin")
    expect(page.locator(".gauge").first).to_have_text("Node 1.25% of the 10% allowed")

    scene.read(-2500)
    scene.hear(margin_db=9.8, delivery_rate=None, spreading_factor=9)
    expect(page.locator(".headline")).to_have_text("Feeding into the grid 2 500 W")
    expect(page.locator(".grade")).to_have_text("Fair 9 dB of margin at SF9")
    expect(row(page, "Frames delivered in the last hour")).to_have_text("\N{EN DASH}")


def test_zero_is_zero_and_absent_is_not(serve, visit):
    scene = Scene("idle", "heat", "unheard")
    scene.read(0, name="idle")
    scene.overview.note_reading("heat", reading_of("1-0:1.8.0(000012.500*kWh)"))
    page = visit(serve(scene))
    expect(page.locator(".row-power")).to_have_text(["0 W", "\N{EN DASH}", "Offline"])
    expect(page.locator(".title")).to_have_text(["unheard: Waiting for the first reading"])
    for name, figures in (("idle", ["0 W"]), ("heat", []), ("unheard", [])):
        page.get_by_role("link", name=name).click()
        expect(page.locator(".name")).to_have_text(name)
        expect(page.locator(".figure:visible")).to_have_text(figures)
        expect(page.locator(".link:visible, .signal:visible, .airtime:visible")).to_have_count(0)
        page.go_back()


def test_the_day_shows_export_below_the_axis_and_an_outage_as_a_gap(scene, serve, visit):
    scene.run(7200, watts=800)
    scene.wait(6 * 3600)
    scene.run(7200, watts=-1500)
    plot = visit(serve(scene)).locator(".power .plot")
    expect(plot.get_by_role("button", pressed=True)).to_have_text("24 h")
    expect(plot.locator(".readout")).to_have_text("Lowest \N{MINUS SIGN}1 500 W, highest 800 W")
    before, after = (line.bounding_box() for line in plot.locator(".above .line").all())
    axis = plot.locator(".axis").bounding_box()
    assert before["y"] < axis["y"] < after["y"]
    gap = after["x"] - before["x"] - before["width"]
    assert gap / axis["width"] == pytest.approx(6 / 24, abs=0.02)

    plot.get_by_role("button", name="10 min").click()
    expect(plot.locator(".above .line")).to_have_count(1)


def test_the_keyboard_walks_through_each_packet_of_the_margin(scene, serve, visit):
    for margin_db in (3, 8, 21):
        scene.run(10, margin_db=margin_db)
    page = visit(serve(scene))
    plot = page.get_by_role("img", name="Link margin over time. Lowest 3 dB, highest 21 dB")
    for margin_db in (21, 8, 3):
        plot.press("ArrowLeft")
        expect(page.locator(".link .readout")).to_have_text(
            re.compile(rf"^\d\d:\d\d:\d\d: {margin_db}\sdB$")
        )


def test_old_values_do_not_pass_as_live(scene, serve, visit):
    scene.run(60)
    scene.fall_silent(1800)
    page = visit(serve(scene))
    expect(page.get_by_role("status")).to_have_text("Needs attention")
    expect(page.locator(".title")).to_have_text(["The node is not heard"])
    expect(page.locator(".figure")).to_have_text("No live value")
    expect(page.locator(".grade")).to_have_text("Not heard")
    expect(page.locator(".heard")).to_have_text("Heard 30 minutes ago")


def test_it_says_when_it_loses_the_gateway_and_finds_it_again(scene, serve, visit):
    scene.run(60)
    server = serve(scene)
    page = visit(server)
    expect(page.locator(".figure")).to_have_text("500 W")
    server.stop()
    expect(page.locator(".title")).to_have_text(["This page has lost the gateway"])
    expect(page.locator(".figure")).to_have_text("No live value")
    expect(page.locator(".word")).to_have_text("Unknown")

    restarted = Scene("barn")
    restarted.read(70, name="barn")
    serve(restarted, port=server.port)
    expect(page.get_by_role("status")).to_have_text("All is well")
    expect(page.get_by_role("heading", level=2)).to_have_text(["barn"])
    expect(page.locator(".figure")).to_have_text("70 W")


def test_text_from_a_meter_stays_text(serve, visit):
    scene = Scene(MARKUP)
    scene.read(5, message_line(MARKUP), name=MARKUP)
    scene.overview.note_rejection(MARKUP, "crc", f"`{MARKUP}` \N{RIGHT-TO-LEFT OVERRIDE}\x1b[2J")
    page = visit(serve(scene))
    expect(page.locator(".name")).to_have_text(MARKUP)
    expect(page.locator(".others .text", has_text="onerror")).to_have_text(MARKUP)
    expect(page.locator(".finding .advice")).to_contain_text(f"{MARKUP} \ufffd\ufffd[2J")
    expect(page.locator(".power .readout")).to_have_text("Lowest 5 W, highest 5 W")
    expect(page.locator("main img, main b")).to_have_count(0)


@pytest.mark.parametrize(("scheme", "is_dark"), [("light", False), ("dark", True)])
def test_a_small_phone_never_scrolls_sideways(serve, visit, scheme, is_dark):
    scene = Scene("house", "w" * 64)
    scene.hear()
    scene.overview.note_reading("house", next(modelled_readings()))
    scene.read(-99_999, message_line("W" * 1000), name="w" * 64)
    scene.overview.set_problem("store", "/very" * 40)
    page = visit(serve(scene), viewport=PHONE, color_scheme=scheme)
    for name, plots in (("house", 2), ("w" * 64, 1)):
        expect(page.locator(".row-power")).to_have_count(2)
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
        page.get_by_role("link", name=name).click()
        expect(page.locator(".plot .axis")).to_have_count(plots)
        page.locator("summary").click()
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
        page.get_by_role("link", name="All meters").click()
    background = page.evaluate("getComputedStyle(document.body).backgroundColor")
    assert (int(re.search(r"\d+", background)[0]) < 128) == is_dark


def test_the_links_grade_is_on_a_phones_first_screen_also_under_a_warning(scene, serve, visit):
    scene.run(60, margin_db=2.9, spreading_factor=9)
    page = visit(serve(scene), viewport=PHONE)
    expect(page.locator(".title")).to_have_text(["The radio signal is weak"])
    signal = page.get_by_role("button", name="Weak 2 dB, SF9")
    expect(signal).to_be_in_viewport(ratio=1)
    signal.click()
    expect(page.locator(".link .canvas")).to_be_in_viewport(ratio=0.99)


def test_a_reading_moves_nothing_at_any_width(scene, serve, visit):
    reading = replace(power_reading(7, "1-0:32.7.0(231.4*V)"), authenticated=True)
    scene.hear()
    scene.overview.note_reading("house", reading)
    page = visit(serve(scene))

    def layouts(freshness):
        expect(page.locator(".freshness")).to_have_text(freshness)
        tops = "cards => cards.map(card => Math.round(card.getBoundingClientRect().top))"
        for width in (320, 360, 390, 430, 660):
            page.set_viewport_size({"width": width, "height": 640})
            yield page.locator(".card").evaluate_all(tops)

    expect(page.locator(".power .readout")).to_contain_text("Lowest")
    before = list(layouts("Read and authenticated just now"))
    scene.hear(margin_db=25)
    scene.overview.note_reading(
        "house", replace(reading, fields=reading.fields | {"power_w": -11_040})
    )
    scene.wait(59)
    assert list(layouts("Read and authenticated 59 seconds ago")) == before


def test_reactive_registers_and_versions_are_details(scene, serve, visit):
    scene.hear(node_version="0.4.7")
    scene.read(5, "1-0:1.8.0(000012.500*kWh)", "1-0:3.8.0(000001.250*kvarh)")
    page = visit(serve(scene))
    expect(page.locator(".registers dt")).to_have_text(["Energy import"])
    expect(page.locator(".others")).to_contain_text("Reactive energy import1.250 kvarh")
    expect(row(page, "Node's version")).to_have_text("0.4.7")
    expect(page.locator("footer")).to_contain_text(f"p1relay {VERSION},")


def test_a_changed_password_stops_the_page_from_guessing(scene, serve, visit):
    scene.read(42)
    server = serve(scene, "sesame")
    page = visit(server, http_credentials={"username": "me", "password": "sesame"})
    expect(page.locator(".figure")).to_have_text("42 W")
    server.stop()
    serve(scene, "changed", port=server.port)
    expect(page.locator(".title")).to_have_text(["The gateway asks for a password"])


def test_a_bookmark_with_the_password_in_it(serve, visit):
    scene = Scene("house", "barn")
    scene.read(42)
    page = visit(serve(scene, "sesame"), login="me:sesame@")
    expect(page.locator(".row-name")).to_have_count(2)
    page.evaluate("window.isSameDocument = true")
    page.get_by_role("link", name="house").click()
    expect(page.locator(".figure")).to_have_text("42 W")
    assert page.evaluate("window.isSameDocument")
