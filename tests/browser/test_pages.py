"""whyrec.js on a page of another origin: one shelf, its events and its visitor."""

import json
import os
import re
import signal
import subprocess
import time
from collections import defaultdict
from contextlib import contextmanager
from functools import partial

import httpx
import pytest
from playwright.sync_api import expect

from store.domain.errors import UnavailableError
from tests.browser.conftest import SHELF
from tests.support.api import Api
from tests.support.pages import anonymous_id, view
from tests.support.servers import require, require_chromium, wait_until
from whyrec import Client
from whyrec.demo.command import app as demo_command


def test_one_tag_and_one_element_show_a_shelf_whose_click_is_credited(shop, page, demo):
    shop.open()
    expect(page.locator(".whyrec-price")).to_have_text(["€3.00"] * 2)
    visitor = shop.run("return whyrec.userId()")
    page.get_by_role("link", name="Tea").click()
    page.wait_for_url("**/?id=tea")
    assert shop.events(1) == [(visitor, "click", "tea")]

    def credited():
        [variant] = shop.api.get("/placements/home/report")["variants"]
        return variant["events"] and variant

    variant = wait_until(credited, 60, "the report")
    assert (variant["users"], variant["lists"], variant["events"]) == (1, 1, {"click": 1})
    assert '"OPTIONS"' not in demo.log.read_text()


def test_holdout_sees_no_shelf_and_is_counted(shop, page):
    shop.open()
    expect(page.get_by_role("link", name="Tea")).to_be_visible()
    holdout = {"name": "holdout", "share": 1, "request": {"k": 0}}
    shop.api.call("PUT", "/placements/home", {"public": True, "variants": [holdout]})
    page.reload()
    expect(page.get_by_text("For you")).to_be_hidden()
    wait_until(lambda: shop.api.get("/placements/home/report")["variants"][0]["users"] == 1, 60, "the report")


def test_view_counts_before_the_shelf_loads_and_the_visitor_is_kept_from_page_to_page(shop, page):
    shop.open(view="tea")
    expect(page.locator(".whyrec-title")).to_have_text(["Jam"])
    shop.open(view="jam")
    [cookie] = page.context.cookies()
    assert shop.events(2) == [(cookie["value"], "view", "tea"), (cookie["value"], "view", "jam")]
    expect(page.get_by_text("For you")).to_be_hidden()


def test_shelf_leaves_out_the_pages_product_even_where_it_may_show_what_was_seen(shop, page):
    shop.api.call("PUT", "/placements/home", {"public": True, "request": {"include_seen": True}})
    shop.open(view="tea")
    expect(page.locator(".whyrec-title")).to_have_text(["Jam"])


def test_visitor_who_comes_back_to_an_item_has_viewed_it_last(shop, page):
    for count, item_id in enumerate(["tea", "jam", "tea"], 1):
        shop.open(view=item_id)
        events = shop.events(count)
    assert [item_id for _, _, item_id in events] == ["tea", "jam", "tea"]


def test_link_names_the_parent_or_else_the_item(shop, page):
    shop.api.post("/items", [{"item_id": "tea", "parent_id": "teas & more"}])
    shop.open('<whyrec-shelf placement="home" link="/p/{parent_id}"></whyrec-shelf>')
    links = page.locator("whyrec-shelf a")
    expect(links).to_have_count(2)
    assert sorted(links.evaluate_all("links => links.map(link => link.pathname)")) == ["/p/jam", "/p/teas%20%26%20more"]


def test_item_text_stays_text_and_only_web_addresses_become_links(shop, page):
    markup = '<img src=x onerror="throw 1">'
    harmful = {"url": " Java\tScript:throw 1", "image": "data:image/svg+xml,x", "price": markup}
    items = [{"item_id": "jam", "title": markup, "features": harmful}, {"item_id": "tea", "features": {"url": "/tea"}}]
    shop.api.post("/items", items)
    shop.open('<whyrec-shelf placement="home"></whyrec-shelf>')
    expect(page.get_by_text(markup)).to_have_count(2)
    assert page.locator("whyrec-shelf img").count() == 0
    assert page.locator("a[href]").evaluate_all("links => links.map(link => link.pathname)") == ["/tea"]


@pytest.mark.parametrize("signs_in", [False, True])
def test_events_arrive_though_they_are_sent_as_the_tab_closes(shop, page, signs_in):
    token = shop.api.post("/user-tokens", {"user_id": "åse"})["token"]
    shop.open(**{"user_token": token} if signs_in else {})
    expect(page.locator(".whyrec-title")).to_have_count(2)
    user_id = shop.run("return whyrec.userId()")
    shop.run("addEventListener('pagehide', () => ['tea', 'jam'].forEach((id) => whyrec.track('view', id)))")
    page.close(run_before_unload=True)
    assert sorted(shop.events(2)) == [(user_id, "view", "jam"), (user_id, "view", "tea")]
    assert (user_id == "åse") == signs_in


def test_event_whose_reply_is_lost_is_sent_again_from_the_next_page_and_counts_once(shop, page):
    def lose_the_reply(route):
        route.fetch()
        route.abort()

    page.route("**/interactions?*", lose_the_reply)
    with page.expect_event("requestfailed"):
        shop.open(view="tea")
    shop.events(1)
    page.goto("about:blank")
    page.unroute_all(behavior="ignoreErrors")
    with page.expect_response(lambda reply: '"tea"' in (reply.request.post_data or "")):
        shop.open(view="jam")
    assert [item_id for _, _, item_id in shop.events(2)] == ["tea", "jam"]


def test_refused_event_is_named_and_does_not_hold_back_the_others(shop, page):
    shop.open("")
    with page.expect_console_message(lambda message: "there is no item 'absent'" in message.text):
        shop.run("for (const id of ['tea', 'absent', 'jam']) whyrec.track('view', id)")
    assert [item_id for _, _, item_id in shop.events(2)] == ["tea", "jam"]


def test_visitor_who_signs_in_keeps_their_history_and_is_anonymous_once_the_token_ends(shop, page):
    shop.open(view="tea")
    shop.events(1)
    shop.api.post("/merges", {"source": page.context.cookies()[0]["value"], "target": "ann"})
    token = shop.api.post("/user-tokens", {"user_id": "ann"})["token"]
    shop.open(user_token=token)
    expect(page.locator(".whyrec-title")).to_have_text(["Jam"])
    shop.api.delete("/users/ann")
    shop.open(user_token=token)
    expect(page.locator(".whyrec-title")).to_have_count(2)


def test_whoever_has_the_browser_after_a_sign_out_adds_nothing_to_that_user(shop, page):
    shop.open(view="tea")
    [(visitor, _, _)] = shop.events(1)
    shop.open(user_token=shop.api.post("/user-tokens", {"user_id": "ann", "visitor_id": visitor})["token"])
    assert shop.run("return whyrec.userId()") == "ann"
    shop.open(view="jam")
    users = {item_id: user_id for user_id, _, item_id in shop.events(2)}
    assert users["tea"] == "ann"
    assert users["jam"] not in ("ann", visitor)
    shop.open()
    assert shop.run("return whyrec.userId()") == users["jam"]


@pytest.mark.parametrize("token", ["undefined", "a.b.c", "e30.eyJzdWIiOiJhbm4ifQ.forged"])
def test_page_with_a_bad_token_goes_on_anonymously(shop, page, token):
    shop.open(view="tea", user_token=token)
    expect(page.locator(".whyrec-title")).to_have_text(["Jam"])
    assert shop.events(1) == [(page.context.cookies()[0]["value"], "view", "tea")]
    assert any("token" in line for line in page.logged)


def test_cookie_that_the_shops_server_has_set_is_used_and_keeps_its_life(shop, page, site):
    visitor = anonymous_id()
    page.context.add_cookies([{"name": "whyrec_id", "value": visitor, "url": site.url, "expires": time.time() + 1000}])
    before = page.context.cookies()
    shop.open(view="tea")
    assert shop.events(1) == [(visitor, "view", "tea")]
    assert page.context.cookies() == before


def test_script_whose_address_redirects_finds_its_tag_and_sends_its_view_once(shop, page, site, demo):
    shop.open(view="tea", src=f"{site.url}/redirect?{demo.url}/whyrec.js")
    expect(page.locator(".whyrec-title")).to_have_text(["Jam"])
    # This import is of another address, so the script runs a second time.
    shop.run("whyrec.track('click', 'jam')")
    assert [event[1:] for event in shop.events(2)] == [("view", "tea"), ("click", "jam")]


def test_shelf_is_hidden_with_its_heading_when_the_server_hangs(shop, page):
    page.route("**/pages?*", lambda _: None)
    shop.open(timeout="0.05")
    expect(page.get_by_text("For you")).to_be_hidden()
    assert "whyrec: the server did not answer within 0.05 s." in page.logged


@contextmanager
def browsing_alone(url, profile):
    """Open a page in Chromium with nothing to drive it, since a driver turns prerendering and the page cache off."""
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--no-proxy-server", "--enable-bfcache"]
    command = [require_chromium(), *options, "--remote-debugging-port=0", f"--user-data-dir={profile}", url]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True) as process:
        try:
            yield
        finally:
            os.killpg(process.pid, signal.SIGKILL)


def test_prerendered_page_sends_nothing_unless_it_is_opened(shop, demo, tmp_path):
    # A hidden page's timers are slow but keep their order, so by then the script has sent whatever it would.
    ready = f"""<script type="module">
        for (let turn = 0; turn < 2; turn++) await new Promise((resolve) => setTimeout(resolve));
        for (let trip = 0; trip < 3; trip++) await fetch("{demo.url}/healthz");
        localStorage.setItem(location.href, document.prerendering);
    </script>"""
    products = [shop.write(f"{name}.html", SHELF + ready, view=name) for name in ("tea", "jam")]
    start = f"""<script type="speculationrules">{json.dumps({"prerender": [{"urls": products}]})}</script><script>
        const timer = setInterval(() => {{
          if (!{products}.every((url) => localStorage.getItem(url) === "true")) return;
          clearInterval(timer);
          location.href = "tea.html";
        }}, 20);
    </script>"""
    with browsing_alone(shop.write("index.html", start), tmp_path):
        lists = shop.lists_shown(1)
        assert (lists, [item_id for _, _, item_id in shop.events(1)]) == (1, ["tea"])


def test_page_that_the_back_button_restores_is_viewed_again_and_loads_its_shelf(shop, demo, tmp_path):
    def once_loaded(code):
        return f"<script>addEventListener('whyrec-load', () => setTimeout(() => {code}), {{ once: true }})</script>"

    shop.write("jam.html", SHELF + once_loaded("history.back()"), view="jam")
    # A page that was loaded anew, and not restored, would click nothing and leave again.
    clicks = f"""<script type="module">
        import {{ track }} from "{demo.url}/whyrec.js";
        addEventListener("pageshow", ({{ persisted }}) => persisted && track("click", "tea"));
    </script>"""
    tea = shop.write("tea.html", SHELF + clicks + once_loaded("location.assign('jam.html')"), view="tea")
    with browsing_alone(tea, tmp_path):
        assert shop.lists_shown(3) == 3
        events = [event[1:] for event in shop.events(4)]
    assert events == [("view", "tea"), ("view", "jam"), ("view", "tea"), ("click", "tea")]


def test_tab_in_the_background_waits_until_it_is_looked_at(shop, page):
    # A browser with no window has no background, so the page is told that it is in one.
    page.add_init_script("Object.defineProperty(document, 'visibilityState', { value: 'hidden', writable: true })")
    requests = []
    page.on("request", lambda request: "/v1/" in request.url and requests.append(request))
    shop.open(view="tea")
    page.wait_for_load_state("networkidle")
    assert requests == []
    page.evaluate("document.visibilityState = 'visible'; document.dispatchEvent(new Event('visibilitychange'))")
    expect(page.locator(".whyrec-title")).to_have_text(["Jam"])


@pytest.mark.parametrize(
    ("proxy", "hops", "counted"),
    [
        ("127.0.0.1", "", 8),
        ("127.0.0.1", ", 127.0.0.2", 8),
        ("127.0.0.1", ", 172.70.1.1", 8),
        ("127.0.0.1", ", 203.0.113.1", 1),
        ("127.0.0.2", "", 8),
        ("127.0.0.3", "", 1),
        ("127.0.0.3", ", 172.70.1.1", 1),
    ],
)
def test_only_this_machine_a_named_proxy_and_cloudflare_can_say_who_the_client_is(demo, proxy, hops, counted):
    api = Api(demo.api.http)
    api.post("/items", [{"item_id": "tea"}])
    url = f"{demo.url}{api.root}/interactions?key={api.post('/keys', {'role': 'public'})['key']}"
    with httpx.Client(transport=httpx.HTTPTransport(local_address=proxy), trust_env=False) as http:
        for client in (f"192.0.2.{number}" for number in range(8)):
            headers = {"X-Forwarded-For": f"192.0.2.99, {client}{hops}", "CF-Connecting-IP": client}
            http.post(url, json=[view(anonymous_id())], headers=headers)
    flags = [event["own_only"] for event in api.get("/interactions")["interactions"]]
    assert (len(flags), flags.count(False)) == (8, counted)
    assert proxy != "127.0.0.3" or "proxy_not_trusted" in demo.log.read_text()


def test_manuals_examples_give_a_shelf_a_search_an_event_and_a_token(demo, site, page, pytestconfig, monkeypatch):
    manual = (pytestconfig.rootpath / "docs/browser.md").read_text().replace("http://127.0.0.1:8000", demo.url)
    examples = defaultdict(str)
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", manual, re.S | re.M):
        examples[language] += code
    with_key = f"{require('curl')} --noproxy 127.0.0.1 -w '\\n' -H 'Authorization: Bearer {demo.admin_key}' "
    printed = subprocess.check_output(["sh", "-ec", examples["sh"].replace("curl ", with_key)], text=True)
    key = json.loads(printed.splitlines()[-1])["key"]
    (site.folder / "manual.html").write_text(examples["html"].replace("wr_…", key))
    page.goto(f"{site.url}/manual.html")
    expect(page.locator(".whyrec-reason")).to_have_count(6)
    page.get_by_role("combobox").fill("easel")
    expect(page.get_by_role("option")).to_have_count(3)
    page.keyboard.press("Enter")
    expect(page.locator("[query-param] .whyrec-title")).to_have_count(3)
    with page.expect_response("**/interactions?*") as posted:
        page.add_script_tag(content=examples["js"].replace("wr_…", key), type="module")
    assert posted.value.ok
    # The storefront would show them.
    for name in "home", "search":
        demo.api.delete(f"/placements/{name}")

    monkeypatch.setattr("whyrec.Client", partial(Client, key=demo.admin_key))
    program = {}
    exec(examples["python"], program)
    assert program["sign_in"]("zoe", {cookie["name"]: cookie["value"] for cookie in page.context.cookies()})
    assert len(demo.api.get("/interactions", user_id="zoe")["interactions"]) == 1


def test_demo_on_a_taken_port_says_how_to_choose_another(demo, tmp_path, monkeypatch):
    monkeypatch.setenv("WHYREC_DATA_DIR", str(tmp_path))
    with pytest.raises(UnavailableError, match=f"make run PORT={demo.port + 1}"):
        demo_command(["--port", str(demo.port)], standalone_mode=False)
