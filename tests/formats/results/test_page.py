"""The web page of results, in headless Chromium."""

import shutil

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr import Hit, Result, Segment
from hsmmasr.formats.results import page as page_module

RATE = 16000
MARKUP = '</script><img src=x onerror="document.title=1">&amp; $title'
# The page's audio goes through this, which notes the length and the loudness of what is played.
LISTENER = """
window.played = [];
AudioBufferSourceNode.prototype.start = function () {
  const samples = this.buffer.getChannelData(0);
  const power = samples.reduce((sum, sample) => sum + sample ** 2, 0) / samples.length;
  played.push([this.buffer.duration, Math.sqrt(power)]);
};
AudioBufferSourceNode.prototype.stop = () => {};
"""


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def open_page(browser):
    """A function that opens a file. The page may ask for nothing else, and raise no error."""
    page = browser.new_page()
    requests = []
    errors = []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.add_init_script(LISTENER)

    def open_file(path):
        page.goto(path.as_uri())
        page.wait_for_selector("canvas[data-start]")
        return page

    yield open_file
    page.close()
    assert (len(requests), errors) == (1, [])


@pytest.fixture
def recording(tmp_path):
    """A silence with a tone from 29.5 to 30.5 s, which is where two chunks meet."""
    times = np.arange(32 * RATE) / RATE
    tone = 0.2 * np.sin(2 * np.pi * 440 * times) * (np.abs(times - 30) < 0.5)
    soundfile.write(tmp_path / "talk.wav", tone, RATE)
    return tmp_path / "talk.wav"


def last_played(page, count):
    page.wait_for_function(f"() => played.length == {count}")
    return page.evaluate("played.at(-1)")


@pytest.mark.parametrize("lossless_seconds", [300, 0], ids=["FLAC", "Vorbis"])
def test_a_click_plays_the_word_and_draws_it(open_page, recording, lossless_seconds, monkeypatch):
    monkeypatch.setattr(page_module, "_MAX_LOSSLESS_SECONDS", lossless_seconds)
    words = (Segment("hush", 1, 2, 0.9), Segment("tone", 29.5, 30.5, 0.9))
    path = recording.with_name("page.html")
    hsmmasr.save_results(Result("talk", words, (), 0), path, recordings=recording)
    page = open_page(path)

    page.get_by_text("tone", exact=True).click()

    assert last_played(page, 1) == pytest.approx([1, 0.2 / 2**0.5], rel=0.02)
    page.wait_for_selector("canvas[data-start='28.5']")
    redness = (
        "x => view_canvas.getContext('2d').getImageData(x * view_canvas.width, 160, 1, 1).data[0]"
    )
    redness = redness.replace("view_canvas", "document.querySelector('canvas')")
    assert page.evaluate(redness, 0.45) < 128 < page.evaluate(redness, 0.1)


def test_doubts_are_stepped_through_and_text_stays_text(open_page, recording):
    words = (Segment("one", 1, 2, 0.1), Segment("sure", 3, 4, 0.9), Segment(MARKUP, 5, 6, 0.2))
    path = recording.with_name("page.html")
    hsmmasr.save_results(Result(MARKUP, words, (), 0), path, recordings=recording)
    page = open_page(path)

    chosen = []
    for key in "nnnp":
        page.keyboard.press(key)
        chosen.append(page.locator(".chosen").text_content())

    assert chosen == ["one", MARKUP, "one", MARKUP]
    assert page.title() == page.locator("h1").text_content() == MARKUP
    assert page.locator("img").count() == 0


def test_hits_share_a_page_even_if_a_recording_is_gone(open_page, recording):
    hits = [Hit("gone", "lost", 1, 2, 0.9), Hit("talk", "tone", 29.5, 30, 0.8)]
    path = recording.with_name("hits.html")
    recordings = [recording, hsmmasr.Utterance("gone", recording.with_name("gone.wav"))]
    hsmmasr.save_results(hits, path, recordings=recordings)
    page = open_page(path)

    assert "no sound" in page.locator("#status").text_content()
    page.get_by_text("tone", exact=True).click()
    assert last_played(page, 1) == pytest.approx([0.5, 0.2 / 2**0.5], rel=0.02)
