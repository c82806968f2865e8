from urllib.parse import urlsplit

import pytest


@pytest.fixture(scope="module")
def context(browser):
    """Shared, so that the scripts are fetched and compiled once."""
    context = browser.new_context(viewport={"width": 1440, "height": 900}, timezone_id="UTC", color_scheme="light")
    context.set_default_timeout(60_000)
    yield context
    context.close()


@pytest.fixture
def page(context):
    """Fails a test whose page throws, breaks the content policy, or asks anything of another host."""
    page, faults = context.new_page(), []

    def asked(request):
        if request.url.startswith("http") and urlsplit(request.url).hostname != "127.0.0.1":
            faults.append(request.url)

    page.on("request", asked)
    page.on("pageerror", lambda error: faults.append(error.stack or str(error)))
    page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    yield page
    fault = page.evaluate("localStorage.clear(), document.getElementById('page-fault')?.textContent ?? ''")
    page.close()
    context.clear_cookies()
    assert (faults, fault) == ([], "")
