"""The page in headless Chromium."""

import re
import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

import pandas as pd
import pytest
from watching_support import MARKUP, command, settings_of, shifting, ticks

import ted_stream as ts
from ted_stream.pipeline.runner import Runner

playwright = pytest.importorskip("playwright.sync_api", reason="playwright comes with the dev extra")
expect = playwright.expect
expect.set_options(timeout=20_000)

FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]
TARGET = "<img onerror> & #1"
PRICES = shifting(names=("A", "B", MARKUP, "D", "Y", TARGET))


@contextmanager
def opened(url):
    """A page, with its console's messages and its requests. Playwright's event loop lasts only for the block."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("no chromium on the PATH")
    with (
        playwright.sync_playwright() as driver,
        driver.chromium.launch(executable_path=path, args=FLAGS) as browser,
    ):
        page = browser.new_page()
        page.said, page.requested = [], []
        page.on("console", lambda message: page.said.append(message.text))
        page.on("pageerror", lambda error: page.said.append(str(error)))
        page.on("request", lambda request: page.requested.append(request.url))
        page.goto(url)
        yield page


@contextmanager
def monitoring(dashboard, alerts, state):
    with dashboard, Runner(settings_of(PRICES), {"alerts": alerts, "dashboard": dashboard}, state) as run:
        yield run


def picture(page, chart):
    return page.locator(f"#{chart} canvas").evaluate("canvas => canvas.toDataURL()")


def assert_markup_stayed_text(page):
    expect(page.locator("#target-name")).to_have_text(TARGET)
    for part in ("#exposures", "#current .legend", "#heat"):
        expect(page.locator(part)).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0
    assert page.evaluate("window.ran") is None


def test_the_live_page(tmp_path):
    health, alerts = {"connected": True, "status": "connected"}, ts.Alerts(limits="Y:A=..2")
    dashboard = ts.Dashboard(0, alerts=alerts, health=health.copy, token="a-token-for-this-test")
    with dashboard, opened("about:blank") as page:
        with monitoring(dashboard, alerts, tmp_path) as run:
            page.goto(f"{dashboard.url}?token=a-token-for-this-test")
            run.push(ticks(PRICES[:12]))
            expect(page.locator("#phase")).to_have_text("Warming up")
            expect(page.locator("#warming")).to_contain_text("10 of the 20 increments")
            expect(page.locator("#targets tbody tr").first).to_contain_text("Not ready")
            assert page.url == dashboard.url

            run.push(ticks(PRICES[12:410]))
            expect(page.locator("#phase")).to_have_text("Live")
            page.get_by_role("link", name="Y", exact=True).click()
            page.locator("#debiased summary").click()
            expect(page.locator("#spot")).to_have_attribute("data-windows", "20")
            names = ("market", "current", "spot", "rolling", "integral", "hedge")
            charts = {chart: picture(page, chart) for chart in names}
            run.push(ticks(PRICES[410:810]))
            expect(page.locator("#spot")).to_have_attribute("data-windows", "40")
            assert all(picture(page, chart) != before for chart, before in charts.items())
            low, high = map(float, page.locator("#spot").get_attribute("data-range").split())
            assert low < -0.5 < 2.5 < high
            expect(page.locator("#alerts")).to_contain_text("beta on A rose from 1.")
            expect(page.locator("#exposures .tag")).to_have_text("Limit")
            now = run.monitor.stream.current("Y").beta["A"]
            expect(page.locator("#notices")).to_have_text(
                f"Open breach: the beta on A is {now:.3f} (limit: at most 2)."
            )

            page.locator("#exposures button", has_text="B").click()
            page.locator("#add").fill("D")
            page.locator("#add").press("Enter")
            expect(page.locator("#spot .legend .name")).to_have_text(["A", "D"])
            page.locator("#switch").select_option(TARGET)
            assert_markup_stayed_text(page)

            health.update(connected=False, status="reconnecting")
            expect(page.locator("#banner")).to_contain_text("The feed is not connected: reconnecting")
            health.update(connected=True)
            assert page.said == []

        expect(page.locator("#phase")).to_have_text("Disconnected")
        again = ts.Dashboard(urlsplit(dashboard.url).port, alerts=(alerts := ts.Alerts()), health=health.copy)
        with monitoring(again, alerts, tmp_path) as run:
            run.push(ticks(PRICES[810:]))
            expect(page.locator("#phase")).to_have_text("Live")
            expect(page.locator("#banner")).to_be_hidden()
            expect(page.locator("#spot")).to_have_attribute("data-windows", "59")
            assert_markup_stayed_text(page)
        # The browser itself reports each attempt to connect while the monitor is away.
        assert [line for line in page.said if "WebSocket connection to" not in line] == []
        assert all(url.startswith(dashboard.url) for url in page.requested)


def test_the_report_is_whole_in_one_file_wide_and_narrow(tmp_path):
    prices = PRICES.assign(
        **{f"T{number}": PRICES["Y"] * PRICES["D"] ** (number / 30) for number in range(30)}
    )
    report = tmp_path / "report.html"
    dashboard = ts.Dashboard(report=report, groups=dict.fromkeys(PRICES.columns, MARKUP))
    ts.replay(
        prices[:500], list(prices.columns[4:]), every="1min", period=400, observers={"dashboard": dashboard}
    )
    with opened(report.as_uri()) as page:
        rows = page.locator("#targets tbody tr")
        expect(rows).to_have_count(25)
        page.locator("#later").click()
        expect(rows).to_have_count(7)
        page.locator("[data-sort=hedge_r2]").click()
        shares = [float(text) for text in rows.locator("td:nth-child(6)").all_inner_texts()]
        assert shares == sorted(shares)
        page.locator("#filter").fill("src=x")
        expect(rows).to_have_count(1)
        rows.click()
        assert_markup_stayed_text(page)
        expect(page.locator("#groups")).to_contain_text(MARKUP)

        expect(page.locator("#download")).to_have_attribute("href", re.compile("^blob:"))
        with page.expect_download() as saved:
            page.locator("#download").click()
        assert set(pd.read_csv(saved.value.path())["target"]) == {TARGET}

        whole, plot = picture(page, "market"), page.locator("#current .u-over")
        plot.drag_to(plot, source_position={"x": 50, "y": 50}, target_position={"x": 200, "y": 50})
        expect(page.locator("#current .tip")).to_contain_text("± is a 95% interval")
        assert picture(page, "market") != whole

        page.set_viewport_size({"width": 360, "height": 700})
        expect(page.locator("html")).to_have_js_property("scrollWidth", 360)
        assert (page.said, page.requested) == ([], [report.as_uri()])


def test_the_demo_raises_an_alert_for_each_scripted_change(tmp_path, capsys, monkeypatch):
    from ted_stream.cli.commands import demo_market

    monkeypatch.setattr(demo_market, "DAYS", 2)
    monkeypatch.setenv("TED_STREAM_WEBHOOK", "not an address, and never to be read")
    assert command("demo", "--report", tmp_path / "demo.html") == 0
    printed = capsys.readouterr().out
    assert "GROWTH: beta on TECH1 rose" in printed
    assert "VALUE: TECH2 entered" in printed
    assert b"beta on TECH1 rose" in (tmp_path / "demo.html").read_bytes()
