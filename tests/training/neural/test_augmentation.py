"""Training on altered speech: fixed copies for the Gaussians, and fresh ones for the network."""

from typing import NamedTuple

import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr.training.neural.augmentation import OnTheFlyAugmentation
from tests.support.command_line import run
from tests.support.training_runs import SAMPLE_LEXICON, TINY_NETWORK, without_speaking_rate

BASE_SETTINGS = {
    "training.tune": False,
    "training.small_minutes": 0,
    "model.alignment_components": 0,
    "duration.phones": False,
}


def write_noisy_copy(corpus, folder):
    """Copy a corpus at half its level, with white noise about 16 dB below the speech."""
    random = np.random.default_rng(0)
    for utterance in hsmmasr.read_corpus(corpus):
        samples, rate = soundfile.read(utterance.path)
        noise = samples.std() / 12 * random.normal(size=len(samples))
        soundfile.write(folder / utterance.path.name, samples / 2 + noise, rate)
        (folder / f"{utterance.id}.txt").write_text(" ".join(utterance.words))
    return folder


def test_augmented_training_holds_up_in_noise(small_corpus, prompts, unseen_errors, tmp_path):
    """The speaking rate is not estimated, so that the errors show what augmentation gains.

    These untuned models delete many words, and a rate that is estimated from their hypotheses makes
    them delete more.
    """
    noisy_prompts = write_noisy_copy(prompts, tmp_path)

    def train_with(copies):
        settings = BASE_SETTINGS | {"augmentation.copies": copies}
        model = hsmmasr.train(small_corpus, lexicon=SAMPLE_LEXICON, settings=settings)
        return without_speaking_rate(model)

    plain = train_with(copies=0)
    augmented = train_with(copies=2)

    assert augmented.training["minutes"] == plain.training["minutes"]
    assert unseen_errors(augmented, noisy_prompts) < 0.85 * unseen_errors(plain, noisy_prompts)


class AugmentedShard(NamedTuple):
    """What the network was given of one shard in one epoch."""

    name: str
    energies: np.ndarray  # (frames,)
    phones: np.ndarray  # (frames,), the phone of each frame's label


class NetworkTrainings(NamedTuple):
    """One training on one thread and on two, with the shards that both augmented, in order."""

    serial: hsmmasr.Model
    parallel: hsmmasr.Model
    shards: list[AugmentedShard]


@pytest.fixture(scope="module")
def trainings(tiny_corpus):
    settings = {
        **BASE_SETTINGS,
        **TINY_NETWORK,
        "neural.epochs": 2,
        "augmentation.cuts": 0.5,
        "augmentation.noise": 0,
        "augmentation.network": 1,
        "training.sample_hours": 0.01,
    }
    shards = []
    augment = OnTheFlyAugmentation.__call__

    def augment_and_record(augmentation, shard, labels, random):
        features, new_labels = augment(augmentation, shard, labels, random)
        phones = augmentation.phones[new_labels]
        shards.append(AugmentedShard(shard.folder.name, features[:, 0].copy(), phones))
        return features, new_labels

    def train_on(jobs):
        return hsmmasr.train(
            tiny_corpus, lexicon=SAMPLE_LEXICON, augment=True, settings=settings, jobs=jobs
        )

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(OnTheFlyAugmentation, "__call__", augment_and_record)
        return NetworkTrainings(serial=train_on(jobs=1), parallel=train_on(jobs=2), shards=shards)


def test_the_augmented_network_does_not_depend_on_the_number_of_threads(trainings):
    layer_pairs = zip(trainings.serial.neural.layers, trainings.parallel.neural.layers, strict=True)

    for serial_layer, parallel_layer in layer_pairs:
        np.testing.assert_array_equal(serial_layer, parallel_layer)


def test_the_network_is_given_other_speech_in_each_epoch(trainings):
    name = trainings.shards[0].name
    frame_counts = [len(shard.energies) for shard in trainings.shards if shard.name == name]

    assert frame_counts[0] != frame_counts[1]


def test_labels_stay_in_step_with_the_augmented_speech(trainings):
    """Vowels are loud, so their labels must fit the energy best without a shift."""
    energies = np.concatenate([shard.energies for shard in trainings.shards])
    phones = np.concatenate([shard.phones for shard in trainings.shards])
    phone_names = trainings.serial.lexicon.phones
    vowels = [phone for phone, name in enumerate(phone_names) if name[0] in "AEIOU"]
    is_vowel = np.isin(phones, vowels)

    best_lag = max(range(-8, 9), key=lambda lag: np.roll(energies, lag)[is_vowel].mean())

    assert abs(best_lag) <= 1


@pytest.mark.parametrize(
    ("name", "message"), [("absent", "no such file"), ("noise.wav", "noise.wav")]
)
def test_a_bad_noise_file_is_reported_before_training(name, message, tiny_corpus, tmp_path):
    (tmp_path / "noise.wav").write_text("text")

    result = run("train", tiny_corpus, "-o", tmp_path / "model", "--noise", tmp_path / name)

    assert result.status == 2
    assert message in result.err
    assert "monophones" not in result.err
