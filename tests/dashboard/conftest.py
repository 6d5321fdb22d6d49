import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.wire import Api

CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
OWN = ("http://127.0.0.1:", "file:")

expect.set_options(timeout=40_000)


# Playwright keeps an event loop running, so it must end before the tests of other packages begin.
@pytest.fixture(scope="package")
def browser():
    if not CHROMIUM:
        pytest.skip("not installed: chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def new_tab(browser):
    """Any script error, blocked resource, unexpected dialog or request to the outside fails a test.

    A tab's `questions` are those that it was asked, and its `answers` are given in turn.
    """
    context, troubles = browser.new_context(permissions=["clipboard-read", "clipboard-write"]), []

    def new_tab(*, has_charts=True):
        page = context.new_page()
        page.questions, page.answers = [], []

        def answer(dialog):
            (page.questions if page.answers else troubles).append(dialog.message)
            (dialog.accept if page.answers and page.answers.pop(0) else dialog.dismiss)()

        page.on("dialog", answer)
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("console", lambda line: "Failed to load" in line.text or troubles.append(line.text))
        page.on("request", lambda asked: asked.url.startswith(OWN) or troubles.append(asked.url))
        if not has_charts:
            page.route("**/plotly.min.js", lambda route: route.abort())
        return page

    yield new_tab
    context.close()
    assert troubles == []


@pytest.fixture
def page(new_tab):
    return new_tab()


@pytest.fixture
def tab(new_tab):
    """A page without charts, which take most of a test's time."""
    return new_tab(has_charts=False)


@pytest.fixture
def wire(url):
    api = Api(url)
    with api.http:
        yield api
