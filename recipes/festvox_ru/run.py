"""Phones of festvox-ru (Nickolay V. Shmyrev), a Debian package.

apt-get download festvox-ru && dpkg -x festvox-ru_*.deb festvox-ru
python -m recipes.festvox_ru.run festvox-ru -o work
"""

from pathlib import Path

from recipes import corpora
from recipes.experiment import compare_presets, make_parser

if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--lm", type=Path, help="a phone ARPA model (default: a trigram of the training split)")
    parser.add_argument("--presets", nargs="+", default=["hmm", "default", "accurate"])
    parser.add_argument("--minutes", type=int, help="train on so many of the 80, evenly spread")
    arguments = parser.parse_args()
    compare_presets(corpora.festvox_ru(arguments.corpus, arguments.lm, arguments.minutes), arguments)
