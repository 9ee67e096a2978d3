"""Corpora, transcripts, lexicons and language models as people bring them."""

import codecs
import gzip
import json
import unicodedata

import pytest

import hsmmasr
from hsmmasr import HsmmasrError, Segment
from hsmmasr.formats.atomic import path_for_id
from hsmmasr.formats.corpora.corpus import read_inputs
from hsmmasr.formats.language.arpa import read_arpa
from hsmmasr.formats.language.lexicon import read_lexicon
from hsmmasr.formats.language.questions import read_questions
from hsmmasr.formats.text import assumed_encoding, read_text
from hsmmasr.formats.transcripts.textgrid import format_textgrid, read_textgrid
from hsmmasr.graph.grammar import ngram_grammar
from hsmmasr.lexicon.lexicon import Lexicon, lexicon_from_transcripts
from tests.conftest import run
from tests.graph.test_grammar import LEXICON, PRUNED, grammar_cost


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


TEXT = "Café déjà vu\nnaïve “Straße”\n"
SAVED = {
    "bom": codecs.BOM_UTF8 + TEXT.encode(),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "cp1252": TEXT.encode("cp1252"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "nfd": unicodedata.normalize("NFD", TEXT).encode(),
    "spaces": TEXT.replace(" ", "\u00a0", 1).replace(" ", "\u3000").encode(),
    "coloured": f"\x1b[32m{TEXT}\x1b[0m".encode(),
    "gzip": gzip.compress(TEXT.encode()),
}


@pytest.mark.parametrize("form", SAVED)
def test_text_gives_the_same_words_however_it_was_saved(form, tmp_path, caplog):
    assert [
        line.split() for line in read_text(write(tmp_path, {"a.txt": SAVED[form]})).split("\n")
    ] == [line.split() for line in TEXT.split("\n")]
    assert ("read as cp1252" in caplog.text) == (form == "cp1252")


def test_a_code_page_is_guessed_or_given(tmp_path):
    text = "Она завела прядь волнистых волос за ухо и пошла через улицу"
    assert read_text(write(tmp_path, {"a.txt": text.encode("cp1251")})) == text
    with assumed_encoding("koi8-r"):
        assert read_text(write(tmp_path, {"a.txt": "да".encode("koi8-r")})) == "да"
    write(tmp_path, {"ref": "u да".encode("cp866"), "hyp": "u да"})
    assert (
        "Error rate 0.00%"
        in run("score", tmp_path / "ref", tmp_path / "hyp", "--encoding", "cp866").out
    )


AUDIO = {"wav/ann/a.wav": "", "wav/bob/b.flac": ""}
GRID = format_textgrid(
    {"phones": [Segment("x", 0, 1)], "words": [Segment("good", 0, 0.5), Segment("day", 0.6, 1)]}, 1
)
CORPORA = {
    "kaldi": (
        {
            "text": "a hello there\nb good day\n",
            "utt2spk": "a ann\nb bob\n",
            "wav.scp": "a wav/ann/a.wav\nb wav\\bob\\b.flac\n",
        },
        ".",
    ),
    "sphinx": (
        {
            "etc/x.transcription": "good day (b)\n<s> hello(2) there </s> (a)\n",
            "etc/x.fileids": "ann/a\nbob/b\n",
        },
        "etc/x.fileids",
    ),
    "folder": (
        {"wav/ann/a.TXT": "hello\nthere", "wav/bob/b.TextGrid": GRID, "wav/ann/._a.wav": ""},
        "wav",
    ),
    "labels": (
        {
            "wav/ann/a.lab": "0 100000 hello\n100000 200000 there\n",
            "wav/bob/b.lab": "#\n0.5 125 good\n0.9 125 day\n",
        },
        "wav",
    ),
    "csv": (
        {
            "m.csv": 'path,text,speaker\nwav/ann/a.wav,"hello\nthere",ann\nwav/bob/b.flac,good day,bob\n'
        },
        "m.csv",
    ),
    "spreadsheet": (
        {
            "m.CSV": (
                "Audio files;;;\n\n Speaker ;FILE NAME;Transcript;Duration\nann;wav/ann/a.wav;hello there;1,5\n"
                ";;;\nbob;wav/bob/b.flac;good day;2\n"
            )
        },
        "m.CSV",
    ),
    "tsv": (
        {
            "m.tsv": (
                'client_id\tpath\tsentence\tnote\nann\twav/ann/a.wav\thello there\t"a" b\n'
                "bob\twav/bob/b.flac\tgood day\t\n"
            )
        },
        "m.tsv",
    ),
    "jsonl": (
        {
            "metadata.jsonl": (
                '{"audio_filepath": "wav/ann/a.wav", "text": "hello there", "speaker": "ann"}\n{"file": '
                '"wav/bob/b.flac", "text": "good day", "spk": "bob"}'
            )
        },
        ".",
    ),
}


@pytest.mark.parametrize("form", CORPORA)
def test_every_form_is_the_same_corpus(form, tmp_path):
    write(tmp_path, AUDIO | CORPORA[form][0])
    assert hsmmasr.read_corpus(tmp_path / CORPORA[form][1]) == [
        hsmmasr.Utterance("a", tmp_path / "wav/ann/a.wav", ("hello", "there"), "ann"),
        hsmmasr.Utterance("b", tmp_path / "wav/bob/b.flac", ("good", "day"), "bob"),
    ]
    assert (
        hsmmasr.score(tmp_path / CORPORA[form][1], {"a": "hello there", "b": "good day"}).correct
        == 4
    )


def test_paths_resolve_beside_the_index_and_then_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = write(
        tmp_path,
        {
            "a.wav": "",
            "data/a.wav": "",
            "b.wav": "",
            "data/m.csv": "path;start;end\na.wav;0,5;1,25\nb.wav;;\n",
        },
    )
    found = [(each.path.resolve(), each.start, each.end) for each in hsmmasr.read_corpus(path)]
    assert found == [(tmp_path / "data/a.wav", 0.5, 1.25), (tmp_path / "b.wav", 0, None)]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"wav.scp": "a touch ran |\n"}, "wav.scp, line 1: is a shell pipe"),
        ({"wav.scp": "a a.wav\n\na b.wav\n"}, "wav.scp, line 3: the id 'a' is already on line 1"),
        ({"text": "z words\n", "wav.scp": "a a.wav\n"}, "text, line 1: 'z' is not in wav.scp"),
        (
            {"segments": "u a 2 1\n", "wav.scp": "a a.wav\n"},
            "segments, line 1: 2 to 1 is not a span",
        ),
        ({"x.transcription": "no id\n", "x.fileids": "a\n"}, "x.transcription, line 1: expected"),
        ({"m.csv": "path,text\na.wav,well, yes\n"}, "m.csv, line 2: has more fields"),
        (
            {"m.csv": 'path,text\na.wav,yes\nb.wav,"open\nc.wav,no\n'},
            "m.csv, line 3: a quotation mark",
        ),
        ({"m.csv": "a.wav,yes\n"}, "m.csv: has no header"),
        (
            {"m.jsonl": '{"path": "a.wav"}\n{"text": "yes"}\n'},
            "m.jsonl, line 2: names no audio file",
        ),
    ],
)
def test_broken_corpora_name_the_file_and_the_line(files, message, tmp_path):
    with pytest.raises(HsmmasrError, match=message):
        hsmmasr.read_corpus(write(tmp_path, files))


def test_names_become_distinct_ids_that_stay_inside_the_output_folder(tmp_path):
    write(
        tmp_path,
        dict.fromkeys(
            ["x/my take.wav", "y/my take.wav", "y/my_take.wav", "y/my take.flac", "e\u0301.wav"], ""
        ),
    )
    for inputs in ([tmp_path], sorted(tmp_path.rglob("*.*")) * 2):
        ids = [each.id for each in read_inputs(inputs)]
        assert (
            len(set(ids)) == len(ids)
            and all(name.split() == [name] for name in ids)
            and any("é" in name for name in ids)
        )
    paths = [
        path_for_id(tmp_path, name, ".json")
        for name in ("../up", "/root", "a/../../b", "..", "a\\..\\b", "a/b", "a%2Fb", "C:x")
    ]
    assert len(set(paths)) == 8 and all(tmp_path in path.resolve().parents for path in paths)


def test_words_are_looked_up_exactly_then_folded_then_split():
    entries = {
        "us": "a",
        "US": "b",
        "DON'T": "c",
        "well": "d",
        "known": "e",
        "a.m.": "f",
        "café": "g",
        "'em": "h",
    }
    lexicon = Lexicon.from_entries({word: {(phone,): 1.0} for word, phone in entries.items()}, ())
    said = "US Us “Don’t!” well-known, a.m. CAFÉ 'em 'well' — 42 $ well-done"
    assert lexicon.canonical(said.split()) == [
        "US",
        "us",
        "DON'T",
        "well",
        "known",
        "a.m.",
        "café",
        "'em",
        "well",
        "42",
        "$",
        "well-done",
    ]
    assert lexicon.pronounce("Well—known") == {(5, 6): 1.0} and lexicon.pronounce("42") is None


def test_without_a_lexicon_letters_or_phones_serve():
    spelled = lexicon_from_transcripts(
        ["Ñandú", "corre,", "नमस्ते", "l'eau", "한글", "123"], "auto", ()
    )
    assert [spelled.phones[k] for k in next(iter(spelled.pronounce("Cuerno!")))] == list(
        "cuerno"
    ) and spelled.pronounce("123") is None
    assert (
        len(next(iter(spelled.pronounce("한글"))))
        == len(next(iter(spelled.pronounce("नमस्ते"))))
        == 6
    )
    phones = lexicon_from_transcripts(["s", "S", "pau", "a:", "@", "s"], "auto", ["pau"])
    assert (
        phones.phones[2:] == ("@", "S", "a:", "s")
        and phones.pronounce("A:") is None
        and phones.pronounce("pau") == {(): 1.0}
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            ";;; note\nread  R IY1 D # verb\nread(2)\tR EH1 D\nred R EH1 D\n",
            {"read": {("R", "IY1", "D"): 1, ("R", "EH1", "D"): 1}, "red": {("R", "EH1", "D"): 1}},
        ),
        ("a 1 AH\na 0.25 EY\n", {"a": {("AH",): 1, ("EY",): 0.25}}),
        ("a\t0.5\t0.1\t1.2\t1\tAH\nb B\n", {"a": {("AH",): 0.5}, "b": {("B",): 1}}),
        ("one 1 7 3\ntwo 0.5 2 9\n", {"one": {("1", "7", "3"): 1}, "two": {("2", "9"): 0.5}}),
        (
            "deux d 2\neux 2\noeuf 9 f\n",
            {"deux": {("d", "2"): 1}, "eux": {("2",): 1}, "oeuf": {("9", "f"): 1}},
        ),
        ("#hash HH\n(paren P\n", {"#hash": {("HH",): 1}, "(paren": {("P",): 1}}),
    ],
)
def test_lexicons(text, expected, tmp_path):
    assert read_lexicon(write(tmp_path, {"lexicon": text})) == expected


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("b", "no phones"),
        ("b 0.5", "no phones"),
        ("b 0.5 0.2 B", "2 numbers"),
        ("b 1.5 B", "probability"),
        ("<eps> B", "reserved"),
        ("#0 B", "reserved"),
    ],
)
def test_bad_lexicon_lines(line, message, tmp_path):
    with pytest.raises(HsmmasrError, match=f"lexicon, line 2: .*{message}"):
        read_lexicon(write(tmp_path, {"lexicon": f"a AH\n{line}\n"}))


ARPA_FORMS = {
    "gzip": gzip.compress(PRUNED.encode()),
    "quoted header": "\\data\\\nngram 1=nr\n\n\\1-grams:\np wd\n\\end\\\n" + PRUNED,
    "blank lines": PRUNED.replace("\n\n", "\n  \t\n").replace(" ", "\t"),
    "empty top order": PRUNED.replace("ngram 4=1", "ngram 4=1\nngram 5=0").replace(
        "\\end", "\\5-grams:\n\\end"
    ),
    "unknown word": PRUNED.replace(" x ", " <UNK> "),
    "upper case": PRUNED.upper(),
}


@pytest.mark.parametrize("form", ARPA_FORMS)
def test_arpa_forms_give_the_same_scores(form, tmp_path, caplog):
    clean = ngram_grammar(read_arpa(write(tmp_path, {"clean": PRUNED})), LEXICON, "clean")
    other = ngram_grammar(read_arpa(write(tmp_path, {"other": ARPA_FORMS[form]})), LEXICON, "other")
    assert [grammar_cost(other, each) for each in ("aad", "cdab", "")] == [
        grammar_cost(clean, each) for each in ("aad", "cdab", "")
    ]
    assert caplog.text.count("clean: left out 1 of 5 words") == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PRUNED[:-60], "cut off"),
        (PRUNED.replace("-0.7 b", "b -0.7"), "line 12: expected"),
        (PRUNED.replace("-0.7 b", "nan b"), "line 12"),
        (gzip.compress(PRUNED.encode())[:-20], "gzip"),
    ],
    ids=["short", "swapped", "nan", "gzip"],
)
def test_bad_arpa_files(text, message, tmp_path):
    with pytest.raises(HsmmasrError, match=message):
        read_arpa(write(tmp_path, {"lm": text}))


def test_the_short_form_of_a_textgrid(tmp_path):
    text = (
        'File type = "ooTextFile"\nObject class = "TextGrid"\n\n-0\n2\n<exists>\n2\n"TextTier"\n"beats"\n0\n2\n'
        '1\n0.5\n"x"\n'
    )
    text += '"IntervalTier"\n"words"\n0\n2\n2\n-0\n1e-05\n""\n1e-05\n2\n"say ""hi"" [1]\nto 3"\n'
    expected = {"words": [Segment("", 0, 1e-5), Segment('say "hi" [1]\nto 3', 1e-5, 2)]}
    assert read_textgrid(write(tmp_path, {"a": text.encode("utf-16")})) == expected
    assert read_textgrid(write(tmp_path, {"b": format_textgrid(expected, 2)})) == expected
    with pytest.raises(HsmmasrError, match="cut off"):
        read_textgrid(write(tmp_path, {"c": text[:-30]}))


def test_question_sets(tmp_path, small_corpus):
    path = write(tmp_path, {"q.hed": 'TR 0\nQS "L_Nasal" { m-*,n-* }\nQS R_Pause {"*+sil"}\n'})
    assert read_questions(path) == [("left", {"m", "n"}), ("right", {"sil"})]
    write(
        tmp_path,
        {
            "c.toml": '[tree]\nquestions = "q.hed"\n[training]\ntune = false\n[mixture]\ncomponents = 1\n'
        },
    )
    tree = hsmmasr.train(small_corpus, config=tmp_path / "c.toml").acoustic.streams[0].tree
    assert set(tree.members.sum(axis=1)) == {1, 2}


def test_scoring_reads_what_recognition_writes_as_json(tmp_path):
    write(
        tmp_path,
        {
            "hyp.jsonl": json.dumps({"id": "a", "text": "yes", "words": [{"text": "yes"}]}),
            "ref.tsv": "a\tyes\n",
        },
    )
    assert hsmmasr.score(tmp_path / "ref.tsv", tmp_path / "hyp.jsonl").correct == 1


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TEXT.encode() + b"\xe9", "line 3: has a byte that is not UTF-8"),
        (b"one stray zero\0\n", "is not a text file"),
    ],
)
def test_a_stray_byte_does_not_change_the_encoding(data, message, tmp_path):
    with pytest.raises(HsmmasrError, match=message):
        read_text(write(tmp_path, {"a.txt": data}))


def test_a_trn_line_whose_words_start_like_a_comment_is_kept(tmp_path):
    path = write(tmp_path, {"ref.trn": ";; a comment\n;; yes (a)\n"})
    assert hsmmasr.score(path, {"a": ";; yes"}, exact=True).correct == 2
