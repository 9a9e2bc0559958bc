"""The report in headless Chromium, offline, with a mouse and with a finger."""

import os
import shutil
from contextlib import contextmanager

import pandas as pd
import pytest

from tests.report.pages import AWKWARD

DESKTOP = {"viewport": {"width": 1280, "height": 850}}
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}


@pytest.fixture(scope="module")
def browser():
    names = [os.environ.get("GBMEP_BROWSER", ""), "chromium", "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("no browser: install Chromium, or set GBMEP_BROWSER to its path")
    api = pytest.importorskip("playwright.sync_api", reason="no browser driver: install playwright")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@contextmanager
def opened(browser, path, **device):
    """The page, which must ask for nothing else and raise no error."""
    with browser.new_context(offline=True, **device) as context:
        page, complaints, requests = context.new_page(), [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        yield page
        assert not complaints
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def centre(page, row):
    page.locator("#map").scroll_into_view_if_needed()
    box = page.locator(f'#map [data-row="{row}"]').bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def names(page):
    return page.locator("#node-table tbody tr:visible th").all_text_contents()


def test_the_map_answers_a_mouse(browser, written):
    with opened(browser, written.path, **DESKTOP) as page:
        page.mouse.move(*centre(page, 0))
        events = written.res.nodes["events"][0]
        assert page.inner_text("#tip") == f"{AWKWARD[0]}\nDepartures: {events}"
        page.mouse.click(*centre(page, 0))
        assert page.inner_text("#details h3") == AWKWARD[0]
        assert page.locator("#details rect").count() == 24
        assert page.title() != "ran"

        north = written.res.data.nodes["lat"]
        assert centre(page, north.idxmax())[1] < centre(page, north.idxmin())[1]
        page.select_option("#measure", label="Baseline share")
        share = written.res.attribution().by_cause["baseline"]
        fills = [page.get_attribute(f'#map [data-row="{k}"]', "fill") for k in (share.idxmax(), 5)]
        assert fills == ["#fde725", "none"]

        width = centre(page, 1)[0] - centre(page, 0)[0]
        page.click("#zoom-in")
        x, y = centre(page, 0)
        assert centre(page, 1)[0] - x == pytest.approx(2 * width, abs=1)
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + 50, y + 20)
        page.mouse.up()
        assert centre(page, 0) == pytest.approx((x + 50, y + 20), abs=1)


def test_the_table_sorts_searches_and_downloads(browser, written):
    with opened(browser, written.path, **DESKTOP) as page:
        ks = written.res.gof(written.test).nodes["ks"]
        for ascending in (False, True):
            page.click("#node-table th:has-text('Misfit')")
            order = [*ks.sort_values(ascending=ascending).index, 5]  # no value comes last
            assert names(page) == [AWKWARD[k] for k in order]
        page.fill("#search", "SONS")
        assert names(page) == [AWKWARD[2]]
        page.click("#node-table tbody tr:visible button")
        assert page.inner_text("#details h3") == AWKWARD[2]
        with page.expect_download() as download:
            page.click("a[download='stations.csv']")
        assert pd.read_csv(download.value.path())["name"][1] == "'=SUM(1,2)"


def test_it_fits_a_phone_and_answers_a_near_tap(browser, written):
    with opened(browser, written.path, **PHONE) as page:
        x, y = centre(page, 3)
        page.touchscreen.tap(x + 12, y + 12)
        page.locator("#tip").wait_for(timeout=10_000)
        assert page.inner_text("#details h3") == AWKWARD[3]
        page.evaluate("() => document.querySelectorAll('details').forEach(d => d.open = true)")
        assert page.evaluate("() => document.documentElement.scrollWidth") <= 360
        assert page.evaluate("() => [...document.images].every(i => i.naturalWidth > 0)")


def test_the_table_is_there_without_scripts(browser, written):
    with opened(browser, written.path, java_script_enabled=False, **DESKTOP) as page:
        assert names(page) == AWKWARD
        assert not page.is_visible("#map")
