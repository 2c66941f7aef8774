"""Pages of the workbench in Chromium, with 100,000 events beside 100. Needs the dev extra.

python -m benchmarks.workbench [EVENTS]
"""

import os
import sys
import tempfile
from functools import partial
from pathlib import Path

from playwright.sync_api import Browser, Page

from benchmarks.archive import make_archive, show
from rst_client.archive import Archive
from tests.support.browser import chromium, drawn, tab, viewing


def open_page(page: Page, url: str, shown: str) -> None:
    page.goto("about:blank")
    page.goto(url)
    page.wait_for_selector(shown)


def follow_link(page: Page) -> None:
    page.locator("tbody a").first.click()
    drawn(page)
    page.go_back()


def measure(browser: Browser, root: Path, events: int) -> None:
    print(f"{events} events")
    newest = make_archive(root, events)
    os.sync()
    Archive(root).count()  # builds the index, which benchmarks/archive.py times
    with viewing(root) as url, tab(browser) as page:
        for name, address, shown in (
            ("an event's traces, in a new page", f"event?id={newest}", "figure[aria-busy=false]"),
            ("the fleet", "fleet", "tbody tr"),
            ("the list, filtered", "events?min_magnitude=0.9", "tbody tr"),
            ("the list", "events", "tbody tr"),
        ):
            show(name, partial(open_page, page, f"{url}#/{address}", shown))
        page.wait_for_function("() => window.Plotly")
        show("an event's traces, from the list and back", partial(follow_link, page))


if __name__ == "__main__":
    with chromium() as running:
        for count in (100, int(sys.argv[1]) if sys.argv[1:] else 100_000):
            with tempfile.TemporaryDirectory() as scratch:
                measure(running, Path(scratch), count)
