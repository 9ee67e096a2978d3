"""Seeded property tests: what is written reads back, and a damaged file gives our own error or a usable result."""

import contextlib
import csv
import html
import io
import json
import os
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import hsmmasr
from hsmmasr import Alignment, HsmmasrError, Result, Segment
from hsmmasr.config.settings import Settings
from hsmmasr.formats.audio.f0 import read_f0
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.formats.audio.pipe import read_pipe
from hsmmasr.formats.config import apply_config
from hsmmasr.formats.corpora.recording import read_transcript
from hsmmasr.formats.language.arpa import format_arpa, read_arpa
from hsmmasr.formats.language.jsgf import read_jsgf
from hsmmasr.formats.language.lexicon import read_lexicon
from hsmmasr.formats.language.questions import read_questions
from hsmmasr.formats.language.symbol_map import read_symbol_map
from hsmmasr.formats.language.word_list import read_word_list
from hsmmasr.formats.results import result as results
from hsmmasr.formats.results.document import Document, Passage
from hsmmasr.formats.results.forms import FORM_SUFFIXES
from hsmmasr.formats.results.references import read_transcripts
from hsmmasr.formats.results.table import format_csv
from hsmmasr.formats.results.writers import format_document
from hsmmasr.formats.transcripts.elan import parse_elan
from hsmmasr.formats.transcripts.labels import parse_timed_labels
from hsmmasr.formats.transcripts.textgrid import format_textgrid, read_textgrid
from hsmmasr.graph.grammar import ngram_grammar
from hsmmasr.graph.rules import rule_grammar
from hsmmasr.lm.kneser_ney import estimate_ngrams
from tests.formats.audio.test_files import TONE, encoded
from tests.formats.corpora.test_corpus import lines, recording, supervision
from tests.formats.test_text_inputs import GRID
from tests.formats.transcripts.samples import NAMED, UNNAMED
from tests.graph.test_grammar import LEXICON, PRUNED

FIXTURES = Path(__file__).parents[1] / "fixtures"
# For a fuzzing run, set this to thousands.
EXAMPLES = int(os.environ.get("HSMMASR_EXAMPLES", 40))
quick = settings(
    max_examples=EXAMPLES,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
words = st.text("abzÉя字'\"=,;<>&-\\[]1.", min_size=1, max_size=6)
PIECES = [
    b"",
    b"\n",
    b" ",
    b'"',
    b"(",
    b")",
    b"-",
    b"0",
    b"9" * 30,
    b"1e999",
    b"nan",
    b"\xff",
    b"\0",
    b"{",
    b"[",
    b"<",
    b">",
    b",",
    b";",
    b"|",
    b"\\",
    b"/",
    b".",
    "²".encode(),
]
edits = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 8), st.sampled_from(PIECES) | st.binary(max_size=4)),
    min_size=1,
    max_size=4,
)

READERS = {
    "lm.arpa": (PRUNED, lambda path: ngram_grammar(read_arpa(path), LEXICON, "lm")),
    "lexicon": ("a 0.5 A\nb(2) B 1 # c\n", read_lexicon),
    "lexicon.csv": ('Title\nword;phones;probability\n"a b";A B;0,5\n', read_lexicon),
    "lexicon.tsv": ("a b\t/ˈt͡ʃaːb/, /tab/\nc\t[C]\t0.5\t[kʰat]\n", read_lexicon),
    "words.json": ('["a b", "c"]', read_word_list),
    "words": ("a b\n# c\n", read_word_list),
    "map": ("a b\nc\n", read_symbol_map),
    "g.gram": (
        '#JSGF V1.0;\ngrammar g;\npublic <s> = /2/ a <t>* {x} | /1/ ["b c"];\n<t> = (b | c)+ [<t>];',
        lambda path: rule_grammar(read_jsgf(path), LEXICON),
    ),
    "a.TextGrid": (GRID, read_transcript),
    "htk.lab": ("0 100000 a\n100000 200000 b\n", read_transcript),
    "festival.lab": ("#\n0.5 125 a\n0.9 125 b\n", read_transcript),
    "m.csv": ('id,path,text,start,end\nu,a.wav,"a, b",0.5,1\n', hsmmasr.read_corpus),
    "m.jsonl": (
        '{"path": "x/a.wav", "text": "a", "offset": 1, "duration": 2}\n',
        hsmmasr.read_corpus,
    ),
    "wav.scp": ("a a.wav\nb /b.wav\n", hsmmasr.read_corpus),
    "segments": (
        "u a 0.5 1.5\n",
        lambda path: (
            path.with_name("wav.scp").write_text("a a.wav"),
            hsmmasr.read_corpus(path.parent),
        ),
    ),
    "x.fileids": ("s/a\ns/b\n", hsmmasr.read_corpus),
    "y.transcription": (
        "<s> a(2) </s> (a)\n",
        lambda path: (path.with_suffix(".fileids").write_text("a"), hsmmasr.read_corpus(path)),
    ),
    "hyp.trn": ("a b (u)\n(v)\n", read_transcripts),
    "hyp": ("u 1 0.5 0.25 a 0.9\nu 1 0.1 0.2 b\n", read_transcripts),
    "hyp.json": ('{"id": "u", "text": "a"}\n', read_transcripts),
    "c.toml": (
        '[search]\nbeam = 1e2\nmax_active = 5\n[tree]\nquestions = "q"\n',
        lambda path: apply_config(Settings(), path),
    ),
    "q.hed": ('QS "a" { a-*,b-* }\n', read_questions),
    "a.f0": ("time,f0\n0.01,100\n0.02,0\n", lambda path: read_f0(path, np.arange(3) / 100, 0.03)),
    **{name: (text, read_transcript) for name, text in (NAMED | UNNAMED).items()},
    "ref.stm": (NAMED["talk.stm"], read_transcripts),
    "metadata.csv": ("a|1|one\nb|two\n", hsmmasr.read_corpus),
    "cuts.jsonl": (
        lines(
            {
                "id": "c",
                "start": 1,
                "supervisions": [supervision("s", "one")],
                "recording": recording("a"),
            }
        ),
        hsmmasr.read_corpus,
    ),
    "pipes": (
        "a sph2pipe -c 1 a.sph | sox - -t wav - remix 1 |\n",
        lambda path: (
            path.with_name("wav.scp").write_bytes(path.read_bytes()),
            hsmmasr.read_corpus(path.parent),
        ),
    ),
    "a.wav": (encoded(TONE[:20]), read_audio),
    "joined.mp3": (2 * encoded(TONE[:2000], "MP3", None), read_audio),
    "joined.flac": (2 * encoded(TONE[:20], "FLAC", None), read_audio),
    "piped.wav": (
        encoded(TONE[:20]),
        lambda path: list(read_pipe(io.BytesIO(path.read_bytes()), None)[1]),
    ),
}


def damaged(data, changes):
    for place, removed, inserted in changes:
        at = int(place * len(data))
        data = data[:at] + inserted + data[at + removed :]
    return data


@pytest.mark.parametrize("name", READERS)
def test_damaged_files_give_our_own_error_or_a_result(name, tmp_path):
    sample, read = READERS[name]
    data, path = sample if isinstance(sample, bytes) else sample.encode(), tmp_path / name
    path.write_bytes(data)
    assert read(path) is not None

    @quick
    @given(edits)
    def check(changes):
        path.write_bytes(damaged(data, changes))
        try:
            read(path)
        except HsmmasrError as error:
            assert any(source in str(error) for source in (str(tmp_path), "standard input", "lm:"))

    check()


def rewritten(source, target, member, change):
    """A well-formed archive with one member changed, as a faulty writer would leave it."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name))
    return target


@pytest.mark.parametrize("kind", ["model", "graph"])
def test_wrong_arrays_are_refused_or_harmless(kind, tmp_path):
    files = {each: FIXTURES / f"version1.{each}" for each in ("model", "graph")}
    members = [name for name in zipfile.ZipFile(files[kind]).namelist() if name.endswith(".npy")]
    samples = read_audio(FIXTURES / "prompt.flac").samples[:4000]

    @quick
    @given(
        st.sampled_from(members),
        st.floats(0, 0.999),
        st.sampled_from([-1, 0, 2**31 - 1, -(2**31), 99999, "short", "float", "flat"]),
    )
    def check(member, place, value):
        def change(data):
            array, output = np.load(io.BytesIO(data)), io.BytesIO()
            flat = (array.view("<i4") if array.dtype.names else array).reshape(-1)
            if isinstance(value, str):
                array = {"short": array[:-1], "float": flat.astype(float), "flat": flat[None]}[
                    value
                ]
            elif flat.size:
                flat[int(place * flat.size)] = np.array(value).astype(flat.dtype)
            np.save(output, array)
            return output.getvalue()

        paths = files | {kind: rewritten(files[kind], tmp_path / kind, member, change)}
        with contextlib.suppress(HsmmasrError), np.errstate(all="ignore"):
            assert isinstance(
                hsmmasr.Recognizer(paths["model"], paths["graph"]).recognize(samples, 8000).text,
                str,
            )

    check()


@st.composite
def tiers(draw):
    texts = draw(st.lists(words, max_size=5))
    edges = sorted(
        draw(
            st.lists(
                st.integers(0, 9000), min_size=2 * len(texts), max_size=2 * len(texts), unique=True
            )
        )
    )
    return tuple(
        Segment(text, edges[2 * k] / 100, edges[2 * k + 1] / 100) for k, text in enumerate(texts)
    )


@quick
@given(tiers(), words)
def test_results_read_back_in_every_format(tmp_path, tier, name):
    for form, writer in results.RESULT_FORMATTERS.items():
        path = tmp_path / f"hyp.{form}"
        path.write_text(writer(Result(f"u{name}", tier, (), 0.0)), encoding="utf-8")
        assert read_transcripts(path).words.get(f"u{name}", ()) == tuple(each.text for each in tier)


@quick
@given(tiers(), st.text(st.sampled_from('a "\n!é[]='), max_size=8))
def test_textgrids_read_back_and_tile_the_audio(tmp_path, tier, label):
    tier = (*tier, Segment(f"x{label}", 95, 96.0000001))
    (tmp_path / "grid").write_text(format_textgrid({label: tier}, 100), encoding="utf-8")
    found = read_textgrid(tmp_path / "grid")[label]
    assert tuple(each for each in found if each.text) == tier and all(
        each.start < each.end for each in found
    )
    assert [0, *(each.end for each in found)] == [*(each.start for each in found), 100]


@quick
@given(tiers())
def test_alignments_keep_their_words_in_every_format(tier):
    texts = [each.text for each in tier]
    passage = Passage(Alignment("u", tier, tier, tier, (), (), 100), 0, 100, " ".join(texts))
    written = {
        form: format_document(Document("u", Path("u.wav"), 100, (passage,)), form, Path())[""]
        for form in FORM_SUFFIXES
    }
    assert [each["text"] for each in json.loads(written["json"])["words"]] == texts
    assert [each for each in parse_timed_labels(written["lab"]) if each.text != "sil"] == list(tier)
    srt, vtt = (" ".join(re.findall(r"\d --> .*\n(.*)", written[form])) for form in ("srt", "vtt"))
    assert "<" not in vtt and html.unescape(vtt).split() == texts
    assert len(srt.split()) == len(texts) and not re.search(r"<\S", srt)
    assert [each.text for each in parse_elan(Path("u.eaf"), written["eaf"])[0].turns] == texts


@quick
@given(st.lists(st.lists(words, max_size=5), min_size=1, max_size=8), st.integers(1, 4))
def test_language_models_read_back(tmp_path, sentences, order):
    text = format_arpa(estimate_ngrams(sentences, order))
    (tmp_path / "lm").write_text(text, encoding="utf-8")
    assert format_arpa(read_arpa(tmp_path / "lm")) == text


@quick
@given(st.lists(words | st.sampled_from(["=1+1", "+a", "@b", "\t=c"]), min_size=1))
def test_text_in_a_spreadsheet_stays_text(cells):
    found = [
        row["id"]
        for row in csv.DictReader(
            io.StringIO(format_csv([{"id": cell, "n": -1} for cell in cells]))
        )
    ]
    assert all(
        own in (cell, f"'{cell}") and own[0] not in "=+-@\t"
        for own, cell in zip(found, cells, strict=True)
    )
