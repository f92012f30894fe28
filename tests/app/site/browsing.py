"""Reading a page's verdict in the browser, and altering the page on its way there."""


def verdict(page, address, altered=None):
    """The verdict's kind and words. `altered` edits the page on its way to the browser."""

    def alter(route):
        response = route.fetch()
        text = altered(response.text())
        assert text != response.text()
        route.fulfill(response=response, body=text)

    if altered:
        page.route(address, alter, times=1)
    page.goto(address)
    panel = page.locator("article[data-verdict]:not([data-verdict=checking]) .check")
    return panel.get_attribute("data-verdict"), panel.locator(".verdict").inner_text()


def judgement(page):
    """The tone and the words of the one verdict on a draw."""
    shown = page.locator(".judgement:not([data-tone=checking])")
    return shown.get_attribute("data-tone"), shown.inner_text()


def assert_fails(page, address, cause, altered=None):
    kind, words = verdict(page, address, altered)
    assert (kind, cause in words) == ("failed", True), words


def open_slips(page, data):
    """Opens a file in the organiser's panel."""
    if page.locator("#organiser:visible").get_attribute("open") is None:
        page.get_by_text("For the organiser").click()
    page.set_input_files("#own-file", {"name": "slips.csv", "mimeType": "text/csv", "buffer": data})


def saved(page, button):
    with page.expect_download() as saving:
        page.get_by_role("button", name=button).click()
    return saving.value.path()


def without_storage(page):
    page.add_init_script(
        "Object.defineProperty(window, 'localStorage', {get() { throw new Error('denied') }})"
    )


def swap(old, new):
    return lambda text: text.replace(old, new)


def flipped(digits):
    return f"{int(digits[0], 16) ^ 1:x}{digits[1:]}"


def set_clock(page, time_ms):
    """Stops the browser's clock at this time, now and on later pages."""
    script = f"Date.now = () => {time_ms}"
    page.add_init_script(script)
    page.evaluate(f"void ({script})")
