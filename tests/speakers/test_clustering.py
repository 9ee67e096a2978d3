"""Clustering finds the speakers of vectors that are drawn from the shipped model."""

import numpy as np
import pytest

from hsmmasr.speakers.clustering import UNKNOWN, SpeechBlocks, cluster_speakers
from hsmmasr.speakers.speaker_model import load_speaker_model

TURN_BLOCKS = 12


def drawn_conversation(speakers, turns=24):
    """Return blocks in which the speakers take turns, and each block's speaker."""
    random = np.random.default_rng(speakers)
    variances = load_speaker_model().voice_variances
    voices = random.normal(0, np.sqrt(variances), (speakers, len(variances)))
    truth = (np.arange(turns) % speakers).repeat(TURN_BLOCKS)

    vectors = voices[truth] + random.normal(0, 0.5, (len(truth), len(variances)))
    blocks = SpeechBlocks(
        vectors=vectors.astype(np.float32),
        precedes_pause=np.arange(1, len(truth) + 1) % TURN_BLOCKS == 0,
        known=np.full(len(truth), UNKNOWN),
    )
    return blocks, truth


@pytest.mark.parametrize("speakers", [1, 2, 5])
def test_the_number_of_speakers_and_their_turns_are_found(speakers):
    blocks, truth = drawn_conversation(speakers)

    labels = cluster_speakers(load_speaker_model(), blocks, count=None)

    assert len(set(labels)) == len(set(zip(labels, truth, strict=True))) == speakers


def test_a_given_number_is_kept_to():
    blocks, _ = drawn_conversation(5)

    assert len(set(cluster_speakers(load_speaker_model(), blocks, count=3))) == 3


def test_known_speakers_keep_their_numbers_in_the_rest_of_the_recording():
    blocks, truth = drawn_conversation(3)
    blocks.known[:TURN_BLOCKS] = 1
    blocks.known[TURN_BLOCKS : 2 * TURN_BLOCKS] = 0

    labels = cluster_speakers(load_speaker_model(), blocks, count=None)

    assert labels.tolist() == np.array([1, 0, 2])[truth].tolist()


@pytest.mark.parametrize("count", [None, 4])
@pytest.mark.parametrize("length", [1, 2, 7])
def test_a_moment_of_speech_has_one_speaker(length, count):
    blocks, _ = drawn_conversation(1)
    moment = SpeechBlocks(*(array[:length] for array in vars(blocks).values()))

    labels = cluster_speakers(load_speaker_model(), moment, count)

    assert len(labels) == length
    assert len(set(labels)) <= (count or 1)
