"""The dashboard in a real browser, against the real service."""

import os
import re
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect, sync_playwright
from pydantic import SecretStr

from service.app import create_app
from service.server import serving_in_thread
from tests.support.bodies import close_rounds, event, pointed_at
from tests.support.topologies import OneNode

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = '<img src=x onerror="alert(1)">/#?&青森'

pytestmark = pytest.mark.skipif(
    not (CHROMIUM or os.environ.get("CI")), reason="The browser tests need chromium on PATH"
)
expect.set_options(timeout=30_000)


@pytest.fixture
def page():
    """It fails the test if the page logs an error, or asks anything of another origin."""
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM) as b:
        page, urls = b.new_page(), []
        page.errors = []
        page.on("console", lambda line: line.type == "error" and page.errors.append(line.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda request: urls.append(request.url))
        yield page
        assert page.errors == []
        origin = re.match("http://[^/]+/", page.url)[0]
        assert all(url.startswith((origin, "data:")) for url in urls)


def expect_refusals(page, status):
    """A browser logs each answer that is an error, however well the page takes it."""
    assert page.errors
    assert all(str(status) in error for error in page.errors)
    page.errors.clear()


def close(settings):
    with ThreadPoolExecutor() as thread:  # Playwright has an event loop running in this one.
        thread.submit(close_rounds, settings).result()


@pytest.fixture
def market(client, settings):
    client.put_market(MARKUP, list_size=4)
    candidates = {f"t{n:02}": 0.9 - n / 100 for n in range(44)} | {MARKUP: 0.01}
    client.put_worker(MARKUP, candidates, market=MARKUP)
    client.recommendations(MARKUP)
    client.send_events([event("posted", MARKUP, 10), event("unfilled", MARKUP, 4)])
    close(settings)


def rows(page, name):
    return page.get_by_role("table", name=name).locator("tbody tr")


def test_an_empty_store_says_what_to_do_and_the_page_keeps_up(page, url, client):
    page.goto(url)
    expect(page.get_by_text("There is no market yet")).to_be_visible()
    expect(page.get_by_text("No scorer is on a schedule")).to_be_visible()
    client.put_market("new")
    page.get_by_role("link", name="new").click()
    expect(page.get_by_text("No round has closed yet.").first).to_be_visible()


@pytest.mark.parametrize("width", [1280, 360])
def test_a_market_is_reached_by_keyboard_and_its_ids_stay_text(page, url, market, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(url)
    expect(page.get_by_role("img", name="ends at 60%")).to_be_visible()
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_role("heading", level=1)).to_have_text(f"Market {MARKUP}")
    expect(page.locator("canvas")).to_have_count(5)
    expect(rows(page, "Templates").first).to_contain_text(f"{MARKUP}starved1.000")
    assert page.locator("img").count() == 0
    assert page.evaluate("() => document.documentElement.scrollWidth") <= width

    for place in ("21 to 40 of 45", "41 to 45 of 45"):
        page.get_by_role("button", name="Next").press("Enter")
        expect(page.get_by_text(place)).to_be_visible()
    page.get_by_label("Search").fill("T4")
    expect(rows(page, "Templates")).to_have_count(4)
    page.get_by_label("Starved only").check()
    expect(page.get_by_text("No template matches.")).to_be_visible()


def test_a_workers_list_is_explained_and_looking_is_no_exposure(
    page, url, market, client, settings
):
    page.goto(f"{url}/#/worker")
    page.get_by_label("Worker id").fill(MARKUP)
    page.keyboard.press("Enter")
    expect(rows(page, "Their list").filter(has_text=MARKUP)).to_contain_text("moved in")
    expect(rows(page, "What Greedy would show").first).to_contain_text("t00moved out")
    page.get_by_label("Template id").fill("t00")
    page.keyboard.press("Enter")
    expect(page.get_by_text("t00 is not in the list. Its threshold is 0")).to_be_visible()
    assert page.locator("img").count() == 0
    close(settings)
    assert client.rounds(MARKUP)[-1].exposure == 0

    page.get_by_label("Worker id").fill("nobody")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("There is no worker 'nobody'")
    expect_refusals(page, 404)


def test_a_rollout_is_listed(page, url, client, tec):
    for name in "ab":
        client.put_market(name, policy="greedy")
    tec("rollout", "create", MARKUP, "--markets", "a,b", "--start", "now", "--days", 3)
    page.emulate_media(color_scheme="dark")
    page.goto(url)
    expect(rows(page, "Rollouts")).to_contain_text(f"{MARKUP}running")


def test_it_asks_for_the_key(page, settings):
    with serving_in_thread(
        create_app(settings.model_copy(update={"read_key": SecretStr("鍵")}))
    ) as url:
        page.goto(url)
        for key, outcome in [("wrong", "That key was refused"), ("鍵", "There is no market yet")]:
            page.get_by_label("Key").fill(key)
            page.keyboard.press("Enter")
            expect(page.get_by_text(outcome)).to_be_visible()
        expect_refusals(page, 401)
        page.goto(f"{url}/docs")
        expect(page.get_by_text("/recommendations/{worker_id}").first).to_be_visible()


def test_an_outage_is_shown_and_passes(page, settings, tmp_path):
    with (
        OneNode(tmp_path) as node,
        serving_in_thread(create_app(pointed_at(settings, node.url))) as url,
    ):
        page.goto(url)
        expect(page.get_by_text("There is no market yet")).to_be_visible()
        node.server.kill()
        expect(page.get_by_role("alert")).to_contain_text(re.compile("unavailable.*out of date"))
        node.server.start()
        expect(page.get_by_role("alert")).to_be_hidden()
        page.get_by_label("Keep up to date").uncheck()
        expect_refusals(page, 503)
