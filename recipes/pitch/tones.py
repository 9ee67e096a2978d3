"""Tones of Mandarin syllables, with and without pitch streams, on Debian's gcin-voice (see its copyright file).

    apt-get download gcin-voice && dpkg -x gcin-voice_*.deb gcin-voice
    python -m recipes.pitch.tones gcin-voice -o work

Both speakers are in every split. No test syllable occurs in training or dev, in any tone.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import hsmmasr
from hsmmasr.formats.atomic import write_text
from recipes.experiment import Experiments, System, Task, make_parser, publish

INITIALS = set("ㄅㄆㄇㄈㄉㄊㄋㄌㄍㄎㄏㄐㄑㄒㄓㄔㄕㄖㄗㄘㄙ")
# The mean of a single syllable is mostly its vowel, so the speaker's is taken.
PLAIN = System("spectrum", settings={"features.normalization": "speaker"})
SYSTEMS = PLAIN, PLAIN.changed("spectrum and pitch", {"features.pitch": True})


def phones_of(syllable: str, tone: str) -> list[str]:
    """Each Zhuyin letter is a phone, and all but an initial carry the tone. A lone initial has an unwritten vowel."""
    letters = syllable + "ㄭ" * (syllable in INITIALS)
    return [letter if letter in INITIALS else letter + tone for letter in letters]


def single_word_arpa(words: list[str]) -> str:
    """Any one word, and nothing else."""
    share = -math.log10(len(words))
    unigrams = ["-99 </s>", "-99 <s> -99", *(f"-99 {word} -99" for word in words)]
    bigrams = [line for word in words for line in (f"{share:.4f} <s> {word}", f"0 {word} </s>")]
    head = f"\\data\\\nngram 1={len(unigrams)}\nngram 2={len(bigrams)}\n"
    return "\n".join([head, "\\1-grams:", *unigrams, "", "\\2-grams:", *bigrams, "", "\\end\\", ""])


def make_task(root: Path, output: Path) -> Task:
    """A folder's name is the syllable, then nothing for tone 1, `1` for the neutral tone (left out), or 2, 3 or 4."""
    recordings = []
    for path in sorted(root.rglob("*.ogg")):
        name = path.parent.name
        syllable, tone = (name[:-1], name[-1]) if name[-1].isdigit() else (name, "")
        if tone != "1" and all("ㄅ" <= letter <= "ㄩ" for letter in syllable):
            word = syllable + (tone or "1")
            recordings.append(hsmmasr.Utterance(f"{word}-{path.stem}", path, (word,), path.stem))
    if not recordings:
        raise SystemExit(f"{root}: holds no recordings of gcin-voice")
    syllables = sorted({each.id.split("-")[0][:-1] for each in recordings})
    # Every syllable is offered in all four tones, so that the vocabulary gives no tone away.
    words = [syllable + tone for syllable in syllables for tone in "1234"]
    write_text(output / "tones.arpa", single_word_arpa(words))
    write_text(
        output / "tones.lexicon",
        "".join(f"{word} {' '.join(phones_of(word[:-1], word[-1]))}\n" for word in words),
    )
    place = {syllable: index % 7 for index, syllable in enumerate(syllables)}
    train, dev, test = (
        [each for each in recordings if place[each.id.split("-")[0][:-1]] in own]
        for own in ((0, 1, 2, 4, 5), (3,), (6,))
    )
    return Task("mandarin-tones", train, dev, test, output / "tones.arpa", output / "tones.lexicon")


def tones(texts: dict[str, str]) -> dict[str, str]:
    return {name: text[-1:] for name, text in texts.items()}


def rows_of(experiments: Experiments) -> Iterator[dict[str, Any]]:
    baseline = tones(experiments.hypotheses(experiments.model(PLAIN)))
    for system in SYSTEMS:
        model = experiments.model(system)
        result = hsmmasr.compare(
            tones(experiments.task.references), baseline, tones(experiments.hypotheses(model))
        )
        figures = {
            "syllables": result.second.reference_length,
            "tone_errors": round(result.second.error_rate, 2),
        }
        figures |= {
            "fewer_tone_errors": round(result.relative_reduction, 1),
            "p": round(result.p_value, 4),
        }
        yield experiments.row(system.name, model) | figures


def main() -> None:
    parser = make_parser(__doc__, seeds=True)
    parser.add_argument("corpus", type=Path)
    arguments = parser.parse_args()
    task = make_task(arguments.corpus, arguments.output)
    reruns = (
        Experiments(task.rerun(seed), arguments.output, arguments.jobs) for seed in arguments.seeds
    )
    publish(
        [row for experiments in reruns for row in rows_of(experiments)],
        arguments.output / "tones.csv",
    )


if __name__ == "__main__":
    main()
