"""Debian's SphinxTrain and PocketSphinx, with their default settings.

They work in a base folder in Sphinx's layout: the audio is in `wav`, and `etc` has the lists, the
dictionary and the language model, whose file names begin with the corpus's name.
"""

from __future__ import annotations

import re
import shutil
from pathlib import Path

import soundfile

from recipes.speed.timing import measure

_TRAINING_PROGRAMS = Path("/usr/lib/sphinxtrain")
_OTHER_PROGRAMS = (Path("/usr/bin/sphinx_fe"), Path("/usr/bin/pocketsphinx_batch"))

# The numbers of SphinxTrain's script folders that lead from audio to a model: features, monophones,
# untied triphones, trees, their pruning, and tied triphones.
_TRAINING_STAGES = ("000", "20", "30", "40", "45", "50")

# The flags of PocketSphinx that each `$DEC_CFG_` variable of SphinxTrain's configuration sets.
_DECODER_FLAGS = {
    "LANGUAGEWEIGHT": ("-lw", "-fwdflatlw", "-bestpathlw"),
    "BEAMWIDTH": ("-beam", "-fwdflatbeam", "-pbeam", "-lpbeam", "-lponlybeam"),
    "WORDBEAM": ("-wbeam", "-fwdflatwbeam"),
    "WORDPENALTY": ("-wip",),
}
_WAV_HEADER_BYTES = 44

# A line of PocketSphinx's output is `WORDS (folder/id score)`.
_HYPOTHESIS_LINE = re.compile(r"^(.*)\((?:\S*/)?(\S+) \S+\)$", re.MULTILINE)


def copy_as_wav(corpus: Path, base: Path) -> None:
    """Copy a corpus with its audio as WAV files, since Sphinx reads no FLAC."""
    # The copy has to be writable even if the original is not.
    shutil.copytree(corpus / "etc", base / "etc", copy_function=shutil.copyfile)
    (base / "etc").chmod(0o755)

    for path in (corpus / "wav").rglob("*.*"):
        copy = (base / path.relative_to(corpus)).with_suffix(".wav")
        copy.parent.mkdir(parents=True, exist_ok=True)
        samples, rate = soundfile.read(path, dtype="int16")
        soundfile.write(copy, samples, rate)


def configure(base: Path, name: str) -> None:
    """Do the work of `sphinxtrain setup`, whose Debian launcher looks in the wrong folder."""
    package = _package_folder()

    # SphinxTrain expects all its programs in one folder.
    program_folder = base / "bin"
    program_folder.mkdir()
    for program in (*_TRAINING_PROGRAMS.iterdir(), *_OTHER_PROGRAMS):
        (program_folder / program.name).symlink_to(program)

    # Fill in the template of the configuration, and have it name the language model in ARPA form.
    config = (package / "etc/sphinx_train.cfg").read_text().replace(".lm.DMP", ".lm")
    placeholders = {
        "___DB_NAME___": name,
        "___BASE_DIR___": base,
        "___SPHINXTRAIN_DIR___": package,
        "___SPHINXTRAIN_BIN_DIR___": program_folder,
    }
    for placeholder, value in placeholders.items():
        config = config.replace(placeholder, str(value))

    (base / "etc/sphinx_train.cfg").write_text(config)
    shutil.copyfile(package / "etc/feat.params", base / "etc/feat.params")


def train(base: Path) -> float:
    """Train a model, and return the CPU seconds from the audio to the final model."""
    scripts = _package_folder() / "scripts"

    cpu_seconds = 0.0
    for stage in _TRAINING_STAGES:
        script = next(scripts.glob(f"{stage}.*/slave*.pl"))
        cpu_seconds += measure(["perl", script], folder=base, env={"PERL5LIB": "."}).cpu_seconds
    return cpu_seconds


def recognize(base: Path, name: str) -> tuple[float, str]:
    """Recognize the test audio, and return the CPU seconds and the lines of `id words`."""
    etc = base / "etc"
    hypothesis_file = base / "hypotheses"
    options: dict[str, str | Path] = {
        "-hmm": base / "model_parameters" / f"{name}.cd_cont_200",
        "-lm": etc / f"{name}.lm",
        "-dict": etc / f"{name}.dic",
        **_search_options(etc / "sphinx_train.cfg"),
        "-ctl": etc / f"{name}_test.fileids",
        "-hyp": hypothesis_file,
        # Read audio instead of features.
        "-adcin": "yes",
        "-adchdr": str(_WAV_HEADER_BYTES),
        "-cepdir": base / "wav",
        "-cepext": ".wav",
    }

    command: list[str | Path] = ["pocketsphinx_batch"]
    for flag, value in options.items():
        command += [flag, value]
    cost = measure(command)

    hypotheses = _HYPOTHESIS_LINE.findall(hypothesis_file.read_text())
    lines = [f"{utterance_id} {words.strip()}\n" for words, utterance_id in hypotheses]
    return cost.cpu_seconds, "".join(lines)


def _search_options(config_file: Path) -> dict[str, str]:
    """Return the beams and weights that SphinxTrain's own decoding stage would use, by flag."""
    config = config_file.read_text()

    options = {}
    for variable, flags in _DECODER_FLAGS.items():
        value = re.findall(rf'^\$DEC_CFG_{variable}\s*=\s*"([^"]+)"', config, re.MULTILINE)[0]
        for flag in flags:
            options[flag] = value
    return options


def _package_folder() -> Path:
    """Return the folder of SphinxTrain's scripts and templates, which varies by architecture."""
    for folder in Path("/usr/lib").glob("*/sphinxtrain"):
        if (folder / "scripts").is_dir():
            return folder
    raise SystemExit("Install Debian's sphinxtrain, sphinxbase-utils and pocketsphinx.")
