import shutil

import pytest

api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")


@pytest.fixture(scope="module")
def browser():
    with api.sync_playwright() as playwright:
        path = shutil.which("chromium") or shutil.which("chromium-browser")
        try:
            chromium = playwright.chromium.launch(executable_path=path)
        except api.Error as error:
            reason = str(error).splitlines()[0]
            pytest.skip(f"no Chromium starts here (try `playwright install chromium`): {reason}")
        yield chromium
        chromium.close()


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_stands_alone_and_fits_the_screen(browser, page, width, tmp_path):
    path = tmp_path / "report.html"
    path.write_text(page, encoding="utf-8")
    tab = browser.new_page(viewport={"width": width, "height": 800})
    requests, events = [], []
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))
    # The page's own policy would block a request before it is made, and say so here.
    tab.on("console", lambda message: events.append(message.text))
    tab.goto(path.as_uri())
    tab.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")

    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert events == []
    assert tab.evaluate("document.scripts.length") == 0
    assert tab.inner_text("h1") == tab.title() == "<script>alert(1)</script>"
    assert tab.evaluate("document.documentElement.scrollWidth") <= width
    scales = tab.evaluate(
        "[...document.images].map(i => i.naturalWidth && i.clientWidth / i.getAttribute('width'))"
    )
    assert len(scales) > 30 and min(scales) > 0.7
    tab.close()
