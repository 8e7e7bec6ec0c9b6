"""The live page and the report, in a real browser."""

import http.client
import json
import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.meshes import digest, saved, sim, small, until

BROWSER = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)


@pytest.mark.slow
@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_live_page_updates_and_does_not_change_the_iterates(start, tmp_path):
    # The partition pauses the run half-way, so that the page has two states to show.
    faults = [{"at_iteration": 40, "partition": [0], "for": "8s"}]
    scenario = small(iterations=80, faults=faults)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        page = browser.new_page(viewport={"width": 375, "height": 700})
        requested = []
        errors = []
        page.on("request", lambda request: requested.append(request.url))
        page.on("pageerror", errors.append)
        process = start("run", saved(tmp_path, scenario), "--watch", "--out", "out")
        url = until(lambda: re.search(r"http://\S+/", process.log.read_text()), "the address")[0]
        page.goto(url)
        expect(page.locator("h1")).to_contain_text("Iteration 40,", timeout=90_000)
        curve = page.locator("#curves polyline").nth(1)
        half_way = curve.get_attribute("points").split()
        expect(page.locator("h1")).to_have_text(
            "The mesh reached its limit of 80 iterations", timeout=90_000
        )
        assert len(curve.get_attribute("points").split()) > len(half_way) > 10
        assert page.locator("#mesh circle").count() == 4
        assert process.wait(120) == 0

        report = Path("out/report.html").resolve().as_uri()
        page.goto(report)
        assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") > 5
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        browser.close()
    assert not errors
    assert all(address.startswith((url, report, "data:")) for address in requested)
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["iterates_sha256"] == digest(sim(scenario))


@pytest.mark.slow
@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_live_page_marks_a_lost_device(start, tmp_path):
    faults = [{"at_iteration": 20, "crash": 2}]
    scenario = small(iterations=10**7, faults=faults, recovery={"on_loss": "continue"})
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER).new_page()
        process = start("run", saved(tmp_path, scenario), "--mode", "sim", "--watch")
        url = until(lambda: re.search(r"http://\S+/", process.log.read_text()), "the address")[0]
        page.goto(url)
        expect(page.locator("#changes")).to_contain_text("2 left", timeout=90_000)
        assert page.locator("#mesh circle[stroke-dasharray='2 2']").count() == 1
        assert page.locator("#mesh line[stroke-dasharray='2 4']").count() == 2
        assert page.locator("#curves line[stroke-dasharray]").count() == 1


def test_live_page_answers_only_a_local_host_header(start, tmp_path):
    process = start("run", saved(tmp_path, small(iterations=10**7)), "--mode", "sim", "--watch")
    port = until(lambda: re.search(r":(\d+)/", process.log.read_text()), "the address")[1]
    for host, status in ((f"localhost:{port}", 200), ("elsewhere.example", 403)):
        connection = http.client.HTTPConnection("127.0.0.1", int(port))
        connection.request("GET", "/state?since=0", headers={"Host": host})
        assert connection.getresponse().status == status
        connection.close()
