import pytest

from tests.app.site.stage import staged
from tests.support.browser import PATIENCE_MS, browser  # noqa: F401
from tests.support.javascript import built, serve_modules


@pytest.fixture(scope="module")
def context(browser):  # noqa: F811
    built()
    context = browser.new_context()
    context.set_default_timeout(PATIENCE_MS)
    serve_modules(context)
    return context


@pytest.fixture
def page(context):
    """Fails the test if a script throws or the page breaks its Content-Security-Policy."""
    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error.message))
    page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
    page.faults = faults
    yield page
    page.close()
    assert not faults


@pytest.fixture(scope="module")
def stage(tmp_path_factory):
    with staged(tmp_path_factory.mktemp("stage")) as stage:
        stage.round()
        yield stage
