"""Forced alignment: its output formats, wrong transcripts, long recordings and unknown words."""

import csv
import json
import shutil
import subprocess

import numpy as np
import pytest
import soundfile
from praatio import textgrid

import hsmmasr
from hsmmasr.formats.transcripts.labels import parse_timed_labels
from hsmmasr.lexicon.g2p import predict_pronunciations
from hsmmasr.lexicon.lexicon import Lexicon
from tests.support.command_line import run

RATE = 8000
SAMPLES_PER_FRAME = 80

# The prompt vm-newpassword as a user might type it, and the words that every format should give.
TYPED_TEXT = '"Please" enter — your NEW password, followed-by the <b> key!'
TYPED_WORDS = ['"Please"', "enter", "your", "NEW", "password,", "followed-by", "the", "<b>", "key!"]


@pytest.fixture(scope="module")
def aligner(model):
    return hsmmasr.Aligner(model)


@pytest.fixture(scope="module")
def output_stem(model_path, prompts, tmp_path_factory):
    """Align `TYPED_TEXT` in every format, and return the outputs' path without a suffix."""
    folder = tmp_path_factory.mktemp("aligned")
    audio = prompts / "vm-newpassword.wav"
    transcript = folder / "text"
    transcript.write_text(TYPED_TEXT)
    formats = [f"--format={name}" for name in ("textgrid", "json", "ctm", "lab", "hts", "srt")]

    result = run("align", audio, transcript, "-m", model_path, "-o", folder, "--plot", *formats)
    assert result.status == 0, result.err

    return folder / "vm-newpassword"


@pytest.fixture(scope="module")
def json_words(output_stem):
    return json.loads(output_stem.with_suffix(".json").read_text())["words"]


@pytest.fixture(scope="module")
def grid(output_stem):
    path = output_stem.with_suffix(".TextGrid")
    return textgrid.openTextgrid(str(path), includeEmptyIntervals=True)


def test_the_json_keeps_the_users_spelling_and_marks_an_unknown_word(json_words):
    assert [word["text"] for word in json_words] == TYPED_WORDS
    assert json_words[TYPED_WORDS.index("<b>")]["mark"] == "unknown"


def test_the_textgrid_keeps_the_users_spelling(grid):
    intervals = grid.getTier("words").entries

    assert [interval.label for interval in intervals if interval.label] == TYPED_WORDS


def test_each_tier_of_the_textgrid_tiles_the_recording(grid, spoken):
    samples, _ = spoken

    for tier in grid.tiers:
        starts = [interval.start for interval in tier.entries]
        ends = [interval.end for interval in tier.entries]
        assert starts[0] == 0
        assert starts[1:] == ends[:-1]
        assert ends[-1] == len(samples) / RATE


def test_the_label_file_has_the_phones_of_the_textgrid(output_stem, grid):
    labels = parse_timed_labels(output_stem.with_suffix(".lab").read_text())

    phones = [label.text for label in labels]
    assert phones == [interval.label for interval in grid.getTier("phones").entries]
    assert phones[-1] == "sil"


def test_the_state_labels_count_from_two_as_in_hts(output_stem):
    labels = parse_timed_labels(output_stem.with_suffix(".states.lab").read_text())

    speech_states = [label.text for label in labels if label.text != "sil"]
    assert speech_states[:4] == ["P[2]", "P[3]", "P[4]", "L[2]"]


def test_the_ctm_has_the_times_of_the_json(output_stem, json_words):
    lines = output_stem.with_suffix(".ctm").read_text().splitlines()

    starts = [float(line.split()[2]) for line in lines]
    np.testing.assert_allclose(starts, [word["start"] for word in json_words], atol=1e-3)


def test_the_subtitles_keep_a_word_from_being_read_as_markup(output_stem):
    assert "[b] key!" in output_stem.with_suffix(".srt").read_text()


def test_the_plot_is_drawn(output_stem):
    assert output_stem.with_suffix(".png").stat().st_size > 10000


@pytest.mark.skipif(not shutil.which("praat_nogui"), reason="needs Debian's praat")
def test_praat_opens_the_textgrid(output_stem, tmp_path):
    script = tmp_path / "open.praat"
    script.write_text(
        f'Read from file: "{output_stem}.TextGrid"\n'
        'n = Count intervals where: 1, "is equal to", """Please"""\n'
        "writeInfo: n"
    )

    praat = subprocess.run(["praat_nogui", "--run", script], capture_output=True, text=True)

    assert praat.stdout.strip() == "1"


@pytest.mark.skipif(not shutil.which("sctk"), reason="needs Debian's sctk")
def test_sclite_reads_the_ctm(model_path, prompts, spoken, tmp_path):
    _, text = spoken
    (tmp_path / "ref.stm").write_text(f"vm-newpassword 1 speaker 0 10 {text}\n")
    audio = prompts / "vm-newpassword.wav"
    run("align", audio, "-m", model_path, "-o", tmp_path, "--format", "ctm")

    command = "sctk sclite -r ref.stm stm -h vm-newpassword.ctm ctm -o pra stdout"
    sclite = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, text=True)

    assert "(#C #S #D #I) 10 0 0 0" in sclite.stdout


def times_of(words):
    """Return the start and the end of each word, of shape (words, 2)."""
    return np.array([(word.start, word.end) for word in words])


def marks_of(alignment):
    return [(word.text, word.mark) for word in alignment.marked]


@pytest.fixture(scope="module")
def true_alignment(aligner, spoken):
    samples, text = spoken
    return aligner.align(samples, text, RATE)


def test_a_true_transcript_aligns_with_confidence(true_alignment):
    assert not true_alignment.marked
    assert true_alignment.confidence > 0.5


def test_a_word_that_was_not_spoken_is_marked_as_missing(aligner, spoken):
    samples, text = spoken

    alignment = aligner.align(samples, text.replace("password", "password conference"), RATE)

    assert marks_of(alignment) == [("conference", "missing")]


@pytest.mark.parametrize(
    "replacement", ["password conference", "", "mailbox"], ids=["extra", "lacking", "wrong"]
)
def test_a_mistake_in_the_transcript_spoils_only_its_neighbourhood(
    replacement, aligner, spoken, true_alignment
):
    def times_of_distant_words(alignment):
        distant = ("please", "enter", "the", "pound", "key")
        return times_of(word for word in alignment.words if word.text in distant)

    samples, text = spoken
    password = true_alignment.words[4]

    alignment = aligner.align(samples, text.replace("password", replacement), RATE)

    np.testing.assert_allclose(
        times_of_distant_words(alignment), times_of_distant_words(true_alignment), atol=0.02
    )
    assert alignment.confidence < true_alignment.confidence
    assert alignment.marked
    for word in alignment.marked:
        assert password.start - 0.3 < word.start <= word.end < password.end + 0.3


def test_a_long_recording_aligns_like_its_parts_despite_an_unspoken_sentence(aligner, prompts):
    corpus = hsmmasr.read_corpus(prompts)
    pieces = []
    times_in_parts = []
    seconds = 0.0
    for utterance in corpus:
        times_in_parts.append(seconds + times_of(aligner.align(utterance).words))

        # Padding to whole frames keeps the frames of the joined recording where they were.
        samples, _ = soundfile.read(utterance.path)
        piece = np.pad(samples, (0, -len(samples) % SAMPLES_PER_FRAME))
        pieces.append(piece)
        seconds += len(piece) / RATE
    assert seconds > 60

    # Only the unspoken words are in upper case.
    sentences = [" ".join(utterance.words) for utterance in corpus]
    sentences.insert(12, "ZERO SEVEN NINE SIX " * 5)

    words = aligner.align(np.concatenate(pieces), " ".join(sentences), RATE).words

    spoken_words = [word for word in words if word.text.islower()]
    time_errors = np.abs(times_of(spoken_words) - np.vstack(times_in_parts)).max(axis=1)
    assert np.mean(time_errors < 0.05) > 0.95

    unspoken_words = [word for word in words if word.text.isupper()]
    assert np.mean([word.mark == "missing" for word in unspoken_words]) > 0.9


def test_a_corpus_is_ranked_and_one_failure_costs_only_itself(model_path, prompts, tmp_path):
    # One prompt gets a wrong transcript, and a new recording is far too short for its own.
    corpus = shutil.copytree(prompts, tmp_path / "corpus")
    (corpus / "vm-star-cancel.txt").write_text("thank you goodbye")
    samples, _ = soundfile.read(corpus / "vm-star-cancel.wav")
    soundfile.write(corpus / "=hasty.wav", samples[:2400], RATE)
    (corpus / "=hasty.txt").write_text("please " * 30)
    output = tmp_path / "out"

    result = run("align", corpus, "-m", model_path, "-o", output)

    assert result.status == 1
    assert "needs 360 frames and the audio has 29" in result.err
    assert len(list(output.glob("*.TextGrid"))) == 30

    # The worst come first. An apostrophe keeps a spreadsheet from taking an id for a formula.
    rows = list(csv.DictReader((output / "confidence.csv").read_text().splitlines()))
    assert [row["id"] for row in rows[:2]] == ["'=hasty", "vm-star-cancel"]


def test_a_transcript_is_never_overwritten(model_path, prompts, tmp_path):
    shutil.copy(prompts / "vm-star-cancel.wav", tmp_path)
    transcript = tmp_path / "vm-star-cancel.lab"
    transcript.write_text("press star to cancel")

    result = run("align", tmp_path, "-m", model_path, "-o", tmp_path, "--format", "lab")

    assert result.status == 2
    assert transcript.read_text() == "press star to cancel"


def test_an_unknown_word_is_guessed_and_marked(aligner, spoken):
    samples, text = spoken

    alignment = aligner.align(samples, text.replace("pound", "pounnd"), RATE)

    assert marks_of(alignment) == [("pounnd", "guessed")]


def test_a_word_from_an_added_lexicon_is_not_marked(model, spoken, tmp_path):
    samples, text = spoken
    lexicon = tmp_path / "more"
    lexicon.write_text("pounnd P AW N D\n")
    aligner = hsmmasr.Aligner(model, lexicon=lexicon)

    alignment = aligner.align(samples, text.replace("pound", "pounnd"), RATE)

    assert not alignment.marked


def toy_pronunciation(word):
    """Pronounce a word of a toy language: c depends on its context, x is K S, and h is silent."""
    for letters, sounds in [("ce", "se"), ("ci", "si"), ("c", "k"), ("x", "ks"), ("h", "")]:
        word = word.replace(letters, sounds)
    return tuple(word.upper())


def random_toy_word(random):
    letters_by_position = ["ctshm", "aeio", "ctshm", "aeio", "xtm"]
    return "".join(random.choice(list(letters)) for letters in letters_by_position)


def test_letter_to_sound_learns_context_silent_letters_and_double_phones():
    random = np.random.default_rng(0)
    words = sorted({random_toy_word(random) for _ in range(900)})
    held_out = words[::9]
    entries = {word: {toy_pronunciation(word): 1.0} for word in words if word not in held_out}
    lexicon = Lexicon.from_entries(entries, ())

    # The last two words are not in the language's letters, and should get no guess.
    guesses = predict_pronunciations(lexicon, [*held_out, "42", "żółw"])

    first_guesses = {}
    for word, pronunciations in guesses.items():
        phone_ids = next(iter(pronunciations))
        first_guesses[word] = tuple(lexicon.phones[phone_id] for phone_id in phone_ids)
    assert first_guesses == {word: toy_pronunciation(word) for word in held_out}
