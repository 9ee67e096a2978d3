import pytest

import hsmmasr
from tests.test_compatibility import FIXTURES


def test_faults_and_unknown_words_are_found(model, prompts, tmp_path):
    corpus = [
        hsmmasr.Utterance("good", prompts / "vm-newpassword.wav", "please zorblax"),
        hsmmasr.Utterance("gone", str(tmp_path / "gone.wav"), ["please"]),
    ]
    found = hsmmasr.validate(corpus, model=model)
    assert found.recordings == 2 and list(found.unknown) == ["zorblax"]
    assert len(found.faults) == 1 and "gone.wav" in found.faults[0]


@pytest.mark.parametrize(
    ("text", "lexicon", "unknown"),
    [
        ("HOST: please enter your 2nd zorblax [beep]", None, ["zorblax"]),
        ("please enter your new zorblax quuxle", "zorblax Z AO1 R B", ["quuxle"]),
        ("please enter password", "please P L IY Z\nenter EH N T ER", ["password"]),
        ("prosím zadejte své nové heslo 7", None, ["7"]),
    ],
)
def test_without_a_model_english_is_checked_for_aligning_and_the_rest_for_training(
    text, lexicon, unknown, tmp_path
):
    (tmp_path / "lexicon").write_text(lexicon or "")
    corpus = [hsmmasr.Utterance("u", FIXTURES / "prompt.flac", text)]
    assert (
        list(hsmmasr.validate(corpus, lexicon=lexicon and tmp_path / "lexicon", jobs=1).unknown)
        == unknown
    )
