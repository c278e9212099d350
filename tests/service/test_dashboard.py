"""The dashboard in a real browser, against the real service."""

import os
import re
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest
from playwright.sync_api import expect, sync_playwright
from pydantic import SecretStr

from service.app import create_app
from service.server import serving_in_thread
from tec.store import with_store
from tests.support.bodies import close_rounds, event, offering, pointed_at
from tests.support.topologies import OneNode

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = '<img src=x onerror="alert(1)">/#?&青森'
HOUR, DAY = 3600, 86400

pytestmark = pytest.mark.skipif(
    not (CHROMIUM or os.environ.get("CI")), reason="The browser tests need chromium on PATH"
)
expect.set_options(timeout=30_000)


@pytest.fixture
def url(settings, clock):
    clock.now = datetime.fromisoformat("2026-03-01T00:00+09:00").timestamp()
    with serving_in_thread(create_app(settings, clock=clock)) as address:
        yield address


@pytest.fixture(scope="module")
def window():
    """Tests get a tab each. They share no storage, since each service has a port of its own."""
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM) as b:
        context = b.new_context()
        context.new_page()  # The window would close with its last tab.
        yield context


@pytest.fixture
def page(window):
    """It fails the test if the page logs an error, or asks anything of another origin."""
    with window.new_page() as page:
        urls = []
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


@pytest.fixture
def close(settings, clock):
    def after(seconds=2, times=1):
        with ThreadPoolExecutor() as thread:  # Playwright has an event loop running in this one.
            for _ in range(times):
                clock.now += seconds
                thread.submit(close_rounds, settings, clock=clock).result()

    return after


@pytest.fixture
def market(client, close):
    client.put_market(MARKUP, list_size=4)
    candidates = {f"t{n:02}": 0.9 - n / 100 for n in range(44)} | {MARKUP: 0.01}
    client.put_worker(MARKUP, candidates, market=MARKUP)
    client.recommendations(MARKUP)
    client.send_events([event("posted", MARKUP, 10), event("unfilled", MARKUP, 4)])
    close()


def rows(page, name):
    return page.get_by_role("table", name=name).locator("tbody tr")


def expect_facts(page, facts):
    for name, value in facts.items():
        expect(page.locator(f'dt:text-is("{name}") + dd')).to_have_text(value)


def figure(page, note):
    return page.locator("figure").filter(has_text=note)


def test_an_empty_store_says_what_to_do_and_the_page_keeps_up(page, url, client):
    page.goto(url)
    expect(page.get_by_text("There is no market yet")).to_be_visible()
    expect(page.get_by_text("No scorer is on a schedule")).to_be_visible()
    client.put_market("new")
    expect(page.get_by_text("Market 'new' has no templates")).to_be_visible()
    client.put_templates([{"template_id": "cafe", "market": "new"}])
    expect(page.get_by_text("Market 'new' has no shifts yet").locator("code")).to_have_count(2)
    expect(rows(page, "Markets")).to_contain_text("warning")
    client.put_offerings([offering("first", "cafe", 4e9, 1)])
    expect(rows(page, "Markets")).to_contain_text("good")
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
    expect(page.locator("canvas:visible")).to_have_count(5)
    expect(rows(page, "Templates").first).to_contain_text(f"{MARKUP}starved40101.000")
    for heading in ("Unfilled", "Exposure"):
        cell = page.get_by_role("columnheader", name=heading).bounding_box()
        assert cell["x"] + cell["width"] <= width
    assert page.locator("img").count() == 0
    assert page.evaluate("() => document.documentElement.scrollWidth") <= width

    for place in ("21 to 40 of 45", "41 to 45 of 45"):
        page.get_by_role("button", name="Next").press("Enter")
        expect(page.get_by_text(place)).to_be_visible()
    page.get_by_label("Search").fill("T4")
    expect(rows(page, "Templates")).to_have_count(4)
    page.get_by_label("Starved only").check()
    expect(page.get_by_text("No template matches.")).to_be_visible()


def test_a_workers_list_is_explained_and_looking_is_no_exposure(page, url, market, client, close):
    page.goto(f"{url}/#/worker")
    page.get_by_label("Worker id").fill(MARKUP)
    page.keyboard.press("Enter")
    expect(rows(page, "Their list").filter(has_text=MARKUP)).to_contain_text("moved in")
    expect(rows(page, "What Greedy would show").first).to_contain_text("t00moved out")
    page.get_by_label("Template id").fill("t00")
    page.keyboard.press("Enter")
    expect(page.locator("div.notice p")).to_contain_text(
        ["t00 is not in the list. The template has already had its share", "Its threshold is 0"]
    )
    assert page.locator("img").count() == 0
    close()
    assert client.rounds(MARKUP)[-1].exposure == 0

    page.get_by_label("Worker id").fill("nobody")
    page.keyboard.press("Enter")
    expect(page.get_by_text("There is no worker “nobody”")).to_contain_text("Name a market")
    expect(rows(page, "Their list")).to_have_count(0)
    page.get_by_label("Market, if not their own").fill(MARKUP)
    page.keyboard.press("Enter")
    expect(page.get_by_text("There is no worker “nobody”")).to_contain_text("This is a newcomer's")
    expect(rows(page, "Their list")).to_have_count(4)
    expect(page.get_by_label("Template id")).to_have_value("t00")
    expect_refusals(page, 404)


def test_a_workers_list_takes_a_size_and_filters(page, url, client):
    client.put_worker("w", {"a,b": 0.5, "c": 0.4, "d": 0.3, "e": 0.2, "f": 0.1})
    page.goto(f"{url}/#/worker?id=w&template=c")
    page.get_by_text("Size and filters").click()
    page.get_by_label("Number of templates").fill("2")
    page.get_by_label("Without these templates").fill("a,b\nc\ntypo")
    page.get_by_role("button", name="Show").click()
    expect(rows(page, "Their list")).to_have_text([re.compile("^1d"), re.compile("^2e")])
    page.get_by_label("Template id").fill("c")
    page.keyboard.press("Enter")
    expect(page.get_by_text("c is not in the list. The request excludes it.")).to_be_visible()
    expect(page.get_by_text("No tag or template matches typo.")).to_be_visible()
    page.get_by_label("Template id").fill("d")
    page.keyboard.press("Enter")
    page.reload()
    expect(page.get_by_text("d is in the list.")).to_be_visible()
    expect(page.get_by_label("Without these templates")).to_have_value("a,b\nc\ntypo")
    expect_facts(page, {"Ordered by": "their own predictions"})


def test_a_rollout_is_listed(page, url, client, tec, clock):
    for name in "ab":
        client.put_market(name, policy="greedy")
    tec("rollout", "create", MARKUP, "--markets", "a,b", "--start", "now", "--days", 3)
    clock.now = time.time()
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


def test_the_pages_work_under_a_sub_path(page, settings):
    with serving_in_thread(create_app(settings.model_copy(update={"root_path": "/tec"}))) as url:
        paths = []
        page.on("request", lambda request: paths.append(request.url.removeprefix(url)))
        page.goto(f"{url}/tec")
        expect(page.get_by_text("There is no market yet")).to_be_visible()
        page.get_by_role("link", name="API", exact=True).click()
        page.get_by_role("link", name="Back to the dashboard").click()
        expect(page.get_by_text("There is no market yet")).to_be_visible()
        page.go_back()
        page.get_by_text("/healthz").click()
        page.get_by_role("button", name="Try it out").click()
        with page.expect_response(f"{url}/tec/healthz"):
            page.get_by_role("button", name="Execute").click()
        assert all(path.startswith(("/tec", "data:")) for path in paths)


def test_an_outage_is_shown_and_passes(page, settings, tmp_path):
    with (
        OneNode(tmp_path) as node,
        serving_in_thread(create_app(pointed_at(settings, node.url))) as url,
    ):
        page.goto(url)
        expect(page.get_by_text("There is no market yet")).to_be_visible()
        node.server.kill()
        expect(page.get_by_role("alert")).to_contain_text(re.compile(r"unavailable.*from \d+:\d+"))
        expect(page.locator(".data")).to_have_css("filter", "grayscale(1)")
        page.set_viewport_size({"width": 360, "height": 200})
        page.get_by_role("heading", name="Rollouts").scroll_into_view_if_needed()
        expect(page.get_by_role("alert")).to_be_in_viewport()
        node.server.start()
        expect(page.get_by_role("alert")).to_be_hidden()
        expect(page.locator(".data")).to_have_css("filter", "none")
        page.get_by_label("Keep up to date").uncheck()
        expect_refusals(page, 503)


@pytest.fixture
def tokyo(client, clock, close):
    """Hourly rounds from 1 March until 04:00 on 3 March. No list is served after midnight."""
    client.put_market("tokyo", timezone="Asia/Tokyo", list_size=1)
    client.put_templates([{"template_id": MARKUP, "market": "tokyo"}])
    for name in ("w1", "w2"):
        client.put_worker(name, {"cafe": 0.5}, market="tokyo")
    client.put_worker(MARKUP, {"cafe": 0.5, MARKUP: 0.1}, market="tokyo", favorites=[MARKUP])
    start = clock()
    client.put_offerings(
        [
            offering("first", "cafe", start + 9 * HOUR, 10, filled=9),
            offering("second", "cafe", start + DAY + 9 * HOUR, 6, filled=6),
            offering("starved", MARKUP, start + DAY + 12 * HOUR, 4, filled=1),
            offering("night", "cafe", start + 2 * DAY + HOUR, 2),
            offering("ahead", MARKUP, start + 5 * DAY, 7, filled=2),
        ]
    )
    close(HOUR, times=40)
    client.recommendations("w1")
    close(HOUR, times=12)


def test_hourly_offerings_have_a_fill_rate_by_day_without_the_unfinished_day(page, url, tokyo):
    for view, name in [("", "tokyo (tec)"), ("market?id=tokyo", "Filled")]:
        page.goto(f"{url}/#/{view}")
        rate = figure(page, "offerings that started on each day")
        expect(rate).to_contain_text(f"3 Mar is not over, and is not drawn. So far: {name} 0%.")
        expect(rate.locator(".u-value")).to_have_text(["2 Mar", "70%"])
        rate.locator(".u-over").hover(position={"x": 2, "y": 20})
        expect(rate.locator(".u-value")).to_have_text(["1 Mar", "90%"])
        expect(figure(page, "rounds at a time")).to_be_hidden()

    open_capacity = figure(page, "Open capacity")
    expect(open_capacity.locator(".u-label").first).to_have_text("Asia/Tokyo")
    expect(open_capacity.locator(".u-value")).to_have_text(["3 Mar 04:00:00", "5"])
    expect_facts(
        page,
        {
            "Open capacity": "5",
            "Last offering": "2 days ago",
            "Last capacity event": "never",
            "Last candidates": "2 days ago",
        },
    )


@pytest.mark.parametrize("width", [1280, 360])
def test_a_template_starved_in_the_last_day_leads_to_why_and_to_a_worker(page, url, tokyo, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(f"{url}/#/market?id=tokyo")
    expect_facts(page, {"Starved": "1"})
    legend = figure(page, "Exposure against demand").locator(".u-value")
    expect(legend).to_have_text(["1", "\N{EN DASH}", "50%"])
    rows(page, "Templates").filter(has_text="starved").get_by_role("link").click()

    expect(page.get_by_role("heading", level=1)).to_have_text(f"Template {MARKUP}starved")
    expect_facts(page, {"Open capacity": "5", "Posted": "0", "Unfilled": "3", "Exposure": "0"})
    expect(page.get_by_text("in the lists of 0 of 3 sampled workers")).to_be_visible()
    expect(page.locator("div.notice")).to_contain_text(
        [
            re.compile("Not shown to 2 of 3.*not among the worker's.*What to do: Load predictions"),
            re.compile("Not shown to 1 of 3.*has favorited"),
        ]
    )
    assert page.locator("img").count() == 0
    assert page.evaluate("() => document.documentElement.scrollWidth") <= width

    page.get_by_role("link", name=MARKUP).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(f"Worker {MARKUP}")
    expect(page.get_by_text(f"{MARKUP} is not in the list. The worker has fav")).to_be_visible()


def test_a_month_of_days_is_shown_and_a_cancellation_is_negative(page, url, client, clock, close):
    client.put_market("default", timezone="Asia/Tokyo")
    for day in range(35):
        shift = offering(f"s{day}", "cafe", clock() + HOUR, 50, filled=day + 1)
        client.put_offerings([shift | {"market": "default"}])
        close(DAY)
    client.put_offerings([shift | {"cancelled": True}])
    close(HOUR)
    page.goto(f"{url}/#/market")
    rate = figure(page, "offerings that started on each day")
    rate.locator(".u-over").hover(position={"x": 1, "y": 20})
    expect(rate.locator(".u-value")).to_have_text(["1 Mar", "2%"])
    expect(page.get_by_role("img", name="Posted ends at -50, Unfilled ends at -15")).to_be_visible()


@pytest.mark.parametrize(("seconds", "has_rate"), [(2, True), (HOUR, False), (DAY, True)])
def test_events_give_a_fill_rate_only_if_a_round_holds_whole_shifts(
    page, url, client, close, seconds, has_rate
):
    client.put_templates([{"template_id": "cafe"}])
    for unfilled in (1, 2, 6):
        client.send_events([event("posted", "cafe", 10), event("unfilled", "cafe", unfilled)])
        close(seconds)
    for view, heading in [("", "Markets"), ("market", "Market default")]:
        page.goto(f"{url}/#/{view}")
        expect(page.get_by_role("heading", level=1)).to_have_text(heading)
        rate = page.get_by_role("img", name=re.compile("^Fill rate"))
        advice = page.get_by_text("send your shifts with PUT /offerings")
        expect(rate if has_rate else advice).to_be_visible()
        expect(advice if has_rate else rate).to_be_hidden()
        if has_rate:
            expect(rate).to_have_accessible_name(re.compile("ends at 70%"))
    expect_facts(page, {"Open capacity": "\N{EN DASH}", "Last offering": "never"})


def test_paused_quiet_and_stand_in_templates_are_marked(page, url, client, clock, close):
    client.put_market("default", quiet_days=1)
    client.put_worker("w", {"t1": 0.5, "t10": 0.4, "t11": 0.3})
    close()
    client.put_offerings([offering(name, name, clock() + 9 * DAY, 3) for name in ("t10", "t11")])
    close(2 * DAY)
    client.put_templates(
        [{"template_id": "t10", "paused": True}, {"template_id": "new", "default_probability": 0.2}]
    )
    page.goto(f"{url}/#/market")
    names = rows(page, "Templates").locator("td:first-child")
    expect(names).to_have_count(4)
    assert sorted(names.all_text_contents()) == ["new", "t10paused", "t11", "t1quiet"]

    page.get_by_role("link", name="t1", exact=True).click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Template t1quiet")
    expect(page.get_by_text("The template is quiet")).to_be_visible()
    page.get_by_role("link", name="w", exact=True).click()
    expect(rows(page, "Their list").filter(has_text="stand-in")).to_contain_text("new")
    expect(rows(page, "Their list").filter(has_text="t11").locator("td").last).to_have_text("3")

    page.goto(f"{url}/#/template?id=t10")
    expect(page.get_by_text("send paused: false")).to_be_visible()
    client.put_templates([{"template_id": "t11", "active": False}])
    page.goto(f"{url}/#/template?id=t11")
    expect(page.get_by_role("heading", level=1)).to_have_text("Template t11retired")
    expect(page.get_by_text("send active: true")).to_be_visible()


def test_offerings_on_short_rounds_count_only_shifts_that_started(page, url, client, clock, close):
    client.put_templates([{"template_id": "cafe"}])
    started = offering("started", "cafe", clock() + 1, 4, filled=3)
    client.put_offerings([started, offering("ahead", "cafe", clock() + HOUR, 96)])
    close()
    page.goto(url)
    values = figure(page, "rounds at a time").locator(".u-value")
    expect(values).to_have_text(["28 Feb 15:00:02", "75%"])


def test_late_bookings_never_give_a_rate_over_100_percent(page, url, client, clock, close):
    client.put_templates([{"template_id": "cafe"}])
    start = clock() + 1
    client.put_offerings([offering("early", "cafe", start, 9)])
    close(times=6)
    late = offering("early", "cafe", start, 9, filled=9)
    client.put_offerings([late, offering("next", "cafe", clock() + 1, 2)])
    close()
    last = client.rounds("default")[-1]
    assert (last.started_filled, last.started_capacity) == (9, 2)
    page.goto(url)
    expect(figure(page, "rounds at a time").get_by_role("img")).to_be_visible()
    expect(page.get_by_text("450%")).to_have_count(0)


def test_each_feeds_last_run_is_shown(page, url, tec, tmp_path):
    (file := tmp_path / "templates.csv").write_text("template_id\ncafe\nbar\n")
    tec("import", "templates", file)
    page.goto(url)
    expect(rows(page, "Feeds")).to_contain_text(re.compile("import:templates.*ago2"))


def test_templates_sort_by_any_column_and_the_address_holds_the_view(
    page, url, market, client, close
):
    client.send_events(event("unfilled", f"t{n:02}", n % 43) for n in range(1, 43))
    close()
    page.set_viewport_size({"width": 1280, "height": 400})
    page.goto(url)
    rows(page, "Markets").get_by_role("link").click()
    links = rows(page, "Templates").get_by_role("link")
    expect(links.first).to_have_text("t42")
    expect(page.get_by_text("1 to 20 of 45, by unfilled, highest first")).to_be_visible()
    for first in (MARKUP, "t43"):
        page.get_by_role("button", name="Template").press("Enter")
        expect(links.first).to_have_text(first)
    expect(page.get_by_role("button", name="Template")).to_be_focused()
    page.get_by_label("Starved only").check()
    page.get_by_label("Search").fill("t")
    expect(page).to_have_url(re.compile("search=t"))
    page.get_by_role("button", name="Next").click()
    expect(links.first).to_have_text("t22")
    links.last.scroll_into_view_if_needed()
    top = page.evaluate("() => scrollY")
    links.last.click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(f"Template {MARKUP}")

    page.go_back()
    expect(page.get_by_text("21 to 40 of 40, by template id, highest first")).to_be_visible()
    expect(page.get_by_label("Search")).to_have_value("t")
    expect(page.get_by_label("Starved only")).to_be_checked()
    assert page.evaluate("() => scrollY") == top > 0

    links.first.focus()
    page.evaluate("() => scrollTo(0, 0)")
    client.send_events([event("unfilled", "t22", 977)])
    close()
    expect(rows(page, "Templates").first).to_contain_text("999")
    assert page.evaluate("() => scrollY") == 0


def test_the_overview_compares_markets_and_a_new_one_gets_no_chart(
    page, url, tokyo, client, clock, close
):
    client.put_market("osaka", policy="greedy")
    client.put_offerings([offering("o", "bar", clock() + 1, 5, filled=7) | {"market": "osaka"}])
    close(HOUR)
    client.put_market("new")
    page.goto(url)
    gap = "osaka (greedy) filled 100% of its slots and tokyo (tec) filled 73%, which is 27 points"
    expect(page.get_by_text(gap)).to_contain_text("They have 0 and 1 starved")
    expect(page.get_by_text("Policy greedy: Shows each worker")).to_be_visible()
    expect(rows(page, "Markets").last.locator("td").nth(2)).to_have_text("73%")
    expect(page.locator("figure:visible")).to_have_count(1)


def test_a_workers_profile_is_shown(page, url, client):
    client.put_templates([{"template_id": "bar", "requires": ["chef"]}, {"template_id": "cafe"}])
    profile = {"qualifications": [MARKUP], "blocked_tags": ["firm:1"], "favorites": ["cafe"]}
    client.put_worker("w", lat=35.5, lon=139.25, **profile)
    page.goto(f"{url}/#/worker?id=w&template=bar")
    facts = {"Home": "35.5, 139.25", "Qualifications": MARKUP, "Blocked tags": "firm:1"}
    expect_facts(page, facts | {"Favorites": "cafe", "Predictions": "none"})
    expect(page.locator("div.notice")).to_contain_text("the worker lacks: 'chef'")


def test_a_chart_draws_a_point_that_stands_alone_and_repeats_no_label(page, url):
    page.goto(url)
    found = page.evaluate("""async () => {
        const { BY_DATE, byTime, chart } = await import("./static/chart.js");
        const made = [], Plot = uPlot;
        const construct = (_, given) => made[made.push(new Plot(...given)) - 1];
        uPlot = new Proxy(Plot, { construct });
        const draw = (x, ys) => {
          const own = chart({ signal: new AbortController().signal });
          document.body.append(own.element);
          own.show("", "", x, ys.map((_, n) => 1767225600 + 3600 * n), [["", ys]]);
        };
        draw(BY_DATE, [1]);
        draw(byTime("UTC"), [1]);
        draw(byTime("UTC"), [1, 2, ...Array(200).fill(null), 3, ...Array(200).fill(null)]);
        await new Promise(requestAnimationFrame);
        const sparse = made.pop(), { filter, show } = sparse.series[1].points;
        const labels = made.map((plot) => plot.axes[0]._values.filter(Boolean));
        return [labels, filter(sparse, 1, show(sparse, 1))];
    }""")
    (days, times), drawn = found
    assert (days, drawn) == (["31 Dec", "1 Jan", "2 Jan"], [202])
    assert len(times) == len(set(times)) > 1


def test_a_first_load_is_neither_a_warning_nor_good(page, url, settings, clock):
    with ThreadPoolExecutor() as thread:
        expecting = lambda store: store.runs.expect("sync:templates", 60, from_file=True)  # noqa: E731
        thread.submit(with_store, settings, expecting, clock=clock).result()
    page.goto(url)
    expect_facts(page, {"Health": "loading"})
    clock.now += 121
    expect_facts(page, {"Health": "error"})
    expect(page.get_by_text("The store is empty")).to_be_visible()
