from tests.app.site.conftest import browser  # noqa: F401
