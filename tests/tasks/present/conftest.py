import shutil
from dataclasses import dataclass

import pytest

QUIET = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)


@dataclass
class Visit:
    page: object
    requests: list
    complaints: list

    def text(self, selector="body"):
        return " ".join(self.page.locator(selector).text_content().split())

    def rows(self, selector):
        """The text of each cell, in the first table that matches."""
        rows = self.page.locator(selector).first.locator("tbody tr")
        return rows.evaluate_all("rows => rows.map(r => [...r.cells].map(c => c.textContent))")


@pytest.fixture(scope="module")
def visit():
    """Opens a report, and notes every request beyond the file itself and every message."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("chromium is not on PATH")
    sync_api = pytest.importorskip("playwright.sync_api")
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)

        def open_report(path, width=1100):
            page = browser.new_page(viewport={"width": width, "height": 900})
            seen = Visit(page, [], [])
            page.on("request", lambda r: r.url == path.as_uri() or seen.requests.append(r.url))
            page.on("console", lambda message: seen.complaints.append(message.text))
            page.on("pageerror", lambda error: seen.complaints.append(str(error)))
            page.goto(path.as_uri())
            return seen

        yield open_report
        browser.close()
