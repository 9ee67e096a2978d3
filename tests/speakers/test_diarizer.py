"""Diarization from audio to files, in voices that are the sample's at other speeds.

The shipped projection needs an encoder of 1 GB. So these tests estimate one over the smallest
encoder, by the shipped one's recipe.
"""

import json
from dataclasses import replace

import numpy as np
import pympi
import pytest
import soundfile

import hsmmasr
from hsmmasr import Diarization, Segment, Utterance
from hsmmasr.features.encoders.encoder import Encoder
from hsmmasr.features.encoders.hub import load_encoder
from hsmmasr.features.encoders.readout import Readout
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.formats.transcripts.textgrid import read_textgrid
from hsmmasr.inference.pieces import piece_spans
from hsmmasr.speakers.blocks import block_means
from hsmmasr.speakers.scan import Scanner
from hsmmasr.speakers.speaker_model import load_speaker_model, lower_layers_digest
from hsmmasr.types.audio import Audio
from recipes.conversation.speakers import estimate_projection
from tests.support.command_line import run, run_successfully
from tests.support.fixture_files import FIXTURES, PROMPT
from tests.support.sample_corpus import SAMPLE, SAMPLE_RATE

SPEEDS = {"Ann": 1.0, "Bob": 0.75}
LAYERS = (1, 2)


def spoken_at(speed, utterances):
    """Return the utterances end to end, played at a speed."""
    parts = [read_audio(part.path, part.start, part.end, SAMPLE_RATE) for part in utterances]
    samples = np.concatenate([part.samples for part in parts])
    return Audio(samples, round(speed * SAMPLE_RATE)).resampled(SAMPLE_RATE).samples


def write_conversation(path, names, utterances):
    """Write a turn of two utterances for each name, and return the true diarization."""
    parts = []
    turns = []
    for number, name in enumerate(names):
        parts.append(np.zeros(SAMPLE_RATE // 2, np.float32))
        start = sum(map(len, parts)) / SAMPLE_RATE
        parts.append(spoken_at(SPEEDS[name], utterances[2 * number : 2 * number + 2]))
        turns.append(Segment(name, start, sum(map(len, parts)) / SAMPLE_RATE))
    soundfile.write(path, np.concatenate(parts), SAMPLE_RATE)
    return Diarization(path.stem, tuple(turns))


@pytest.fixture(scope="module")
def scanner(whisper_tiny):
    encoder = load_encoder(whisper_tiny).truncated(max(LAYERS))
    utterances = hsmmasr.read_corpus(SAMPLE / "train")

    means = []
    for number, speed in enumerate(np.geomspace(0.7, 1.3, 7)):
        audio = Audio(spoken_at(speed, utterances[number::70]), SAMPLE_RATE).resampled(16000)
        means.append(block_means(np.vstack(list(encoder.windows(audio.samples, LAYERS)))))
    voices = np.repeat(np.arange(len(means)), list(map(len, means)))
    projection = estimate_projection({"means": np.vstack(means), "voice": voices})

    model = replace(
        load_speaker_model(),
        layers=LAYERS,
        encoder_digest=lower_layers_digest(encoder, max(LAYERS)),
        **{name: array[..., :-1] for name, array in projection.items()},
    )
    return Scanner(model, encoder)


@pytest.fixture
def tiny_diarizer(scanner, monkeypatch):
    """Make every diarizer use the smallest encoder."""
    monkeypatch.setattr("hsmmasr.diarizer.load_speaker_model", lambda: scanner.model)
    monkeypatch.setattr("hsmmasr.diarizer.load_large_encoder", lambda: scanner.encoder)


@pytest.fixture
def talk(tmp_path, monkeypatch):
    """Move to a folder with talk.wav and later.wav, and return the first one's true turns."""
    monkeypatch.chdir(tmp_path)
    utterances = hsmmasr.read_corpus(SAMPLE / "test")
    write_conversation(tmp_path / "later.wav", ["Bob", "Ann"], utterances[20:])
    return write_conversation(tmp_path / "talk.wav", ["Ann", "Bob"] * 3, utterances)


@pytest.mark.usefixtures("tiny_diarizer")
class TestWithTheSmallestEncoder:
    def test_the_command_prints_rttm_with_few_errors(self, talk, tmp_path):
        outcome = run_successfully("diarize", "talk.wav", "--num-speakers", 2)
        (tmp_path / "found.rttm").write_text(outcome.out)

        assert outcome.out.startswith("SPEAKER talk 1 ")
        assert outcome.out.split()[7] == "speaker-1"
        assert hsmmasr.score_diarization(talk, "found.rttm").error_rate < 10

    def test_samples_give_what_their_file_gives_whatever_the_jobs(self, talk):
        diarizer = hsmmasr.Diarizer(num_speakers=2)

        (from_file,) = diarizer.diarize_all("talk.wav", jobs=1)

        assert diarizer.diarize(*soundfile.read("talk.wav")).turns == from_file.turns

    def test_each_format_holds_the_same_turns(self, talk):
        found = hsmmasr.Diarizer(num_speakers=2).diarize("talk.wav")
        for name in ("out.eaf", "out.TextGrid", "out.rttm", "out.json"):
            hsmmasr.save_results(found, name, recordings="talk.wav")

        for name in ("out.eaf", "out.TextGrid", "out.rttm"):
            assert hsmmasr.score_diarization(found, name, collar=0).error_rate < 0.1
        elan = pympi.Elan.Eaf("out.eaf")
        assert list(elan.get_tier_names()) == ["speaker-1", "speaker-2"]
        assert {text for _, _, text in elan.get_annotation_data_for_tier("speaker-2")} == {""}
        with open("out.json") as file:
            assert [turn["speaker"] for turn in json.load(file)["turns"]] == [
                turn.text for turn in found.turns
            ]

    def test_renamed_tiers_name_the_voices_here_and_in_other_recordings(self, talk, tmp_path):
        first_turns = replace(talk, turns=talk.turns[:2])
        hsmmasr.save_results(first_turns, "named.eaf", recordings="talk.wav")

        options = ["--voices", "named.eaf", "--num-speakers", 2, "--format", "json"]
        outcome = run_successfully("diarize", "talk.wav", "later.wav", *options)

        speakers = [json.loads(line)["speakers"] for line in outcome.out.splitlines()]
        assert speakers == [["Ann", "Bob"], ["Bob", "Ann"]]

    def test_a_voice_that_was_not_named_gets_a_number(self, talk):
        turn = talk.turns[0]
        voices = [Utterance("ann", "talk.wav", speaker="Ann", start=turn.start, end=turn.end)]

        found = hsmmasr.Diarizer(num_speakers=2, voices=voices).diarize("later.wav")

        assert found.speakers == ["speaker-1", "Ann"]

    def test_silence_has_no_turns_and_a_broken_file_stops_no_other(self, talk, tmp_path):
        soundfile.write("silence.wav", np.zeros(3 * SAMPLE_RATE), SAMPLE_RATE)
        (tmp_path / "broken.wav").write_text("not audio")

        outcome = run("diarize", "broken.wav", "silence.wav", "--format", "textgrid", "-o", "out")

        assert outcome.status == 1
        assert "broken.wav" in outcome.err
        (tier,) = read_textgrid(tmp_path / "out" / "silence.TextGrid").values()
        assert not any(interval.text for interval in tier)

    def test_recognized_words_have_speakers_and_drafts_a_tier_for_each(self, talk, recognizer):
        diarizer = hsmmasr.Diarizer(num_speakers=2)

        result = recognizer.recognize("talk.wav", diarizer=diarizer)
        hsmmasr.save_results(result, "draft.eaf", recordings="talk.wav")
        hsmmasr.save_results(result, "draft.txt")

        words = tuple(replace(word, text=word.speaker) for word in result.words)
        errors = hsmmasr.score_diarization(talk, Diarization("talk", words))
        assert errors.confused < 0.05 * errors.speech
        assert errors.missed < 0.4 * errors.speech
        assert {"speaker-1 - utterances", "speaker-2 - words"} < set(
            pympi.Elan.Eaf("draft.eaf").get_tier_names()
        )
        with open("draft.txt") as file:
            assert file.readline().startswith("talk speaker-1: ")

    def test_a_model_over_the_same_encoder_encodes_the_audio_once(self, monkeypatch):
        model = hsmmasr.load_model(FIXTURES / "version2-encoder.model")
        encoder = model.front_end.encoder
        speaker_model = replace(
            load_speaker_model(),
            layers=(1,),
            encoder_digest=lower_layers_digest(encoder, 1),
            matrix=np.ones((encoder.width, 64), np.float32),
        )
        monkeypatch.setattr("hsmmasr.diarizer.load_speaker_model", lambda: speaker_model)
        recognizer = hsmmasr.Recognizer(model, FIXTURES / "version2-encoder.graph")
        plain = recognizer.recognize(PROMPT)

        calls = []
        windows = Encoder.windows
        monkeypatch.setattr(Encoder, "windows", lambda *given: calls.append(1) or windows(*given))
        result = recognizer.recognize(PROMPT, diarizer=hsmmasr.Diarizer())

        assert len(calls) == 1
        assert [(word.text, word.start) for word in result.words] == [
            (word.text, word.start) for word in plain.words
        ]


def test_features_from_a_scan_follow_those_of_the_whole_recording(scanner, talk):
    matrix = np.random.default_rng(0).normal(0, 0.05, (scanner.encoder.width, 8)).astype(np.float32)
    readout = Readout(layers=(2,), matrix=matrix, offset=np.zeros(8, np.float32))
    windows = []

    replace(scanner, readout=readout)(Utterance("talk", "talk.wav"), 1, windows.append)

    whole = readout.encode(scanner.encoder, read_audio(Utterance("talk", "talk.wav").path))
    scanned = np.vstack(windows)
    assert len(windows) > 1
    assert scanned.shape == whole.shape
    # The windows differ, and so do the frames' positions in them. A shift would show in the deltas.
    deltas = [np.diff(features.astype(float), axis=0).ravel() for features in (scanned, whole)]
    assert np.corrcoef(deltas)[0, 1] > 0.7


def test_pieces_cover_a_recording_and_end_in_its_pauses():
    speech = np.ones(6000)
    for pause in (300, 1200, 2900, 4500):
        speech[pause - 20 : pause + 20] = 0

    starts, ends = zip(*piece_spans(speech), strict=True)
    assert starts == (0, *ends[:-1])
    np.testing.assert_allclose(ends, [1200, 2900, 4500, 6000], atol=10)
    assert piece_spans(speech[:1500], changes=[6.1, 15.0]) == [(0, 300), (300, 1500)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("diarize talk.wav --num-speakers 0", "from 1 to 50"),
        ("diarize talk.wav --voices later.wav", "names no speakers"),
        ("diarize talk.wav --voices lost.eaf", "lost.eaf: no such file"),
        ("recognize talk.wav --diarize --nbest 2", "without --nbest"),
    ],
)
def test_wrong_options_are_explained(talk, arguments, message):
    outcome = run(*arguments.split())

    assert outcome.status == 2
    assert message in outcome.err


@pytest.mark.large
def test_the_shipped_model_finds_two_voices_by_itself(whisper_small, talk):
    found = hsmmasr.Diarizer().diarize("talk.wav")

    assert found.speakers == ["speaker-1", "speaker-2"]
    assert hsmmasr.score_diarization(talk, found).error_rate < 10
