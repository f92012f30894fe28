"""The shipped settings, units and nginx site together, with TLS, a cache and a path prefix."""

import asyncio
import json
import re
import ssl
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, closing
from itertools import chain

import httpx
import pytest
from playwright.sync_api import expect

from bellbeacon import Client, audit_round, verify_chain
from bellbeacon_app.api.http.limits import MAX_LIST_BODY_BYTES
from tests.support.auditing import auditor  # noqa: F401
from tests.support.deployment import DEPLOY, deployed
from tests.support.service import DEADLINE, wait_until
from tests.support.web import serving

pytestmark = pytest.mark.long

RATE = 4
ASK_FOR_BITS = """async (url) => {
  const ask = () => fetch(`${url}/v1/requests?wait=60`, {
    method: "POST",
    headers: { "Content-Type": "application/json", "Idempotency-Key": "once" },
    body: JSON.stringify({ bits: 64 }),
  });
  const first = await ask();
  return [first.headers.get("Location"), await first.json(), await (await ask()).json()];
}"""


@pytest.fixture(scope="module")
def site(tmp_path_factory, postgres):
    folder = tmp_path_factory.mktemp("deployment")
    with deployed(folder, postgres.new_database(), anonymous_rate=RATE) as deployment:
        yield deployment


@pytest.fixture
def page(browser):
    with closing(browser.new_context(ignore_https_errors=True)) as context:
        context.set_default_timeout(DEADLINE * 1000)
        yield context.new_page()


def serve(http, **body):
    answer = http.post("/v1/requests", params={"wait": DEADLINE}, json=body).json()
    assert answer["status"] == "done", answer
    return answer


def test_chromium_verifies_a_draw(site, page):
    draw = {"kind": "sample", "entries": ["Ada", "Łucja", "Noor"], "count": 1}
    made = serve(site.client("127.0.0.2"), draw=draw)
    answers = []
    page.on("response", lambda answer: answers.append((answer.url, answer.status)))
    page.goto(f"{site.url}/draws/{made['id']}")
    expect(page.locator(".verdict").first).to_contain_text("Verified in your browser")
    expect(page.locator("main")).to_contain_text(made["outcome"][0])
    assert all(url.startswith(f"{site.url}/") and status == 200 for url, status in answers), answers
    links = page.eval_on_selector_all("a[href^='/']", "links => links.map(link => link.href)")
    assert links and all(link.startswith(site.url) for link in links)


def test_a_page_of_another_origin_gets_bits(site, page):
    with serving(lambda _: (200, b"<!doctype html>", {"Content-Type": "text/html"})) as elsewhere:
        page.goto(elsewhere)
        location, first, repeated = page.evaluate(ASK_FOR_BITS, site.url)
    assert re.fullmatch("[0-9a-f]{16}", first["randomness"])
    assert repeated == first == site.http.get(site.origin + location).json()


def test_the_stream_delivers_every_pulse(site):
    http, streamed = site.client("127.0.0.3"), []
    with site.client().stream("GET", "/v1/stream?start=0") as stream:
        events = (json.loads(line[6:]) for line in stream.iter_lines() if line.startswith("data: "))
        # Each round must arrive before the next is asked for, which a buffer would not allow.
        for _ in range(3):
            serve(http)
            stored = http.get("/v1/pulses").json()["pulses"]
            streamed += [next(events) for _ in stored[len(streamed) :]]
            assert streamed == stored
    assert len(streamed) >= 10


def test_rate_limits_tell_two_clients_apart_whatever_they_claim(site):
    greedy, other = site.client("127.0.0.4"), site.client("127.0.0.5")
    for _ in range(RATE):
        # Taken back at once, so that only the rate can be what refuses the next.
        greedy.delete(site.origin + greedy.post("/v1/requests").headers["location"])
    refused = greedy.post("/v1/requests", headers={"X-Forwarded-For": "127.0.0.6"})
    assert (refused.status_code, refused.json()["code"]) == (429, "rate_limited")
    serve(other)


def test_the_cache_keeps_only_what_is_final(site):
    number = serve(site.client("127.0.0.7"))["round"]

    def is_kept(path):
        site.http.get(path)
        return site.http.get(path).headers.get("x-cache-status") == "HIT"

    final = ["/v1/pulses/0", f"/v1/rounds/{number}", f"/v1/rounds/{number}/trials"]
    passing = ["/", "/v1/info", "/v1/rounds/latest", "/v1/pulses", f"/v1/rounds/{number + 99}"]
    assert list(filter(is_kept, final + passing)) == final


def test_revalidation_is_answered_with_304_and_spoils_no_cache(site):
    number = serve(site.client("127.0.0.10"))["round"]
    for path in ("/v1/rounds/latest", "/v1/pulses/latest", f"/v1/rounds/{number}"):
        etag = httpx.get(site.upstream + path, trust_env=False).headers["etag"]
        assert site.http.get(path, headers={"If-None-Match": etag}).status_code == 304
        assert site.http.get(path, headers={"If-None-Match": '"other"'}).status_code == 200
        assert site.http.get(path).status_code == 200


def test_a_room_of_300_behind_one_address_opens_a_draw(site, page):
    """Each visitor repeats Chromium's requests, and holds a stream as a waiting page does."""
    made = serve(site.client("127.0.0.11"), draw={"kind": "shuffle", "entries": ["Ada", "Bo"]})
    urls = []
    page.on("request", lambda request: urls.append(request.url))
    page.goto(f"{site.url}/draws/{made['id']}")
    expect(page.locator(".verdict").first).to_contain_text("Verified in your browser")
    trust = ssl.create_default_context(cafile=site.certificate)

    async def visit(stack):
        transport = httpx.AsyncHTTPTransport(verify=trust, local_address="127.0.0.12")
        http = httpx.AsyncClient(transport=transport, timeout=DEADLINE)
        await stack.enter_async_context(http)
        stream = await stack.enter_async_context(http.stream("GET", f"{site.url}/v1/stream"))
        return [stream.status_code] + [(await http.get(url)).status_code for url in urls]

    async def room():
        async with AsyncExitStack() as stack:
            return await asyncio.gather(*(visit(stack) for _ in range(300)))

    with ThreadPoolExecutor(1) as pool:  # Playwright has this thread's event loop.
        visits = pool.submit(asyncio.run, room()).result()
    assert Counter(chain(*visits)) == {200: 300 * (1 + len(urls))}


def test_redirects_stay_at_the_public_address(site):
    plain = f"http://127.0.0.1:{site.plain_port}"
    for asked, reached in {
        f"{plain}/beacon/v1/info": "/v1/info",
        site.url: "/",
        f"{site.url}/v1/pulses/?start=0": "/v1/pulses?start=0",
        f"{site.url}/pulses?q=0": "/pulses/0",
    }.items():
        answer = site.http.get(asked, follow_redirects=True)
        assert (answer.status_code, str(answer.url)) == (200, site.url + reached)


def test_nginx_lets_the_largest_request_through_and_hides_the_metrics(site):
    answer = site.client("127.0.0.8").post("/v1/requests", content=b" " * (MAX_LIST_BODY_BYTES + 1))
    assert answer.headers["content-type"] == "application/problem+json"
    form = site.http.post("/draws", files={"file": bytes(MAX_LIST_BODY_BYTES)})
    assert form.status_code == 413 and "x-content-type-options" in form.headers
    assert site.http.get("/metrics").status_code == 404


def test_an_auditor_passes_it_and_drand_and_the_witnesses_are_on(site, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(site.certificate))
    with Client(site.url) as client:
        output = client.request(64)
    assert verify_chain(site.url).finished
    assert audit_round(site.url, output.round).verdict == "passed"
    site.outside.wait_until_used()


def test_the_alerts_name_only_metrics_that_exist(site):
    serve(site.client("127.0.0.9"))
    site.outside.wait_until_used()
    served = httpx.get(f"{site.upstream}/metrics", trust_env=False).text
    named = set(re.findall(r"bellbeacon_\w+", (DEPLOY / "alerts.yml").read_text()))
    # The feed is off here; its own tests see that metric.
    missing = named - set(re.findall(r"(?m)^bellbeacon_\w+", served))
    assert missing == {"bellbeacon_nist_last_pulse_timestamp_seconds"}


def test_the_cache_lets_go_of_an_old_chain(tmp_path, postgres, monkeypatch):
    with deployed(tmp_path, postgres.new_database()) as site:
        monkeypatch.setenv("SSL_CERT_FILE", str(site.certificate))
        paths = ("/v1/pulses/0", "/v1/pulses/1", "/v1/rounds/1", "/v1/rounds/1/trials")
        serve(site.http)
        old = {path: site.http.get(path).content for path in paths}
        assert site.http.get(paths[0]).headers["x-cache-status"] == "HIT"

        site.start_chain(postgres.new_database())
        made = serve(site.http)
        for path in paths:
            wait_until(lambda path=path: site.http.get(path).content != old[path], f"a new {path}")
        assert audit_round(site.url, 1).randomness == made["randomness"]


def test_the_mirror_unit_follows(site, tmp_path):
    mirror = site.start_mirror(tmp_path)
    number = serve(site.client("127.0.0.9"))["round"]
    wait_until((tmp_path / f"rounds/0/{number}.trials").exists, "the round in the mirror")
    mirror.terminate()
