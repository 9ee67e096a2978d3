"""Measure the CPU time of long work with one job, beside an earlier release.

    python -m recipes.speed.release SOURCES fillets --release FOLDER -o work [--only WORK...]

FOLDER is a checkout of that release. The English model recognizes the meetings and the dev split of
the audiobooks, each joined into one recording; `recipes.english.sources` says what SOURCES holds.
The `default` preset trains without a lexicon on the hour of Czech of `recipes.languages.corpora`.
"""

from __future__ import annotations

from pathlib import Path

from recipes.english.sources import Sources
from recipes.experiment import Experiments, Task, make_parser, publish
from recipes.languages import corpora
from recipes.speed.long import WARM_UP_MINUTES, write_joined
from recipes.speed.timing import Command, add_release, measure_beside_release

_WORK = ("meetings", "audiobooks", "czech")
_RECORDING_MINUTES = 10


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path, help="the folder of English corpora")
    parser.add_argument("czech", type=Path, help="the unpacked game")
    add_release(parser)
    parser.add_argument("--only", nargs="+", choices=_WORK, default=_WORK, help="what to measure")
    parser.add_argument("--runs", type=int, default=1, help="how often to repeat each")
    arguments = parser.parse_args()

    folder = arguments.output.absolute()
    sources = Sources(arguments.sources)
    speech = {"meetings": sources.meetings, "audiobooks": sources.held_out("dev")["audiobooks"]}
    cache = folder / "release-cache"

    for work in arguments.only:
        command: Command
        if work == "czech":
            splits = corpora.czech(arguments.czech)
            task = Task("czech", splits["train"], None, splits["test"], lm=None)
            command = ["train", Experiments(task, folder, 1).manifest("train"), "-o", "czech.model"]
            warm_up: Command = ["demo"]
        else:
            command = ["recognize", write_joined(speech[work], _RECORDING_MINUTES, folder / work)]
            warm_up = ["recognize", write_joined(speech[work], WARM_UP_MINUTES, folder / work)]

        measure_beside_release(warm_up, arguments.release, cache)
        rows = [
            {
                "work": work,
                **measure_beside_release([*command, "--jobs=1"], arguments.release, cache),
            }
            for _ in range(arguments.runs)
        ]
        publish(rows, folder / "release.csv", keys=["work"])


if __name__ == "__main__":
    main()
