"""Three small corpora without a lexicon. Whisper has heard Czech, but neither of the others.

Quechua: Southern Quechua from the Siminchik corpus (Cardenas, Zevallos, Baquerizo and Camacho,
"Siminchik: a speech corpus for preservation of Southern Quechua"; CC BY-NC-ND 3.0).

    git clone https://github.com/Llamacha/IWSLT2023_Quechua_data

Tusom: elicited words of East Tusom, a tonal language, in IPA (Mortensen, Picone, Li and Siminyu,
"Tusom2021: a phonetically transcribed speech dataset from an endangered language for universal
phone recognition experiments"; MIT).

    git clone https://github.com/dmort27/tusom2021
    pip install pyyaml

Czech: the acted dialogue of the game Fish Fillets NG (by its authors; GPL).

    apt-get download fillets-ng-data fillets-ng-data-cs
    for package in fillets-ng-data*.deb; do dpkg -x $package fillets; done
"""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path

from hsmmasr import Utterance

# A corpus's utterances under "train", "dev" and "test".
Splits = dict[str, list[Utterance]]

# The game's scripts name a speaker by the font of the subtitles. These are the two fish.
MAIN_CZECH_VOICES = ("font_small", "font_big")
# One of its levels in this many is for test, and one for dev.
_SPLIT_PERIOD = 10

_LUA_STRING = r'"((?:[^"\\]|\\.)*)"'
# A line of dialogue is dialogId(name, voice, English text) and then dialogStr(Czech text).
_DIALOGUE_LINE = re.compile(
    rf"dialogId\({_LUA_STRING},\s*{_LUA_STRING},\s*{_LUA_STRING}\)\s*dialogStr\({_LUA_STRING}\)"
)
_WORD = re.compile(r"[^\W\d_]+")
# A text with digits, placeholders or escapes does not spell out what was spoken.
_NOT_SPELLED_OUT = re.compile(r"[\d%\\]")


def quechua(repository: Path) -> Splits:
    """Return the corpus's training split, and the new speakers of its validation split.

    Each new speaker's first clip is for test, and the rest are for dev.
    """
    folder = repository.resolve() / "que_spa_clean"
    splits: Splits = {"train": _read_quechua(folder, "train"), "dev": [], "test": []}

    training_speakers = {utterance.speaker for utterance in splits["train"]}
    test_speakers = set()
    for utterance in _read_quechua(folder, "valid"):
        if utterance.speaker not in training_speakers:
            splits["dev" if utterance.speaker in test_speakers else "test"].append(utterance)
            test_speakers.add(utterance.speaker)
    return splits


def _read_quechua(folder: Path, split: str) -> list[Utterance]:
    segments = _read_text(folder / split / "txt" / "segments").splitlines()
    texts = _read_text(folder / split / "txt" / f"{split}.que").splitlines()

    utterances = []
    for segment, text in zip(segments, texts, strict=True):
        name, speaker, *_ = segment.split()
        path = folder / split / name
        utterances.append(Utterance(path.stem, path, tuple(text.split()), speaker=speaker))
    return utterances


def tusom(repository: Path) -> Splits:
    """Return the corpus's own splits, with tones written as diacritics. They share no word."""
    import yaml  # Only this corpus needs PyYAML.

    folder = repository.resolve() / "data"

    splits: Splits = {}
    for split in ("train", "dev", "test"):
        entries = yaml.safe_load(_read_text(folder / f"{split}.yml"))
        splits[split] = [
            Utterance(Path(name).stem, folder / "wav" / name, tuple(entry["tone_dias"].split()))
            for name, entry in entries.items()
        ]
    return splits


def czech(root: Path) -> Splits:
    """Return the lines of the unpacked game's two main voices.

    Of its levels in order of name, every tenth is for test and the one after it for dev.
    """
    splits: Splits = {"train": [], "dev": [], "test": []}
    for number, script in enumerate(czech_scripts(root)):
        split = {0: "test", 1: "dev"}.get(number % _SPLIT_PERIOD, "train")
        lines = read_czech_level(script)
        splits[split] += [line for line in lines if line.speaker in MAIN_CZECH_VOICES]

    if not splits["train"]:
        raise SystemExit(
            f"{root}: lacks the scripts of fillets-ng-data or the sounds of fillets-ng-data-cs"
        )
    return splits


def czech_scripts(root: Path) -> list[Path]:
    """Return the script of each of the game's levels, in order of name."""
    return sorted(root.rglob("script/*/dialogs_cs.lua"), key=lambda path: path.parent.name)


def read_czech_level(script: Path) -> list[Utterance]:
    """Return the lines in a level's script that are recorded and spelled out."""
    level = script.parent.name
    sound_folder = script.parents[2].resolve() / "sound" / level / "cs"

    utterances = []
    for name, voice, _, text in _DIALOGUE_LINE.findall(_read_text(script)):
        path = sound_folder / f"{name}.ogg"
        words = tuple(_WORD.findall(text.lower()))
        if words and path.exists() and not _NOT_SPELLED_OUT.search(text):
            utterances.append(Utterance(f"{level}-{name}", path, words, speaker=voice))
    return utterances


def _read_text(path: Path) -> str:
    if not path.is_file():
        raise SystemExit(f"{path}: is missing; give the folder that the corpus was cloned into")
    return path.read_text(encoding="utf-8")


READERS: dict[str, Callable[[Path], Splits]] = {"quechua": quechua, "tusom": tusom, "czech": czech}
