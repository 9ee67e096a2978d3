"""A tiny stand-in for the English recipes' folder SOURCES, cut from the package's sample.

Each source has the layout of the real one, which `recipes.english.sources` describes.
"""

import numpy as np
import soundfile

import hsmmasr
from hsmmasr.formats.audio.files import read_audio, read_duration
from recipes.english.sources import TEST_NOISES, TRAINING_NOISES
from recipes.english.utterances import transcript_of
from tests.support.sample_corpus import SAMPLE, SAMPLE_RATE, write_folder

# Longer prompts would take most of the time.
_MAX_SECONDS = 4
# A noise must outlast every clip that is put into it.
_NOISE_SECONDS = 5


def write_sources(root, meeting_sentence):
    """Write each source that training reads. The meetings' words repeat `meeting_sentence`."""
    prompts = hsmmasr.read_corpus(SAMPLE / "train")
    prompts = [prompt for prompt in prompts if prompt.end - prompt.start < _MAX_SECONDS]

    def take(count):
        """Remove evenly spread prompts, so that no two sources share one."""
        taken = prompts[:: len(prompts) // count][:count]
        for prompt in taken:
            prompts.remove(prompt)
        return taken

    _write_librispeech_chapter(root / "librispeech-4", take(4))
    _write_common_voice_1(root / "common-voice-1", take(4))
    _write_common_voice_13(root / "common-voice-13", train=take(8), dev=take(2))
    _write_meetings(root / "meetings", take(2))
    for split in ("train", "test"):
        _write_speechocean(root / "speechocean762", split, take(4))
        _write_an4(root / "an4", split, take(6))

    write_folder(root / "librispeech-5h" / "dev", take(12))
    write_folder(root / "librispeech-5h" / "test", take(1))
    write_folder(root / "librispeech-5h" / "train", prompts)

    _write_meeting_words(root / "ami-words", meeting_sentence)
    _write_noises(root / "noise")


def _write_audio(path, prompt):
    audio = read_audio(prompt.path, prompt.start, prompt.end)
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, audio.samples, audio.rate)


def _write_lines(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def _write_librispeech_chapter(folder, prompts):
    lines = []
    for number, prompt in enumerate(prompts):
        _write_audio(folder / f"1-1-{number}.flac", prompt)
        lines.append(f"1-1-{number} {transcript_of(prompt).upper()}")
    _write_lines(folder / "1-1.trans.txt", lines)


def _write_common_voice_1(folder, prompts):
    rows = ["filename,text"]
    for prompt in prompts:
        _write_audio(folder / f"{prompt.id}.wav", prompt)
        rows.append(f"{prompt.id}.wav,{transcript_of(prompt)}")
    _write_lines(folder / "cv-valid-dev.csv", rows)


def _write_common_voice_13(folder, train, dev):
    """Write two speakers. The recipe holds out a speaker who has at most six clips."""
    rows = ["client_id\tpath\tsentence"]
    for speaker, prompts in {"train": train, "dev": dev}.items():
        for prompt in prompts:
            _write_audio(folder / "clips" / f"{prompt.id}.wav", prompt)
            rows.append(f"{speaker}\t{prompt.id}.wav\t{transcript_of(prompt).capitalize()}.")
    _write_lines(folder / "validated.tsv", rows)


def _write_speechocean(folder, split, prompts):
    tables = {"text": [], "wav.scp": [], "utt2spk": []}
    for prompt in prompts:
        _write_audio(folder / "WAVE" / f"{prompt.id}.wav", prompt)
        tables["text"].append(f"{prompt.id} {transcript_of(prompt).upper()}")
        tables["wav.scp"].append(f"{prompt.id} WAVE/{prompt.id}.wav")
        tables["utt2spk"].append(f"{prompt.id} {split}")

    for name, lines in tables.items():
        _write_lines(folder / split / name, lines)


def _write_an4(folder, split, prompts):
    """Give each prompt its own speaker, so that the recipe finds one to set apart for dev."""
    file_ids = []
    transcripts = []
    for number, prompt in enumerate(prompts):
        file_id = f"{split}{number}/{prompt.id}"
        _write_audio(folder / "wav" / f"{file_id}.wav", prompt)
        file_ids.append(file_id)
        transcripts.append(f"<s> {transcript_of(prompt).upper()} </s> ({prompt.id})")

    _write_lines(folder / "etc" / f"an4_{split}.fileids", file_ids)
    _write_lines(folder / "etc" / f"an4_{split}.transcription", transcripts)


def _write_meetings(folder, prompts):
    for number, prompt in enumerate(prompts):
        path = folder / f"EN{number}.flac"
        _write_audio(path, prompt)
        turn = f"{path.stem} 1 A 0 {read_duration(path)} {transcript_of(prompt)}"
        _write_lines(path.with_suffix(".stm"), [turn])


def _write_meeting_words(folder, sentence):
    elements = [
        f'<w starttime="{second}" endtime="{second + 1}">{word}</w>'
        for second, word in enumerate(3 * sentence.split())
    ]
    _write_lines(folder / "IS1000a.A.words.xml", ["<root>", *elements, "</root>"])


def _write_noises(folder):
    folder.mkdir()
    random = np.random.default_rng(0)
    for name in TRAINING_NOISES + TEST_NOISES:
        samples = random.normal(scale=0.1, size=_NOISE_SECONDS * SAMPLE_RATE)
        soundfile.write(folder / f"{name}.ogg", samples, SAMPLE_RATE)
