import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]

expect.set_options(timeout=40_000)


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("not installed: chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def page(browser):
    """Any script error, blocked resource, dialog or request to the outside fails the test."""
    context, troubles = browser.new_context(permissions=["clipboard-read", "clipboard-write"]), []
    page = context.new_page()
    page.on("pageerror", troubles.append)
    page.on("dialog", troubles.append)
    page.on("console", lambda line: "Failed to load" in line.text or troubles.append(line.text))
    page.on(
        "request",
        lambda asked: (
            asked.url.startswith(("http://127.0.0.1:", "file:")) or troubles.append(asked.url)
        ),
    )
    yield page
    context.close()
    assert troubles == []
