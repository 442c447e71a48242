"""The page in a real browser."""

import pytest
from playwright.sync_api import sync_playwright

from flexedge.runtime.http.server import Server
from flexedge.ui.page.charts import POTENTIALS
from flexedge.ui.routes import Routes
from support import fleets
from support.brokers import program
from support.pages import HOSTILE, fleet_of, watched_site
from support.sites import HOUR, MONDAY

#: The labels of a chart that overlap each other, or leave the screen.
_CLASHES = """() => [...document.querySelectorAll("svg.chart")].flatMap(chart => {
    const labels = [...chart.querySelectorAll("text")]
        .map(text => [text.textContent, text.getBoundingClientRect()]).filter(([, b]) => b.width);
    const meet = (a, b) =>
        a.left < b.right && b.left < a.right && a.top + 3 < b.bottom && b.top + 3 < a.bottom;
    return labels.filter(([, a]) => a.left < 0 || a.right > innerWidth
        || labels.some(([, b]) => a !== b && meet(a, b))).map(([words]) => words);
})"""


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"))


def serving(snapshot):
    return Server(("127.0.0.1", 0), Routes(lambda: snapshot, lambda: True))


def large_fleet():
    name = "a-very-long-name" * 4
    fleet = fleet_of(120).hear("capacity", fleets.capacity(name, offers=[fleets.offer(15_000)]))
    tags = (POTENTIALS[number % 5 :] * 24 for number in range(120))
    fleet.hear("profile", *(fleets.profile(f"s{n}", clcrp=t[:24]) for n, t in enumerate(tags)))
    return fleet.advance(MONDAY + HOUR)


def test_the_page_is_whole_in_one_request_and_runs_nothing(browser):
    with serving(watched_site().snapshot) as server, browser.new_page() as page:
        requests, complaints = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(server.url)
        assert (requests, complaints) == ([server.url], [])
        assert page.locator("script, img").count() == 0
        assert HOSTILE in page.locator("#record").text_content()
        assert page.locator("#offers path.range").bounding_box()["width"] > 800


def test_the_reader_picks_an_offer_without_javascript(browser):
    with (
        serving(watched_site().snapshot) as server,
        browser.new_page(java_script_enabled=False) as page,
    ):
        page.goto(server.url)
        before = page.locator("#now p").last.inner_text()
        for name in ("Absorb", "3 °C", "2 h", "70 %"):
            page.get_by_role("link", name=name).click()
            page.wait_for_load_state()
        chosen = " ".join(" ".join(page.locator("[aria-current]").all_inner_texts()).split())
        assert chosen == "Absorb 3 °C 2 h 70 %"
        assert page.locator("#now p").last.inner_text() != before


@pytest.mark.parametrize("watched", [watched_site, large_fleet])
def test_it_fits_a_phone_and_a_desk_in_light_and_dark(browser, watched):
    with serving(watched().snapshot) as server, browser.new_page() as page:
        page.goto(server.url)
        page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
        for width in (320, 620, 1280):
            page.set_viewport_size({"width": width, "height": 700})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.evaluate(_CLASHES) == []
        for scheme, is_dark in (("light", False), ("dark", True)):
            page.emulate_media(color_scheme=scheme)
            colour = page.evaluate("getComputedStyle(document.body).backgroundColor")
            assert (int(colour.removeprefix("rgb(").split(",")[0]) < 64) == is_dark
