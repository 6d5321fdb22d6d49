import json

import pytest
from playwright.sync_api import expect

from tests.proxy import Proxy
from tests.servers import Server, evotell
from tests.wire import Api, sphere

MARKUP = '<img src=x onerror="alert(1)"><b>&amp;'


@pytest.fixture
def api(url):
    return Api(url)


def show(page, url, study):
    page.goto(f"{url}/studies/{study.name}")


def drawn(page, trace):
    return page.evaluate(f"convergence.data.find((trace) => trace.name === '{trace}').y")


def test_empty_study_comes_alive_without_a_reload(page, url, api):
    study = api.create(budget=60)
    show(page, url, study)
    expect(page.get_by_text("No worker is evaluating")).to_be_visible()
    expect(page.locator("#convergence")).to_be_hidden()
    page.get_by_label("Budget", exact=True).fill("77")
    study.ask(worker="node-7")
    best = study.run()["best"]
    expect(page.locator("#convergence .point").first).to_be_visible()
    expect(page.locator("#best")).to_contain_text(repr(best["params"]["x"]))
    expect(page.locator("#workers tr", has_text="node-7")).to_contain_text("in 60 min")
    expect(page.get_by_label("Budget", exact=True)).to_have_value("77")
    assert drawn(page, "Best so far")[-1] == best["value"]


def test_admin_steers_copies_and_pages_by_keyboard(page, url, api):
    study = api.create(budget=50)
    best = study.run()["best"]
    show(page, url, study)
    page.get_by_label("Budget", exact=True).fill("10")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("at least the 50 trials")
    page.get_by_label("Budget", exact=True).fill("80")
    page.keyboard.press("Enter")
    expect(page.locator("#pause")).to_have_text("Pause")
    page.keyboard.press("Shift+Tab")
    for label, state in [("Resume", "paused"), ("Pause", "running")]:
        page.keyboard.press("Enter")
        expect(page.locator("#pause:focus")).to_have_text(label)
        assert study.get()["state"] == state
    page.get_by_role("button", name="Copy as JSON").press("Enter")
    assert json.loads(page.evaluate("navigator.clipboard.readText()")) == best["params"]
    page.get_by_role("link", name="Older").press("Enter")
    expect(page.locator("#trials td").first).to_have_text("29")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").press("Enter")
    assert len(download.value.path().read_text().splitlines()) == 51


def test_markup_in_any_text_stays_text(page, url, api):
    parameters = [
        {"name": MARKUP, "low": 0, "high": 1},
        {"name": "</script>", "type": "choice", "choices": ["<b>a</b>", MARKUP]},
    ]
    study = api.create(
        parameters=parameters, budget=30, constraints=[MARKUP], options={"groups": [[MARKUP]]}
    )
    study.tell(study.ask(worker=MARKUP)[0], error=MARKUP)
    study.run(
        lambda p: {"value": p[MARKUP], "constraints": {MARKUP: 0}, "metrics": {MARKUP: MARKUP}}
    )
    show(page, url, study)
    for part in ("#best", "#workers", "#failures", "#trials", "#inside", "#slices"):
        expect(page.locator(part)).to_contain_text(MARKUP)
    expect(page.locator("#slices .xtick", has_text="<b>a</b>")).to_be_visible()
    expect(page.locator("#parallel .xtick").first).to_have_text(MARKUP[:15] + "…")
    expect(page.locator("main img, main b")).to_have_count(0)


def test_study_in_which_all_failed_groups_the_causes(page, url, api):
    study = api.create(max_consecutive_failures=6)
    study.run(lambda params: {"error": f"diverged at {params['x']}"}, count=1)
    show(page, url, study)
    expect(page.locator(".notice")).to_contain_text(["6 trials failed in a row", "No trial has"])
    expect(page.locator("#failures td")).to_have_text(
        [study.trials()[-1]["error"] + "On unnamed (6).", "6", "5"]
    )
    expect(page.locator("#convergence")).to_be_hidden()


def test_maximized_constrained_study_on_a_phone_in_the_dark(page, url, api):
    study = api.create(direction="maximize", constraints=["g"], budget=150, algorithm="auto")
    best = study.run(lambda p: {"value": p["x"] + p["y"], "constraints": {"g": p["y"] - 1}}, 4)[
        "best"
    ]
    page.set_viewport_size({"width": 360, "height": 700})
    page.emulate_media(color_scheme="dark")
    show(page, url, study)
    expect(page.locator("#best .warning")).to_have_text(["on its upper bound"])
    curve = drawn(page, "Best so far")
    assert curve == sorted(curve)
    assert curve[-1] == best["value"] < max(drawn(page, "Infeasible"))
    assert page.evaluate("document.documentElement.scrollWidth") == 360


@pytest.mark.parametrize(
    ("algorithm", "heading"),
    [
        ("clshade", "Parameters that interact"),
        ("shade", "Step size F"),
        ("csa-de", "Distinct designs"),
        ("crdpso", "best regions"),
    ],
)
def test_inside_of_each_optimizer_is_shown(page, url, api, algorithm, heading):
    parameters = [{"name": name, "low": -5, "high": 5} for name in "xyz"]
    study = api.create(parameters=parameters, algorithm=algorithm, budget=200)
    study.run(lambda params: sphere(params) ** 3)
    show(page, url, study)
    expect(page.locator("#inside")).to_contain_text(heading)
    assert page.evaluate("convergence.layout.yaxis.type") == "log"


def test_reader_signs_in_behind_a_proxy_with_a_prefix(page, tmp_path):
    with Server("evotell.db", "--path-prefix", "/lab", cwd=tmp_path) as server:
        api = Api(server.url)
        with Proxy(server.url.removesuffix("/lab"), strip="/lab") as proxy:
            page.goto(f"{proxy.url}/lab/")
            expect(page.locator("pre").last).to_contain_text(f"EVOTELL_URL={proxy.url}/lab")
            api.create(name="wing", budget=20).run()
            page.get_by_role("link", name="wing").click()
            token = evotell(
                "token", "create", "me", "--role", "reader", cwd=tmp_path
            ).stdout.strip()
            for typed in ("evotell_guess", token):
                expect(page.get_by_role("alert")).to_have_count(int(typed == token))
                page.get_by_label("Access token").fill(typed)
                page.keyboard.press("Enter")
            expect(page.locator("#convergence .point").first).to_be_visible()
            assert page.url == f"{proxy.url}/lab/studies/wing"
            assert token not in page.content() + page.evaluate("document.cookie")
            expect(page.get_by_role("button", name="Extend")).to_have_count(0)

            cookie = {"Cookie": f"evotell_token={token}"}
            api.refusal(
                403, "GET", "/v1/studies", headers=cookie | {"Origin": "http://evil.example"}
            )
            sent_on = api.http.post("/sign-in", data={"token": token, "then": "//evil.example"})
            assert sent_on.headers["location"] == "/lab/"
            page.get_by_role("link", name="API").click()
            expect(page.get_by_text("/v1/studies/{name}/ask").first).to_be_visible()
            page.go_back()
            page.get_by_role("button", name="Sign out").click()
            expect(page.get_by_label("Access token")).to_be_visible()


def test_admin_steers_with_the_buttons_and_sees_outputs_against_their_limits(browser, url, api):
    outputs = [{"name": "f", "direction": "minimize"}, {"name": MARKUP, "max": 2}]
    study = api.create(budget=30, outputs=outputs)
    study.run(lambda p: {"outputs": {"f": sphere(p), MARKUP: p["x"]}})
    with browser.new_context() as context:
        page = context.new_page()
        page.on("dialog", lambda dialog: dialog.accept())
        show(page, url, study)
        expect(page.locator("#outputs")).to_contain_text(f"{MARKUP}")
        page.get_by_label("high bound of x").fill("8")
        page.get_by_label(f"max of {MARKUP}").fill("-6")
        page.get_by_role("button", name="Apply").click()
        expect(page.locator("#outputs")).to_contain_text("past its limit")
        page.get_by_label("Its parameters, as JSON").fill('{"x": 7, "y": 0}')
        page.get_by_role("button", name="Enqueue").click()
        expect(page.locator("#changes")).to_contain_text("1 point enqueued")
        page.get_by_role("button", name="Withdraw").first.click()
        expect(page.locator("#changes")).to_contain_text("1 trial withdrawn")
        page.wait_for_function("() => convergence.layout.shapes.length === 3")
        assert page.locator("#limits .chart").evaluate("box => box.data.at(-1).y") == [-6, -6]
    assert study.ask()[0]["params"] == {"x": 7, "y": 0}


def test_chart_says_how_many_wild_trials_it_leaves_out(page, url, api):
    outputs = [{"name": "f", "direction": "minimize"}, {"name": "g", "max": 2}]
    study, amounts = api.create(budget=30, outputs=outputs), iter([1e6, 1e6, *range(28)])
    study.run(lambda p: {"outputs": {"f": sphere(p), "g": next(amounts)}})
    show(page, url, study)
    expect(page.locator("#limits")).to_contain_text("2 trials are off the chart")
