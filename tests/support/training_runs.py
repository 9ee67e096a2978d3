"""Settings for short trainings, and ways to stop a training and to compare what it gives."""

import dataclasses
import zipfile

import hsmmasr
from hsmmasr.cli.demo import SAMPLE
from hsmmasr.training import checkpoints
from hsmmasr.training.estep.corpus_pass import EStep
from hsmmasr.training.run import TrainingRun
from tests.support.synthetic import ONE_WORD, model_around

SAMPLE_LEXICON = SAMPLE / "lexicon.txt"

# The exit status of a command that was stopped by Ctrl-C.
INTERRUPTED = 130

# One tree, single Gaussians and no tuning, for tests to which the model's quality does not matter.
MINIMAL_TRAINING = {
    "training.small_minutes": 0,
    "training.tune": False,
    "training.mixture_passes": 1,
    "training.final_passes": 1,
    "mixture.components": 1,
    "model.alignment_components": 0,
}

TINY_NETWORK = {"neural.blocks": 1, "neural.width": 64}

# EM is sure to raise its objective only without pruning and smoothing. The number of states is that
# of `random_model`.
PURE_EM = {
    "training.beam": "inf",
    "mixture.smoothing": 0,
    "duration.smoothing": 0,
    "model.states": 2,
}


def synthetic_run(data, acoustic, settings):
    """Return a training run, on one thread, over a sampled corpus with a model's phones."""
    lexicon = model_around(acoustic, ONE_WORD).lexicon
    return TrainingRun(EStep(data, settings, jobs=1), lexicon)


def interrupt_at(monkeypatch, steps):
    """Raise Ctrl-C just before the checkpoints of these steps are saved, once for each step.

    Steps count from 1, and keep their numbers when the run is resumed.
    """
    pending = set(steps)
    step_numbers = {}
    save_checkpoint = checkpoints.save_checkpoint

    def save_or_interrupt(path, done, value):
        step = step_numbers.setdefault((path.name, done), len(step_numbers) + 1)
        if step in pending:
            pending.remove(step)
            raise KeyboardInterrupt
        save_checkpoint(path, done, value)

    monkeypatch.setattr(checkpoints, "save_checkpoint", save_or_interrupt)


def without_speaking_rate(model):
    """Return the model set to recognize without estimating the speaking rate."""
    settings = model.settings.updated({"duration.speaking_rate": False})
    return dataclasses.replace(model, settings=settings)


def saved_bytes(model, path):
    """Save the model, and return the contents of its file."""
    hsmmasr.save_model(model, path)
    return path.read_bytes()


def assert_same_arrays(first, second, folder):
    """Check that two models' files hold the same arrays. Their headers may differ."""
    first_arrays = _saved_arrays(first, folder / "first")
    second_arrays = _saved_arrays(second, folder / "second")

    assert first_arrays, "the model's file holds no arrays"
    assert first_arrays.keys() == second_arrays.keys(), "the models have different parts"
    for name, contents in first_arrays.items():
        assert contents == second_arrays[name], f"the models differ in {name}"


def _saved_arrays(model, path):
    hsmmasr.save_model(model, path)
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist() if name != "header.json"}
