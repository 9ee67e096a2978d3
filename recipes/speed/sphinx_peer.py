"""Debian's SphinxTrain and PocketSphinx on a corpus in Sphinx layout, with their default settings."""

from __future__ import annotations

import re
import shutil
from pathlib import Path

import soundfile

from recipes.speed.timing import Cost, measure

BINARIES = Path("/usr/lib/sphinxtrain")
TRAINING_STAGES = ("000", "20", "30", "40", "45", "50")
DECODER_FLAGS = {
    "LANGUAGEWEIGHT": ("-lw", "-fwdflatlw", "-bestpathlw"),
    "BEAMWIDTH": ("-beam", "-fwdflatbeam", "-pbeam", "-lpbeam", "-lponlybeam"),
    "WORDBEAM": ("-wbeam", "-fwdflatwbeam"),
    "WORDPENALTY": ("-wip",),
}


def _package_folder() -> Path:
    for folder in Path("/usr/lib").glob("*/sphinxtrain"):
        if (folder / "scripts").is_dir():
            return folder
    raise SystemExit("Install Debian's sphinxtrain, sphinxbase-utils and pocketsphinx.")


def copy_as_wav(corpus: Path, target: Path) -> None:
    """Sphinx reads no FLAC, so both sides of a benchmark get the same WAV copy."""
    shutil.copytree(corpus / "etc", target / "etc", copy_function=shutil.copyfile)
    (target / "etc").chmod(0o755)
    for path in (corpus / "wav").rglob("*.*"):
        copy = (target / path.relative_to(corpus)).with_suffix(".wav")
        copy.parent.mkdir(parents=True, exist_ok=True)
        samples, rate = soundfile.read(path, dtype="int16")
        soundfile.write(copy, samples, rate)


def configure(base: Path, name: str) -> None:
    """Do the work of `sphinxtrain setup`, whose Debian launcher looks in the wrong folder."""
    package = _package_folder()
    binaries = base / "bin"
    binaries.mkdir()
    for program in [
        *BINARIES.iterdir(),
        Path("/usr/bin/sphinx_fe"),
        Path("/usr/bin/pocketsphinx_batch"),
    ]:
        (binaries / program.name).symlink_to(program)
    config = (package / "etc/sphinx_train.cfg").read_text().replace(".lm.DMP", ".lm")
    fields = {
        "DB_NAME": name,
        "BASE_DIR": base,
        "SPHINXTRAIN_DIR": package,
        "SPHINXTRAIN_BIN_DIR": binaries,
    }
    for field, value in fields.items():
        config = config.replace(f"___{field}___", str(value))
    (base / "etc/sphinx_train.cfg").write_text(config)
    shutil.copyfile(package / "etc/feat.params", base / "etc/feat.params")


def _run_stage(base: Path, stage: str) -> Cost:
    script = next((_package_folder() / "scripts").glob(f"{stage}.*/slave*.pl"))
    return measure(["perl", script], folder=base, env={"PERL5LIB": "."})


def train(base: Path) -> float:
    """CPU seconds from audio to the final model."""
    return sum(_run_stage(base, stage).cpu_seconds for stage in TRAINING_STAGES)


def recognize(base: Path, name: str) -> tuple[float, str]:
    """CPU seconds from the test audio to words, and the words as `id words` lines."""
    etc, hypotheses = base / "etc", base / "hypotheses"
    model = base / "model_parameters" / f"{name}.cd_cont_200"
    # The beams and weights are those of SphinxTrain's decoding stage.
    config = (etc / "sphinx_train.cfg").read_text()
    options: dict[str, str | Path] = {
        "-hmm": model,
        "-lm": etc / f"{name}.lm",
        "-dict": etc / f"{name}.dic",
    }
    for key, flags in DECODER_FLAGS.items():
        value = re.findall(rf'^\$DEC_CFG_{key}\s*=\s*"([^"]+)"', config, re.MULTILINE)[0]
        options |= dict.fromkeys(flags, value)
    options |= {"-ctl": etc / f"{name}_test.fileids", "-hyp": hypotheses}
    options |= {"-adcin": "yes", "-adchdr": "44", "-cepdir": base / "wav", "-cepext": ".wav"}
    cost = measure(["pocketsphinx_batch", *(word for option in options.items() for word in option)])
    lines = re.findall(r"^(.*)\((?:\S*/)?(\S+) \S+\)$", hypotheses.read_text(), re.MULTILINE)
    return cost.cpu_seconds, "".join(f"{name} {words.strip()}\n" for words, name in lines)
