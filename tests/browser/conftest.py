import os
import shutil

import pytest


@pytest.fixture
def page():
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = os.environ.get("FLOWBOOK_TEST_CHROMIUM") or shutil.which("chromium")
    if chromium is None:
        pytest.skip("needs Chromium")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=quiet)
        playwright.expect.set_options(timeout=30_000)
        yield browser.new_page(viewport={"width": 1100, "height": 900})
        browser.close()


@pytest.fixture
def screenshot(page):
    """Saved only if FLOWBOOK_TEST_SCREENSHOTS names a folder."""
    folder = os.environ.get("FLOWBOOK_TEST_SCREENSHOTS")
    return lambda name, **options: (
        folder and page.screenshot(path=f"{folder}/{name}.png", **options)
    )
