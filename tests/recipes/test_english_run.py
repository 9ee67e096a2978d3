"""The recipe of the English model, from start to end, on tiny stand-ins for its sources."""

import logging
import sys

import numpy as np
import pytest

import hsmmasr
from hsmmasr.inference.rejection import DEFAULT_REJECTION_WEIGHTS
from recipes.english import finishing, run, talk
from recipes.english.sources import Sources
from tests.recipes.stand_in_sources import write_sources
from tests.support.sample_corpus import SAMPLE

# A tiny network learns from five minutes of speech only in large steps, and with few distortions.
QUICK_SETTINGS = {
    "neural.width": 64,
    "neural.blocks": 1,
    "neural.epochs": 10,
    "neural.learning_rate": 0.02,
    "neural.perturbation": 0,
    "augmentation.network": 0.2,
    "search.max_active": 1000,
}
# The dictionary lacks this word of the transcripts, so the recipe has to guess it.
GUESSED_WORD = "conference"
# The general language model lacks this filler, so only the meetings can supply its n-grams.
MEETING_SENTENCE = "Mm-hmm please try the key"
EVERY = 2


@pytest.fixture(scope="module")
def sources_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    write_sources(folder, MEETING_SENTENCE)
    return folder


@pytest.fixture(scope="module")
def dictionary(tmp_path_factory):
    """The sample's lexicon without `GUESSED_WORD`, and with the words that get reduced forms."""
    lines = (SAMPLE / "lexicon.txt").read_text().splitlines()
    lines = [line for line in lines if line.split()[0] != GUESSED_WORD]

    words = {line.split()[0] for line in lines}
    for word, forms in talk._REDUCED_FORMS.items():
        if word not in words:
            lines.append(f"{word} {forms[0]}")

    path = tmp_path_factory.mktemp("dictionary") / "dictionary.txt"
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.fixture(scope="module")
def work_folder(sources_folder, dictionary, tmp_path_factory):
    """The folder in which the recipe has run."""
    lm_path = tmp_path_factory.mktemp("lm") / "general.arpa"
    hsmmasr.build_lm(SAMPLE / "train", lm_path)

    folder = tmp_path_factory.mktemp("work")
    arguments = [sources_folder, "--dictionary", dictionary, "--lm", lm_path, "-o", folder]
    arguments += ["--every", EVERY, "--jobs", 1]

    # The recipe turns on the package's debug messages, which later tests must not inherit.
    logger = logging.getLogger("hsmmasr")
    level = logger.level
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", ["run", *map(str, arguments)])
        patch.setattr(run, "SETTINGS", run.SETTINGS | QUICK_SETTINGS)
        try:
            run.main()
        finally:
            logger.setLevel(level)
    return folder


@pytest.fixture(scope="module")
def english_model(work_folder):
    return hsmmasr.load_model(work_folder / "english.model")


def test_the_model_recognizes_new_sentences(english_model):
    corpus = hsmmasr.read_corpus(SAMPLE / "test")[::6]

    results = hsmmasr.Recognizer(english_model).recognize_all(corpus, jobs=1)

    assert hsmmasr.score(corpus, results).error_rate < 30


def test_the_model_aligns_a_new_sentence(english_model):
    utterance = hsmmasr.read_corpus(SAMPLE / "test")[0]

    (alignment,) = hsmmasr.Aligner(english_model, strict=True).align_all([utterance], jobs=1)

    assert tuple(word.text for word in alignment.words) == utterance.words


def test_a_guessed_word_serves_only_in_training(english_model, work_folder):
    assert f"\n{GUESSED_WORD} " in (work_folder / "dictionary.txt").read_text()
    assert GUESSED_WORD not in english_model.lexicon.words


def test_the_language_model_learns_from_the_meetings(english_model):
    language = english_model.language
    trigram = [language.vocabulary.index(word) for word in ("mm-hmm", "please", "try")]

    assert trigram in language.orders[2].words.tolist()


def test_a_language_model_in_capitals_is_refused(english_model, sources_folder, tmp_path):
    lm_path = tmp_path / "capitals.arpa"
    lm_path.write_text("\\data\\\nngram 1=3\n\\1-grams:\n-1 <s>\n-1 </s>\n-1 PLEASE\n\\end\\\n")

    with pytest.raises(SystemExit, match="has no word of the dictionary"):
        finishing.with_general_language(english_model, lm_path, Sources(sources_folder))


def test_the_lexicon_has_reduced_forms(english_model):
    lexicon = english_model.lexicon
    reduced_form = (lexicon.phones.index("EH"), lexicon.phones.index("M"))

    assert reduced_form in lexicon.words["um"]


def test_the_monophones_ignore_the_fine_cepstra(english_model):
    means = english_model.monophones.mixtures.means

    assert means[:, :13].any()
    assert not means[:, 13:20].any()


def test_the_network_is_rounded_to_half_precision(english_model):
    weights = np.concatenate([layer.ravel() for layer in english_model.neural.layers])

    np.testing.assert_array_equal(weights.astype(np.float16), weights)


def test_the_search_is_tuned_for_words_and_for_phones(english_model):
    assert english_model.training["tuned_error_rate"] < 50
    assert english_model.training["tuned_phone_error_rate"] < 60


def test_the_model_has_its_own_weights_of_rejection(english_model):
    assert english_model.calibration.keys() >= DEFAULT_REJECTION_WEIGHTS.keys()


def test_the_model_names_no_folder_of_noises(english_model):
    assert english_model.settings.augmentation.noises == ""


def test_every_thins_each_source_of_training_speech(sources_folder):
    whole = Sources(sources_folder).transcribed
    thinned = Sources(sources_folder, every=EVERY).transcribed

    for source, corpus in whole.items():
        assert len(thinned[source]) == pytest.approx(len(corpus) / EVERY, abs=1)
