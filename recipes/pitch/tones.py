"""Recognize the tones of Mandarin syllables, with pitch streams and without.

The recordings are those of Debian's gcin-voice (see its copyright file).

    apt-get download gcin-voice && dpkg -x gcin-voice_*.deb gcin-voice
    python -m recipes.pitch.tones gcin-voice -o work

Both speakers are in every split. No test syllable occurs in training or dev, in any tone.
"""

from __future__ import annotations

import math
from pathlib import Path

import hsmmasr
from hsmmasr.formats.atomic import write_text
from recipes.experiment import Experiments, Row, System, Task, make_parser, publish, transcript_of

# Syllables are spelled in Zhuyin. A word is a syllable followed by the digit of its tone.
TONES = "1234"
INITIALS = set("ㄅㄆㄇㄈㄉㄊㄋㄌㄍㄎㄏㄐㄑㄒㄓㄔㄕㄖㄗㄘㄙ")
# A syllable that is spelled with just an initial has this vowel.
UNWRITTEN_VOWEL = "ㄭ"

# The syllables are dealt to the splits in sorted order, in this repeating pattern.
SPLIT_PATTERN = ("train", "train", "train", "dev", "train", "train", "test")

# The cepstral mean of a single syllable is mostly its vowel, so the speaker's is subtracted.
WITHOUT_PITCH = System("spectrum", settings={"features.normalization": "speaker"})
WITH_PITCH = WITHOUT_PITCH.changed("spectrum and pitch", {"features.pitch": True})


def phones_of(syllable: str, tone: str) -> list[str]:
    """Return a phone for each Zhuyin letter. All but an initial carry the tone."""
    if syllable in INITIALS:
        syllable += UNWRITTEN_VOWEL
    return [letter if letter in INITIALS else letter + tone for letter in syllable]


def single_word_arpa(words: list[str]) -> str:
    """Return an ARPA bigram model under which a sentence is any one of the words."""
    # ARPA writes log 0 as -99. With that as every backoff weight, only the bigrams are possible.
    unigrams = ["-99 </s>", "-99 <s> -99"]
    unigrams += [f"-99 {word} -99" for word in words]

    log_probability = -math.log10(len(words))
    bigrams = []
    for word in words:
        bigrams.append(f"{log_probability:.4f} <s> {word}")
        bigrams.append(f"0 {word} </s>")

    sections = [
        ["\\data\\", f"ngram 1={len(unigrams)}", f"ngram 2={len(bigrams)}"],
        ["\\1-grams:", *unigrams],
        ["\\2-grams:", *bigrams],
        ["\\end\\"],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections) + "\n"


def word_of_folder(name: str) -> str | None:
    """Return the word that a folder of gcin-voice holds, or None if it is to be left out.

    The name is the syllable, followed by nothing for tone 1, by 2, 3 or 4 for those tones, or by 1
    for the neutral tone. The neutral tone is left out, as is anything that is not Zhuyin.
    """
    if name.endswith("1"):
        return None

    word = name if name[-1].isdigit() else name + "1"
    is_zhuyin = all("ㄅ" <= letter <= "ㄩ" for letter in word[:-1])
    return word if is_zhuyin else None


def read_recordings(root: Path) -> list[hsmmasr.Utterance]:
    """Return an utterance for each recording. Its folder names the word, its file the speaker."""
    recordings = []
    for path in sorted(root.rglob("*.ogg")):
        word = word_of_folder(path.parent.name)
        if word is not None:
            speaker = path.stem
            recordings.append(
                hsmmasr.Utterance(id=f"{word}-{speaker}", path=path, words=(word,), speaker=speaker)
            )

    if not recordings:
        raise SystemExit(f"{root}: holds no recordings of gcin-voice")
    return recordings


def syllable_of(utterance: hsmmasr.Utterance) -> str:
    """Return an utterance's one word without its tone."""
    return transcript_of(utterance)[:-1]


def make_task(root: Path, output: Path) -> Task:
    """Split the recordings by syllable, and write a language model and a lexicon to `output`."""
    recordings = read_recordings(root)
    syllables = sorted({syllable_of(utterance) for utterance in recordings})

    # Every syllable is offered in all four tones, so that the vocabulary gives no tone away.
    pronunciations = {}
    for syllable in syllables:
        for tone in TONES:
            pronunciations[syllable + tone] = " ".join(phones_of(syllable, tone))

    lm = output / "tones.arpa"
    write_text(lm, single_word_arpa(list(pronunciations)))
    lexicon = output / "tones.lexicon"
    write_text(lexicon, "".join(f"{word} {phones}\n" for word, phones in pronunciations.items()))

    splits: dict[str, list[hsmmasr.Utterance]] = {"train": [], "dev": [], "test": []}
    for utterance in recordings:
        rank = syllables.index(syllable_of(utterance))
        split = SPLIT_PATTERN[rank % len(SPLIT_PATTERN)]
        splits[split].append(utterance)

    return Task(
        name="mandarin-tones",
        train=splits["train"],
        dev=splits["dev"],
        test=splits["test"],
        lm=lm,
        lexicon=lexicon,
    )


def tones_of(words: dict[str, str]) -> dict[str, str]:
    """Reduce each utterance's word to its tone. An empty hypothesis stays empty."""
    return {utterance_id: word[-1:] for utterance_id, word in words.items()}


def compare_tone_errors(experiments: Experiments) -> list[Row]:
    """Return a row for each system, with its tone errors and its gain over that without pitch."""
    reference_tones = tones_of(experiments.task.references)
    baseline_tones = tones_of(experiments.hypotheses(experiments.model(WITHOUT_PITCH)))

    rows = []
    for system in (WITHOUT_PITCH, WITH_PITCH):
        model = experiments.model(system)
        tones = tones_of(experiments.hypotheses(model))
        comparison = hsmmasr.compare(reference_tones, baseline_tones, tones)
        tone_columns = {
            "syllables": comparison.second.reference_length,
            "tone_errors": round(comparison.second.error_rate, 2),
            "fewer_tone_errors": round(comparison.relative_reduction, 1),
            "p": round(comparison.p_value, 4),
        }
        rows.append(experiments.summary_row(system.name, model) | tone_columns)
    return rows


def main() -> None:
    parser = make_parser(__doc__, seeds=True)
    parser.add_argument("corpus", type=Path, help="Debian's package gcin-voice, unpacked")
    arguments = parser.parse_args()
    task = make_task(arguments.corpus, arguments.output)

    rows = []
    for seed in arguments.seeds:
        experiments = Experiments(task.rerun(seed), arguments.output, arguments.jobs)
        rows += compare_tone_errors(experiments)
    publish(rows, arguments.output / "tones.csv")


if __name__ == "__main__":
    main()
