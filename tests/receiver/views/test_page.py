"""The live page in a real browser, behind a real emulator and receiver."""

import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.receiver.harness import PATIENCE_S

# Without these, Chromium calls its maker's hosts as it starts.
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
MARKUP = "<b>x</b>"
SCENE = ["--block", 1024, "--rate", 48000, "--pace", 20, "--signal", "steady", "--flips", 0.01]
HAS_INK = """(canvas, [r, g, b]) => {
    const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.some((_, i) => i % 4 == 0 && data[i] == r && data[i + 1] == g && data[i + 2] == b);
}"""


@pytest.fixture
def page():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("chromium is not on the PATH")
    expect.set_options(timeout=PATIENCE_S * 1000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        yield browser.new_page()
        browser.close()


def expect_tones(page, *patterns):
    cells = page.locator("#components td:first-child")
    expect(cells).to_have_text([re.compile(rf"^{pattern}\.\d$") for pattern in patterns])


def test_the_page_follows_a_stream_through_a_restart(page, onebit):
    streams = ["--stream", MARKUP, "--stream", "second"]
    emulator = onebit("emulate", "127.0.0.1:*", *SCENE, *streams, "--tone=5235", "--tone=11855:-6")
    frames = emulator.address("emulating on")
    quick = ["--stale-after", 0.5, "--status-period", 0.2]
    receiver = onebit("receive", frames, "--publish", "127.0.0.1:*", *quick)
    watch = onebit("watch", receiver.address("estimates on"), "--web", "127.0.0.1:0")
    url = watch.address("page is at")

    complaints, requests = [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(url)

    # The name stays text, and the tones are listed and drawn over the truth.
    expect(page.locator("#streams option")).to_have_text([MARKUP, "second"])
    page.select_option("#streams", "second")
    expect(page).to_have_title("second · onebit")
    page.select_option("#streams", MARKUP)
    expect(page).to_have_title(f"{MARKUP} · onebit")
    assert page.locator("b").count() == 0
    expect_tones(page, r"5,23\d", r"11,85\d")
    expect(page.locator("#truth-key")).to_be_visible()
    assert page.locator("#stems canvas").evaluate(HAS_INK, [0x16, 0x68, 0xD9])
    assert page.locator("#waterfall canvas").evaluate(HAS_INK, [0xF7, 0xFA, 0xFE])
    page.hover("#stems .u-over", position={"x": 10, "y": 50})
    expect(page.locator("#tooltip")).to_contain_text("Frequency (Hz): 5,23")

    assert emulator.stop() == 0
    expect(page.locator("#state")).to_have_text("stale")

    # Paused, it keeps the old picture but tells the truth about the stream.
    page.click("#pause")
    onebit("emulate", frames, *SCENE, *streams, "--tone=17005")
    expect(page.locator("#state")).to_have_text("live")
    expect(page.locator("#components")).not_to_contain_text("17,00")
    page.click("#pause")
    expect_tones(page, r"17,00\d")

    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert not complaints
    assert all(request.startswith(url) for request in requests)
    assert watch.stop() == 0
    expect(page.locator("#state")).to_have_text("offline")
