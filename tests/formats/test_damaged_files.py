"""Fuzzing the readers: a damaged file gives our own error or a usable result, never a crash."""

import contextlib
import io
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hsmmasr
from hsmmasr import HsmmasrError
from hsmmasr.config.settings import Settings
from hsmmasr.formats.audio.f0 import read_f0
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.formats.audio.pipe import read_pipe
from hsmmasr.formats.config import apply_config
from hsmmasr.formats.corpora.recording import read_transcript
from hsmmasr.formats.language.arpa import read_arpa
from hsmmasr.formats.language.jsgf import read_jsgf
from hsmmasr.formats.language.lexicon import read_lexicon
from hsmmasr.formats.language.questions import read_questions
from hsmmasr.formats.language.symbol_map import read_symbol_map
from hsmmasr.formats.language.word_list import read_word_list
from hsmmasr.formats.results.references import read_transcripts
from hsmmasr.graph.grammar import ngram_grammar
from hsmmasr.graph.rules import rule_grammar
from tests.formats.audio.signals import TONE, encode_audio
from tests.formats.corpora.manifests import json_lines, lhotse_recording, lhotse_supervision
from tests.formats.transcripts.samples import CONVERSATIONS, GOOD_DAY_TEXTGRID
from tests.support.fixture_files import FIXTURES
from tests.support.fuzzing import repeatable
from tests.support.input_files import as_bytes, rewrite_archive
from tests.support.ngrams import LEXICON, PRUNED_ARPA

# Readers that need more than a path


def read_arpa_grammar(path):
    return ngram_grammar(read_arpa(path), LEXICON, "lm")


def read_jsgf_grammar(path):
    return rule_grammar(read_jsgf(path), LEXICON)


def read_kaldi_segments(path):
    path.with_name("wav.scp").write_text("a a.wav")
    return hsmmasr.read_corpus(path.parent)


def read_as_wav_scp(path):
    path.with_name("wav.scp").write_bytes(path.read_bytes())
    return hsmmasr.read_corpus(path.parent)


def read_sphinx_transcription(path):
    path.with_suffix(".fileids").write_text("a")
    return hsmmasr.read_corpus(path)


def read_config(path):
    return apply_config(Settings(), path)


def read_three_pitch_frames(path):
    return read_f0(path, times=np.arange(3) / 100, seconds=0.03)


def read_as_pipe(path):
    _, blocks = read_pipe(io.BytesIO(path.read_bytes()), raw_rate=None)
    return list(blocks)


# Damaged bytes

JSGF_GRAMMAR = """\
#JSGF V1.0;
grammar g;
public <s> = /2/ a <t>* {x} | /1/ ["b c"];
<t> = (b | c)+ [<t>];"""

LHOTSE_CUT = {
    "id": "c",
    "start": 1,
    "supervisions": [lhotse_supervision("s", "one")],
    "recording": lhotse_recording("a"),
}

# Each file's name leads to its reader and to a valid content.
VALID_FILES = {
    # Languages
    "lm.arpa": (read_arpa_grammar, PRUNED_ARPA),
    "g.gram": (read_jsgf_grammar, JSGF_GRAMMAR),
    "lexicon": (read_lexicon, "a 0.5 A\nb(2) B 1 # c\n"),
    "lexicon.csv": (read_lexicon, 'Title\nword;phones;probability\n"a b";A B;0,5\n'),
    "lexicon.tsv": (read_lexicon, "a b\t/ˈt͡ʃaːb/, /tab/\nc\t[C]\t0.5\t[kʰat]\n"),
    "words.json": (read_word_list, '["a b", "c"]'),
    "words": (read_word_list, "a b\n# c\n"),
    "map": (read_symbol_map, "a b\nc\n"),
    "q.hed": (read_questions, 'QS "a" { a-*,b-* }\n'),
    # Transcripts
    "a.TextGrid": (read_transcript, GOOD_DAY_TEXTGRID),
    "htk.lab": (read_transcript, "0 100000 a\n100000 200000 b\n"),
    "festival.lab": (read_transcript, "#\n0.5 125 a\n0.9 125 b\n"),
    **{name: (read_transcript, text) for name, text in CONVERSATIONS.items()},
    # Corpora
    "m.csv": (hsmmasr.read_corpus, 'id,path,text,start,end\nu,a.wav,"a, b",0.5,1\n'),
    "m.jsonl": (
        hsmmasr.read_corpus,
        '{"path": "x/a.wav", "text": "a", "offset": 1, "duration": 2}\n',
    ),
    "metadata.csv": (hsmmasr.read_corpus, "a|1|one\nb|two\n"),
    "cuts.jsonl": (hsmmasr.read_corpus, json_lines(LHOTSE_CUT)),
    "wav.scp": (hsmmasr.read_corpus, "a a.wav\nb /b.wav\n"),
    "pipes": (read_as_wav_scp, "a sph2pipe -c 1 a.sph | sox - -t wav - remix 1 |\n"),
    "segments": (read_kaldi_segments, "u a 0.5 1.5\n"),
    "x.fileids": (hsmmasr.read_corpus, "s/a\ns/b\n"),
    "y.transcription": (read_sphinx_transcription, "<s> a(2) </s> (a)\n"),
    # References and hypotheses
    "hyp.trn": (read_transcripts, "a b (u)\n(v)\n"),
    "hyp": (read_transcripts, "u 1 0.5 0.25 a 0.9\nu 1 0.1 0.2 b\n"),
    "hyp.json": (read_transcripts, '{"id": "u", "text": "a"}\n'),
    "ref.stm": (read_transcripts, CONVERSATIONS["talk.stm"]),
    # Audio and pitch
    "a.wav": (read_audio, encode_audio(TONE[:20])),
    "joined.mp3": (read_audio, 2 * encode_audio(TONE[:2000], "MP3", None)),
    "joined.flac": (read_audio, 2 * encode_audio(TONE[:20], "FLAC", None)),
    "piped.wav": (read_as_pipe, encode_audio(TONE[:20])),
    "a.f0": (read_three_pitch_frames, "time,f0\n0.01,100\n0.02,0\n"),
    # Settings
    "c.toml": (read_config, '[search]\nbeam = 1e2\nmax_active = 5\n[tree]\nquestions = "q"\n'),
}

# Random bytes seldom reach a parser's corners, so these are inserted too: delimiters, extreme
# numbers, bytes that are not text, and a digit that `str.isdigit` accepts but `int` does not.
TROUBLESOME_BYTES = [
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

EDITS = st.tuples(
    st.floats(0, 1),  # The position, as a share of the file's length.
    st.integers(0, 8),  # The number of bytes to remove there.
    st.sampled_from(TROUBLESOME_BYTES) | st.binary(max_size=4),  # The bytes to insert.
)


def apply_edits(data, edits):
    for position, removed_count, inserted in edits:
        offset = int(position * len(data))
        data = data[:offset] + inserted + data[offset + removed_count :]
    return data


@pytest.mark.parametrize("name", VALID_FILES)
def test_a_damaged_file_is_read_or_refused_by_name(name, tmp_path):
    read, content = VALID_FILES[name]
    valid_data = as_bytes(content)
    path = tmp_path / name
    # An error names the file, or the pipe, or the language model that a grammar is built from.
    source_names = (str(tmp_path), "standard input", "lm:")

    # The test would prove little if the reader refused the file before any damage.
    path.write_bytes(valid_data)
    assert read(path) is not None

    @repeatable
    @given(st.lists(EDITS, min_size=1, max_size=4))
    def check(edits):
        path.write_bytes(apply_edits(valid_data, edits))
        try:
            read(path)
        except HsmmasrError as error:
            assert any(source in str(error) for source in source_names)

    check()


# Wrong arrays in well-formed archives

# A number replaces one element of an array. A word changes the array's shape or type.
ARRAY_FAULTS = [-1, 0, 2**31 - 1, -(2**31), 99999, "shorter", "float", "one row"]


def damage_array(array, position, fault):
    """Return the array with one of `ARRAY_FAULTS`. `position` is a share of its elements."""
    # An array of records is taken as a row of 32-bit integers.
    is_records = array.dtype.names is not None
    elements = array.view("<i4") if is_records else array
    elements = elements.reshape(-1)

    if fault == "shorter":
        return array[:-1]
    if fault == "float":
        return elements.astype(float)
    if fault == "one row":
        return elements[np.newaxis]

    # `elements` is a view, so this changes the array.
    if elements.size:
        elements[int(position * elements.size)] = np.array(fault).astype(elements.dtype)
    return array


@pytest.mark.parametrize("kind", ["model", "graph"])
def test_wrong_arrays_are_refused_or_harmless(kind, tmp_path):
    """Kernels do not check their indices, so a wrong one has to be caught when a file is loaded."""
    valid_paths = {"model": FIXTURES / "version1.model", "graph": FIXTURES / "version1.graph"}
    with zipfile.ZipFile(valid_paths[kind]) as archive:
        array_names = [name for name in archive.namelist() if name.endswith(".npy")]
    samples = read_audio(FIXTURES / "prompt.flac").samples[:4000]

    @repeatable
    @given(st.sampled_from(array_names), st.floats(0, 0.999), st.sampled_from(ARRAY_FAULTS))
    def check(array_name, position, fault):
        def damage(npy_bytes):
            array = np.load(io.BytesIO(npy_bytes))
            output = io.BytesIO()
            np.save(output, damage_array(array, position, fault))
            return output.getvalue()

        damaged_path = rewrite_archive(valid_paths[kind], tmp_path / kind, array_name, damage)
        paths = valid_paths | {kind: damaged_path}

        with contextlib.suppress(HsmmasrError), np.errstate(all="ignore"):
            recognizer = hsmmasr.Recognizer(paths["model"], paths["graph"])
            result = recognizer.recognize(samples, 8000)
            assert isinstance(result.text, str)

    check()
