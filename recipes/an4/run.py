"""Words of AN4 (Carnegie Mellon University), which is the repository cmusphinx/an4.

python -m recipes.an4.run path/to/an4 -o work
"""

from pathlib import Path

from recipes import corpora
from recipes.experiment import compare_presets, make_parser

if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--presets", nargs="+", default=["hmm", "default", "accurate"])
    arguments = parser.parse_args()
    compare_presets(corpora.an4(arguments.corpus), arguments)
