"""Property tests of the writers: whatever is written reads back."""

import csv
import html
import io
import json
import re
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from hsmmasr import Alignment, Result, Segment
from hsmmasr.formats.language.arpa import format_arpa, read_arpa
from hsmmasr.formats.results.document import Document, Passage
from hsmmasr.formats.results.forms import FORM_SUFFIXES
from hsmmasr.formats.results.references import read_transcripts
from hsmmasr.formats.results.result import RESULT_FORMATTERS
from hsmmasr.formats.results.table import format_csv
from hsmmasr.formats.results.writers import format_document
from hsmmasr.formats.transcripts.elan import parse_elan
from hsmmasr.formats.transcripts.labels import parse_timed_labels
from hsmmasr.formats.transcripts.textgrid import format_textgrid, read_textgrid
from hsmmasr.lm.kneser_ney import estimate_ngrams
from tests.support.fuzzing import repeatable

# Words mix three scripts with the characters that the formats quote or escape.
WORDS = st.text("abzÉя字'\"=,;<>&-\\[]1.", min_size=1, max_size=6)
# The length of the imagined recording.
SECONDS = 100


@st.composite
def tiers(draw):
    """Draw up to five words in the first 90 seconds, in order of time and with gaps between."""
    texts = draw(st.lists(WORDS, max_size=5))

    edge_count = 2 * len(texts)
    frames = st.lists(st.integers(0, 9000), min_size=edge_count, max_size=edge_count, unique=True)
    times = [frame / 100 for frame in sorted(draw(frames))]

    starts = times[0::2]
    ends = times[1::2]
    return tuple(map(Segment, texts, starts, ends))


def texts_of(segments):
    return [segment.text for segment in segments]


def document_of(tier):
    """Return the document of one passage, with `tier` as its words, its phones and its states."""
    alignment = Alignment(
        id="u", words=tier, phones=tier, states=tier, pauses=(), unexpected=(), seconds=SECONDS
    )
    passage = Passage(alignment=alignment, start=0, end=SECONDS, written=" ".join(texts_of(tier)))
    return Document(id="u", audio=Path("u.wav"), seconds=SECONDS, passages=(passage,))


def subtitle_text(subtitles):
    """Return the lines that follow the cues' times in a SubRip or WebVTT file, as one text."""
    return " ".join(re.findall(r"\d --> .*\n(.*)", subtitles))


@repeatable
@given(tier=tiers(), id_ending=WORDS)
def test_results_read_back_in_every_format(tmp_path, tier, id_ending):
    result = Result(id=f"u{id_ending}", words=tier, phones=(), score=0.0)

    for form, format_result in RESULT_FORMATTERS.items():
        path = tmp_path / f"hyp.{form}"
        path.write_text(format_result(result), encoding="utf-8")

        # A result without words has no line in a CTM file.
        words = read_transcripts(path).words.get(result.id, ())
        assert words == tuple(texts_of(tier)), form


@repeatable
@given(tier=tiers(), name=st.text(st.sampled_from('a "\n!é[]='), max_size=8))
def test_textgrids_read_back_and_tile_the_audio(tmp_path, tier, name):
    # The last segment has the tier's awkward name in its text, and an end that needs many digits.
    tier = (*tier, Segment(f"x{name}", 95, 96.0000001))
    path = tmp_path / "grid"
    path.write_text(format_textgrid({name: tier}, SECONDS), encoding="utf-8")

    intervals = read_textgrid(path)[name]

    assert tuple(interval for interval in intervals if interval.text) == tier
    assert all(interval.start < interval.end for interval in intervals)

    starts = [interval.start for interval in intervals]
    ends = [interval.end for interval in intervals]
    assert starts[0] == 0
    assert starts[1:] == ends[:-1]
    assert ends[-1] == SECONDS


@repeatable
@given(tier=tiers())
def test_alignments_keep_their_words_in_every_format(tier):
    words = texts_of(tier)
    document = document_of(tier)

    # With one speaker, each format gives one file, whose key is the empty string.
    files = {form: format_document(document, form, Path())[""] for form in FORM_SUFFIXES}

    json_words = json.loads(files["json"])["words"]
    assert [word["text"] for word in json_words] == words

    labels = parse_timed_labels(files["lab"])
    assert [label for label in labels if label.text != "sil"] == list(tier)

    elan_tiers = parse_elan(Path("u.eaf"), files["eaf"])
    assert texts_of(elan_tiers[0].turns) == words

    vtt_text = subtitle_text(files["vtt"])
    assert "<" not in vtt_text
    assert html.unescape(vtt_text).split() == words

    # SubRip has no escapes, so a word may be altered to keep it from looking like a tag.
    srt_text = subtitle_text(files["srt"])
    assert len(srt_text.split()) == len(words)
    assert not re.search(r"<\S", srt_text)


@repeatable
@given(
    sentences=st.lists(st.lists(WORDS, max_size=5), min_size=1, max_size=8),
    order=st.integers(1, 4),
)
def test_language_models_read_back(tmp_path, sentences, order):
    arpa_text = format_arpa(estimate_ngrams(sentences, order))
    path = tmp_path / "lm"
    path.write_text(arpa_text, encoding="utf-8")

    assert format_arpa(read_arpa(path)) == arpa_text


@repeatable
@given(texts=st.lists(WORDS | st.sampled_from(["=1+1", "+a", "@b", "\t=c"]), min_size=1))
def test_text_in_a_table_is_never_a_spreadsheet_formula(texts):
    """A spreadsheet evaluates a cell that starts like a formula, unless an apostrophe leads it."""
    table = format_csv([{"id": text, "n": -1} for text in texts])

    cells = [row["id"] for row in csv.DictReader(io.StringIO(table))]

    for cell, text in zip(cells, texts, strict=True):
        assert cell in (text, f"'{text}")
        assert cell[0] not in "=+-@\t"
