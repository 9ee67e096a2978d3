"""Recordings of over two minutes, which are never in memory whole."""

import dataclasses

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr.features import windows
from hsmmasr.formats.audio import files
from hsmmasr.formats.corpora.recording import whole_recording
from hsmmasr.formats.rows_on_disk import RowsOnDisk
from hsmmasr.inference.long_reading import WindowedReader
from hsmmasr.inference.reading import FeatureReader
from tests.support.fixture_files import FIXTURES
from tests.support.sample_corpus import SAMPLE_RATE


@pytest.fixture(scope="module")
def talk(prompts, tmp_path_factory):
    """The test prompts twice over, as one recording with its words."""
    utterances = 2 * hsmmasr.read_corpus(prompts)
    samples = np.concatenate([soundfile.read(utterance.path)[0] for utterance in utterances])
    assert len(samples) > windows.LONG_SECONDS * SAMPLE_RATE

    path = tmp_path_factory.mktemp("long") / "talk.flac"
    soundfile.write(path, samples, SAMPLE_RATE)
    words = tuple(word for utterance in utterances for word in utterance.words)
    return dataclasses.replace(whole_recording(path), words=words)


@pytest.fixture(scope="module")
def in_pieces(recognizer, talk):
    return recognizer.recognize(talk.path)


@pytest.fixture
def seconds_read(monkeypatch):
    """The list of the lengths of all the audio that has been read."""
    lengths = []
    original = files._collect_in_memory

    def collect_and_note(*arguments):
        audio = original(*arguments)
        lengths.append(audio.seconds)
        return audio

    monkeypatch.setattr(files, "_collect_in_memory", collect_and_note)
    return lengths


def test_pieces_give_about_the_errors_and_times_of_one_search(recognizer, talk, in_pieces):
    whole = recognizer.recognize(talk.path, lattice=True)

    def error_rate(result):
        return hsmmasr.score({"talk": " ".join(talk.words)}, [result]).error_rate

    starts = {(word.text, round(word.start, 3)) for word in whole.words}
    same_words = [word for word in in_pieces.words if (word.text, round(word.start, 3)) in starts]
    assert error_rate(in_pieces) < error_rate(whole) + 2
    assert len(same_words) > 0.7 * len(whole.words)


def test_samples_in_memory_give_the_files_words(recognizer, talk, in_pieces):
    samples, rate = soundfile.read(talk.path)

    assert recognizer.recognize(samples, rate).words == in_pieces.words


def test_long_short_and_unreadable_recordings_keep_their_order(
    recognizer, talk, in_pieces, prompts, tmp_path, seconds_read
):
    broken = tmp_path / "broken.wav"
    broken.write_bytes(bytes(100_000))

    outcomes = list(recognizer.recognize_all([broken, talk.path, prompts / "transfer.wav"]))

    assert [outcome.id for outcome in outcomes] == ["broken", "talk", "transfer"]
    assert isinstance(outcomes[0], hsmmasr.Failure)
    assert outcomes[1] == in_pieces
    assert max(seconds_read) < 70


def test_a_keyword_is_found_at_its_time_in_the_whole_recording(
    recognizer, talk, in_pieces, seconds_read
):
    hits = recognizer.index([talk.path]).search(["password"])

    word_starts = [word.start for word in in_pieces.words if word.text == "password"]
    hit_starts = np.array([hit.start for hit in hits])
    assert max(word_starts) > 100
    assert all(np.abs(hit_starts - start).min() < 0.1 for start in word_starts)
    assert {hit.id for hit in hits} == {"talk"}
    assert max(seconds_read) < 70


def test_a_segment_with_its_end_in_milliseconds_is_still_refused(recognizer, talk):
    (outcome,) = recognizer.recognize_all([dataclasses.replace(talk, end=90_000.0)])

    assert "milliseconds" in outcome.message


def test_alignment_in_windows_equals_that_of_the_whole(model, talk, seconds_read):
    aligner = hsmmasr.Aligner(model)
    samples, rate = soundfile.read(talk.path)

    in_windows = aligner.align(talk)
    whole = aligner.align(samples, " ".join(talk.words), rate)

    assert max(seconds_read) < windows.LONG_SECONDS
    assert [phone.text for phone in in_windows.phones] == [phone.text for phone in whole.phones]
    shifts = [abs(a.end - b.end) for a, b in zip(in_windows.phones, whole.phones, strict=True)]
    assert np.quantile(shifts, 0.99) < 0.002


@pytest.mark.parametrize("name", ["version2", "version2-encoder"])
def test_features_in_windows_are_those_of_the_whole(name, talk):
    model = hsmmasr.load_model(FIXTURES / f"{name}.model")
    whole = FeatureReader(model, None).read_alone(talk).unadapted
    deferred = WindowedReader(model, None).read_alone(talk).unadapted

    in_blocks = np.vstack([deferred[first : first + 500] for first in range(0, len(deferred), 500)])

    def difference_at(lag, columns):
        return np.median(np.abs(np.roll(in_blocks, lag, axis=0) - whole)[:, columns], axis=0)

    encoder_columns = model.front_end.readout.columns if model.front_end.readout else 0
    assert in_blocks.shape == whole.shape
    assert difference_at(0, slice(encoder_columns, None)).max() < 0.01

    # An encoder's own windows fall elsewhere, so only the times of its frames can be checked.
    if encoder_columns:
        by_lag = [difference_at(lag, slice(encoder_columns)).sum() for lag in (-1, 0, 1)]
        assert np.argmin(by_lag) == 1


@pytest.mark.parametrize("rows", [slice(None), slice(2, 9), slice(8, 99), slice(5, 5)])
def test_rows_on_disk_are_read_as_from_an_array(rows):
    array = np.arange(30, dtype=np.float16).reshape(10, 3)
    on_disk = RowsOnDisk()
    for block in np.split(array, [4, 4]):
        on_disk.append(block)

    np.testing.assert_array_equal(on_disk[rows], array[rows], strict=True)
