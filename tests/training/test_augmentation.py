import numpy as np
import pytest
import soundfile

import hsmmasr
from hsmmasr.cli.demo import SAMPLE
from hsmmasr.training.neural.augmentation import OnTheFlyAugmentation
from tests.conftest import run

PLAIN = {
    "training.tune": False,
    "training.small_minutes": 0,
    "model.alignment_components": 0,
    "duration.phones": False,
}


def test_augmented_training_holds_up_in_noise(small_corpus, prompts, unseen_errors, tmp_path):
    random = np.random.default_rng(0)
    for each in hsmmasr.read_corpus(prompts):
        samples = soundfile.read(each.path)[0]
        soundfile.write(
            tmp_path / each.path.name,
            samples / 2 + samples.std() / 12 * random.normal(size=len(samples)),
            8000,
        )
        (tmp_path / f"{each.id}.txt").write_text(" ".join(each.words))
    plain, augmented = (
        hsmmasr.train(
            small_corpus,
            lexicon=SAMPLE / "lexicon.txt",
            settings=PLAIN | {"augmentation.copies": copies},
        )
        for copies in (0, 2)
    )
    assert augmented.training["minutes"] == plain.training["minutes"]
    assert unseen_errors(augmented, tmp_path) < 0.85 * unseen_errors(plain, tmp_path)


def test_the_network_hears_other_speech_in_each_epoch_under_labels_that_fit(
    tiny_corpus, monkeypatch
):
    heard, alter = [], OnTheFlyAugmentation.__call__

    def recorded(self, shard, labels, random):
        features, own = alter(self, shard, labels, random)
        heard.append((shard.folder.name, features[:, 0].copy(), self.phones[own]))
        return features, own

    monkeypatch.setattr(OnTheFlyAugmentation, "__call__", recorded)
    settings = PLAIN | {
        "neural.epochs": 2,
        "neural.blocks": 1,
        "neural.width": 64,
        "augmentation.cuts": 0.5,
    }
    settings |= {"augmentation.noise": 0, "augmentation.network": 1, "training.sample_hours": 0.01}
    one, two = (
        hsmmasr.train(
            tiny_corpus, lexicon=SAMPLE / "lexicon.txt", augment=True, settings=settings, jobs=k
        )
        for k in (1, 2)
    )
    for ours, theirs in zip(one.neural.layers, two.neural.layers, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    first, second = [energy for name, energy, _ in heard if name == heard[0][0]][:2]
    assert len(first) != len(second)
    energy, phones = (np.concatenate([each[k] for each in heard]) for k in (1, 2))
    vowels = np.isin(phones, [k for k, name in enumerate(one.lexicon.phones) if name[0] in "AEIOU"])
    assert max(range(-8, 9), key=lambda lag: np.roll(energy, lag)[vowels].mean()) in (-1, 0, 1)


@pytest.mark.parametrize(
    ("name", "cause"), [("absent", "no such file"), ("noise.wav", "noise.wav")]
)
def test_a_bad_noise_is_told_of_before_training(name, cause, tiny_corpus, tmp_path):
    (tmp_path / "noise.wav").write_text("text")
    result = run("train", tiny_corpus, "-o", tmp_path / "model", "--noise", tmp_path / name)
    assert result.status == 2 and cause in result.err and "monophones" not in result.err
