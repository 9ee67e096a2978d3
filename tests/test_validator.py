import hsmmasr


def test_faults_and_unknown_words_are_found(model, prompts, tmp_path):
    corpus = [
        hsmmasr.Utterance("good", prompts / "vm-newpassword.wav", "please zorblax"),
        hsmmasr.Utterance("gone", str(tmp_path / "gone.wav"), ["please"]),
    ]
    found = hsmmasr.validate(corpus, model=model)
    assert found.recordings == 2 and list(found.unknown) == ["zorblax"]
    assert len(found.faults) == 1 and "gone.wav" in found.faults[0]
