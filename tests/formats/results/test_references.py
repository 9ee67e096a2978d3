"""Reading references and hypotheses for scoring."""

import json

import hsmmasr
from tests.support.input_files import write_files


def test_scoring_reads_the_json_that_recognition_writes(tmp_path):
    result = {"id": "a", "text": "yes", "words": [{"text": "yes"}]}
    hypotheses = write_files(tmp_path, {"hyp.jsonl": json.dumps(result)})
    reference = write_files(tmp_path, {"ref.tsv": "a\tyes\n"})

    assert hsmmasr.score(reference, hypotheses).correct == 1


def test_a_trn_line_whose_words_start_like_a_comment_is_kept(tmp_path):
    reference = write_files(tmp_path, {"ref.trn": ";; a comment\n;; yes (a)\n"})

    score = hsmmasr.score(reference, {"a": ";; yes"}, exact=True)

    assert score.correct == 2
