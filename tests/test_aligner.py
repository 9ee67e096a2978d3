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
from tests.conftest import run

FORMATS = [
    word for name in ("textgrid", "json", "ctm", "lab", "hts", "srt") for word in ("--format", name)
]


@pytest.fixture(scope="module")
def aligner(model):
    return hsmmasr.Aligner(model)


@pytest.fixture(scope="module")
def written(model_path, prompts, tmp_path_factory):
    folder = tmp_path_factory.mktemp("aligned")
    (folder / "text").write_text('"Please" enter — your NEW password, followed-by the <b> key!')
    assert (
        run(
            "align",
            prompts / "vm-newpassword.wav",
            folder / "text",
            "-m",
            model_path,
            "-o",
            folder,
            "--plot",
            *FORMATS,
        ).status
        == 0
    )
    return folder / "vm-newpassword"


def test_every_format_tells_the_same_story_in_the_users_spelling(written, spoken):
    record, seconds = json.loads(written.with_suffix(".json").read_text()), len(spoken[0]) / 8000
    words = ['"Please"', "enter", "your", "NEW", "password,", "followed-by", "the", "<b>", "key!"]
    assert [each["text"] for each in record["words"]] == words and record["words"][7][
        "mark"
    ] == "unknown"
    grid = textgrid.openTextgrid(str(written.with_suffix(".TextGrid")), includeEmptyIntervals=True)
    assert [each.label for each in grid.getTier("words").entries if each.label] == words
    for tier in grid.tiers:
        assert [0, *(each.end for each in tier.entries)] == [
            *(each.start for each in tier.entries),
            seconds,
        ]
    phones, states = (
        parse_timed_labels(written.with_suffix(suffix).read_text())
        for suffix in (".lab", ".states.lab")
    )
    assert [each.text for each in phones] == [each.label for each in grid.getTier("phones").entries]
    assert phones[-1].text == "sil" and [each.text for each in states if each.text != "sil"][
        :4
    ] == [
        "P[2]",
        "P[3]",
        "P[4]",
        "L[2]",
    ]
    starts = [
        float(line.split()[2]) for line in written.with_suffix(".ctm").read_text().splitlines()
    ]
    np.testing.assert_allclose(starts, [each["start"] for each in record["words"]], atol=1e-3)
    assert (
        "[b] key!" in written.with_suffix(".srt").read_text()
        and written.with_suffix(".png").stat().st_size > 10000
    )


@pytest.mark.skipif(not shutil.which("praat_nogui"), reason="needs Debian's praat")
def test_praat_opens_the_textgrid(written, tmp_path):
    script = f'Read from file: "{written}.TextGrid"\nn = Count intervals where: 1, "is equal to", """Please"""\nwriteInfo: n'
    (tmp_path / "open.praat").write_text(script)
    assert (
        subprocess.run(
            ["praat_nogui", "--run", tmp_path / "open.praat"], capture_output=True, text=True
        ).stdout.strip()
        == "1"
    )


@pytest.mark.skipif(not shutil.which("sctk"), reason="needs Debian's sctk")
def test_sclite_reads_the_ctm(model_path, prompts, spoken, tmp_path):
    run(
        "align", prompts / "vm-newpassword.wav", "-m", model_path, "-o", tmp_path, "--format", "ctm"
    )
    (tmp_path / "ref.stm").write_text(f"vm-newpassword 1 speaker 0 10 {spoken[1]}\n")
    command = "sctk sclite -r ref.stm stm -h vm-newpassword.ctm ctm -o pra stdout"
    assert (
        "(#C #S #D #I) 10 0 0 0"
        in subprocess.run(command.split(), cwd=tmp_path, capture_output=True, text=True).stdout
    )


def times(alignment, texts):
    return [(each.start, each.end) for each in alignment.words if each.text in texts]


def test_a_missing_or_extra_word_spoils_only_its_neighbourhood(aligner, spoken):
    samples, text = spoken
    clean, far = aligner.align(samples, text, 8000), ("please", "enter", "the", "pound", "key")
    password = clean.words[4]
    assert not clean.marked and clean.confidence > 0.5

    extra = aligner.align(samples, text.replace("password", "password conference"), 8000)
    lacking = aligner.align(samples, text.replace("password", ""), 8000)
    wrong = aligner.align(samples, text.replace("password", "mailbox"), 8000)
    assert [(each.text, each.mark) for each in extra.marked] == [("conference", "missing")]
    for alignment in (extra, lacking, wrong):
        np.testing.assert_allclose(times(alignment, far), times(clean, far), atol=0.02)
        assert alignment.marked and alignment.confidence < clean.confidence
        assert all(
            password.start - 0.3 < each.start <= each.end < password.end + 0.3
            for each in alignment.marked
        )


def test_a_long_recording_aligns_like_its_parts_despite_an_unspoken_sentence(aligner, prompts):
    corpus, offset, expected, pieces = hsmmasr.read_corpus(prompts), 0.0, [], []
    for utterance in corpus:
        samples = soundfile.read(utterance.path)[0]
        pieces.append(np.pad(samples, (0, -len(samples) % 80)))
        expected += [
            (offset + each.start, offset + each.end) for each in aligner.align(utterance).words
        ]
        offset += len(pieces[-1]) / 8000
    texts = [" ".join(each.words) for each in corpus]
    texts.insert(12, "ZERO SEVEN NINE SIX " * 5)
    found = aligner.align(np.concatenate(pieces), " ".join(texts), 8000).words
    gaps = np.abs(
        [(each.start, each.end) for each in found if each.text.islower()] - np.array(expected)
    ).max(axis=1)
    assert offset > 60 and np.mean(gaps < 0.05) > 0.95
    assert np.mean([each.mark == "missing" for each in found if each.text.isupper()]) > 0.9


def test_a_corpus_is_ranked_and_one_failure_costs_only_itself(model_path, prompts, tmp_path):
    corpus, output = tmp_path / "corpus", tmp_path / "out"
    shutil.copytree(prompts, corpus)
    (corpus / "vm-star-cancel.txt").write_text("thank you goodbye")
    soundfile.write(
        corpus / "=hasty.wav", soundfile.read(corpus / "vm-star-cancel.wav")[0][:2400], 8000
    )
    (corpus / "=hasty.txt").write_text("please " * 30)
    result = run("align", corpus, "-m", model_path, "-o", output)
    assert result.status == 1 and "needs 360 frames and the audio has 29" in result.err
    rows = list(csv.DictReader((output / "confidence.csv").read_text().splitlines()))
    assert [row["id"] for row in rows[:2]] == ["'=hasty", "vm-star-cancel"] and len(
        list(output.glob("*.TextGrid"))
    ) == 30


def test_a_transcript_is_never_overwritten(model_path, prompts, tmp_path):
    shutil.copy(prompts / "vm-star-cancel.wav", tmp_path)
    (tmp_path / "vm-star-cancel.lab").write_text("press star to cancel")
    assert run("align", tmp_path, "-m", model_path, "-o", tmp_path, "--format", "lab").status == 2
    assert (tmp_path / "vm-star-cancel.lab").read_text() == "press star to cancel"


def test_unknown_words_are_guessed_and_marked_until_they_are_added(model, spoken, tmp_path):
    text = spoken[1].replace("pound", "pounnd")
    assert [
        (each.text, each.mark)
        for each in hsmmasr.Aligner(model).align(spoken[0], text, 8000).marked
    ] == [("pounnd", "guessed")]
    (tmp_path / "more").write_text("pounnd P AW N D\n")
    assert not hsmmasr.Aligner(model, lexicon=tmp_path / "more").align(spoken[0], text, 8000).marked


def test_letter_to_sound_learns_context_silent_letters_and_double_phones():
    def say(word):
        return tuple(
            word.replace("ce", "se")
            .replace("ci", "si")
            .replace("c", "k")
            .replace("x", "ks")
            .replace("h", "")
            .upper()
        )

    random = np.random.default_rng(0)
    words = sorted(
        {
            "".join(random.choice(list(kind)) for kind in ("ctshm", "aeio") * 2 + ("xtm",))
            for _ in range(900)
        }
    )
    lexicon = Lexicon.from_entries(
        {word: {say(word): 1.0} for word in words if word not in words[::9]}, ()
    )
    guesses = predict_pronunciations(lexicon, [*words[::9], "42", "żółw"])
    assert {
        word: tuple(lexicon.phones[k] for k in next(iter(each))) for word, each in guesses.items()
    } == {word: say(word) for word in words[::9]}


def test_validate_lists_every_fault(model_path, prompts, tmp_path):
    samples = soundfile.read(prompts / "vm-star-cancel.wav")[0]
    clips = {
        "good": samples,
        "twin": samples,
        "loud": np.clip(samples * 30, -1, 1),
        "mute": samples * 0,
        "alone": samples,
    }
    for name, clip in clips.items():
        soundfile.write(tmp_path / f"{name}.wav", clip, 8000)
    for name in ("good", "twin", "loud", "mute", "broken", "orphan"):
        (tmp_path / f"{name}.txt").write_text("press starr to cancel 7")
    (tmp_path / "broken.wav").write_text("text")
    result = run(
        "validate", tmp_path, "-m", model_path, "--json", "--guesses", tmp_path / "guesses"
    )
    found = json.loads(result.out)
    assert result.status == 1 and "orphan.txt" in result.err
    assert [each.split(".wav")[0].rpartition("/")[2] for each in found["faults"]] == [
        "alone",
        "broken",
        "mute",
    ]
    assert "is clipped" in found["remarks"][0] and "same audio as good" in found["remarks"][1]
    assert list(found["unknown"]) == ["starr"] and (tmp_path / "guesses").read_text().startswith(
        "starr S T"
    )
    assert run("validate", prompts, "-m", model_path).status == 0
