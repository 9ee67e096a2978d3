"""Read English with a large vocabulary: five hours of LibriSpeech (Vassil Panayotov and others; CC BY 4.0).

Get `train-clean-5` of Mini LibriSpeech, OpenSLR resource 31, with a lexicon and an ARPA model such as those of
resource 11 or of PocketSphinx.

    python -m recipes.librispeech.run LibriSpeech/train-clean-5 --lexicon lexicon.txt --lm lm.arpa.gz -o work

The corpus may also be a folder that holds the corpora train, dev and test.
"""

import dataclasses
from pathlib import Path

from recipes import corpora
from recipes.experiment import compare_presets, make_parser

if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--lexicon", type=Path, required=True)
    parser.add_argument("--lm", type=Path, help="default: a trigram of the training split")
    parser.add_argument("--presets", nargs="+", default=["default", "accurate"])
    parser.add_argument("--every", type=int, default=1, metavar="N", help="keep each Nth training and dev utterance")
    arguments = parser.parse_args()
    task = corpora.librispeech(arguments.corpus, arguments.lm, arguments.lexicon)
    task = dataclasses.replace(task, train=task.train[:: arguments.every], dev=task.dev[:: arguments.every])
    compare_presets(task, arguments)
