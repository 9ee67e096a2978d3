"""Starting training from time labels, which segmental k-means divides into states."""

import itertools

import numpy as np
import pytest

import hsmmasr
from hsmmasr.formats.results.document import Document, Passage
from hsmmasr.formats.results.forms import FORM_SUFFIXES
from hsmmasr.formats.results.writers import format_document
from hsmmasr.training.segmental_kmeans import move_cuts
from tests.support.training_runs import SAMPLE_LEXICON


def test_the_cuts_between_states_are_the_best_of_all():
    scores = np.random.default_rng(11).normal(size=(20, 6)).astype(np.float32)
    # Each row is a segment of three states. The second has only one frame for each.
    cuts = np.array([[2, 3, 4, 12], [12, 13, 14, 15]])
    first_senones = np.array([3, 0])
    scratch = np.empty((10, 3))

    move_cuts(scores, first_senones, cuts, scratch)

    def first_segment_score(inner_cuts):
        a, b = inner_cuts
        return scores[2:a, 3].sum() + scores[a:b, 4].sum() + scores[b:12, 5].sum()

    best_cuts = max(itertools.combinations(range(3, 12), 2), key=first_segment_score)
    assert cuts[0].tolist() == [2, *best_cuts, 12]
    assert cuts[1].tolist() == [12, 13, 14, 15]


def first_objective(corpus, labels):
    """Return the objective of the first pass of a training that starts from a folder of labels."""
    settings = {
        "training.tune": False,
        "training.monophone_passes": 1,
        "training.labels": labels,
        "mixture.components": 1,
    }
    model = hsmmasr.train(corpus, lexicon=SAMPLE_LEXICON, settings=settings)
    return model.training["passes"][0]["objective"]


@pytest.fixture(scope="module")
def flat_start_objective(small_corpus):
    return first_objective(small_corpus, labels="")


@pytest.fixture(scope="module")
def alignments(model, small_corpus):
    return list(hsmmasr.Aligner(model, strict=True).align_all(small_corpus))


@pytest.mark.parametrize("form", ["lab", "textgrid"])
def test_time_labels_give_a_better_start(
    form, alignments, flat_start_objective, small_corpus, tmp_path
):
    for alignment in alignments:
        passage = Passage(alignment, start=0, end=alignment.seconds, written="")
        document = Document(
            id=alignment.id, audio=tmp_path, seconds=alignment.seconds, passages=(passage,)
        )
        path = tmp_path / f"{alignment.id}{FORM_SUFFIXES[form]}"
        path.write_text(format_document(document, form, tmp_path)[""])

    assert first_objective(small_corpus, labels=tmp_path) > flat_start_objective + 5


def test_labels_that_lie_outside_their_recordings_are_refused(alignments, small_corpus, tmp_path):
    for alignment in alignments:
        (tmp_path / f"{alignment.id}.lab").write_text("9000000000 9100000000 <sil>\n")

    with pytest.raises(hsmmasr.HsmmasrError, match="holds no label that covers"):
        first_objective(small_corpus, labels=tmp_path)
