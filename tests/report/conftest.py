import shutil

import pytest
from playwright.sync_api import sync_playwright

_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.fixture
def page():
    """Fails the test on any console error or network request."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser, faults = playwright.chromium.launch(executable_path=chromium, args=_OFFLINE), []
        tabs = browser.new_context(viewport={"width": 1366, "height": 650})
        tabs.on("console", lambda message: message.type == "error" and faults.append(message.text))
        tabs.on("weberror", lambda failure: faults.append(str(failure.error)))
        tabs.on(
            "request",
            lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url),
        )
        yield tabs.new_page()
    assert faults == []
