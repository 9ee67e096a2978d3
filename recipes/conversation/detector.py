"""Train the detector of speech that ships in the package.

    apt-get install fluidsynth fluid-soundfont-gm sox
    pip install mido torch
    python -m recipes.conversation.detector SOURCES -o work
    cp work/speech-detector.npz hsmmasr/weights/

`recipes.english.sources` says what the folder SOURCES holds. The scenes are kept in the work
folder, and made only once.
"""

from __future__ import annotations

import subprocess
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from hsmmasr.features import speech_detector
from hsmmasr.features.speech_detector import DILATIONS, INPUTS, NETWORK_MARGIN, RATE
from hsmmasr.formats.archive import write_archive
from hsmmasr.formats.audio.files import read_audio
from recipes.conversation import music, voices
from recipes.conversation.scenes import SCENE_FRAMES, LabelledSpeech, SceneMaker
from recipes.english.material import copy_training_noises
from recipes.english.sources import Sources
from recipes.experiment import make_parser

_UTTERANCES_PER_VOICE = 4
# In a noisier recording, levels would not tell where the speech is.
_MIN_LEVEL_RANGE_DB = 30
# One recording in this many is also drawled, for the long vowels of word lists and hesitations.
_DRAWLING_STRIDE = 4
_DRAWLING_TEMPO = 0.4
_MUSIC_SECONDS = 2 * 3600
# So many scenes last 27 hours in all.
_SCENES = 8000

_WIDTH = 48
_EPOCHS = 8
_BATCH_SCENES = 16
_LEARNING_RATE = 4e-3
# The weights of the losses for speech and for music.
_LOSS_WEIGHTS = torch.tensor([1.0, 0.3])


class Detector(nn.Module):
    """The network of `speech_detector.apply_network`, for batches of (scenes, frames, INPUTS)."""

    def __init__(self) -> None:
        super().__init__()
        widths = [INPUTS] + [_WIDTH] * (len(DILATIONS) - 1)
        self.layers = nn.ModuleList(nn.Linear(3 * width, _WIDTH) for width in widths)
        self.output = nn.Linear(_WIDTH, 2)

    def forward(self, values: Tensor) -> Tensor:
        for number, (layer, dilation) in enumerate(zip(self.layers, DILATIONS, strict=True)):
            centre = values[:, dilation:-dilation]
            before = values[:, : -2 * dilation]
            after = values[:, 2 * dilation :]
            hidden = layer(torch.cat([before, centre, after], -1)).relu()
            # The first layer changes the width, so it has no residual connection.
            values = centre + hidden if number > 0 else hidden
        return self.output(values)

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the weights as `speech_detector.apply_network` takes them."""
        tensors = {"output.weight": self.output.weight.T, "output.bias": self.output.bias}
        for number, layer in enumerate(self.layers):
            tensors |= {f"{number}.weight": layer.weight.T, f"{number}.bias": layer.bias}
        return {name: tensor.detach().numpy().copy() for name, tensor in tensors.items()}


def read_clean_speech(sources: Sources) -> list[LabelledSpeech]:
    """Return a few recordings of each training speaker, without the noisy ones."""
    recordings = []
    for utterances in voices.training_voices(sources).values():
        for utterance in voices.spread_sample(utterances, _UTTERANCES_PER_VOICE):
            samples = read_audio(utterance.path, utterance.start, utterance.end, RATE).samples
            if voices.level_range(voices.frame_levels(samples, RATE)) > _MIN_LEVEL_RANGE_DB:
                recordings.append(samples)

    recordings += [_drawled(samples) for samples in recordings[::_DRAWLING_STRIDE]]
    return [LabelledSpeech(samples, voices.label_speech(samples, RATE)) for samples in recordings]


def _drawled(samples: np.ndarray) -> np.ndarray:
    """Return speech at a much slower tempo, and at the same pitch."""
    raw = ["-t", "f32", "-r", str(RATE), "-c", "1", "-"]
    command = ["sox", "-V1", *raw, *raw, "tempo", "-s", str(_DRAWLING_TEMPO)]
    output = subprocess.run(command, input=samples.tobytes(), capture_output=True, check=True)
    return np.frombuffer(output.stdout, np.float32)


def make_scenes(sources: Sources, sound_font: Path, folder: Path) -> dict[str, np.ndarray]:
    """Return the `inputs` and the `labels` of all the scenes."""
    music_file = folder / "music.wav"
    if not music_file.exists():
        music.render_music(music_file, _MUSIC_SECONDS, sound_font, seed=0)
    copy_training_noises(sources, folder / "noises")
    make_scene = SceneMaker(
        speech=read_clean_speech(sources),
        music=read_audio(music_file, max_rate=RATE).samples,
        noise_folder=folder / "noises",
        random=np.random.default_rng(0),
    )

    inputs = np.empty((_SCENES, SCENE_FRAMES + 2 * NETWORK_MARGIN, INPUTS), np.float16)
    labels = np.empty((_SCENES, SCENE_FRAMES, 2), bool)
    for scene in range(_SCENES):
        samples, labels[scene] = make_scene()
        end = SCENE_FRAMES + NETWORK_MARGIN
        inputs[scene] = speech_detector.detector_inputs(samples, -NETWORK_MARGIN, end)
    return {"inputs": inputs, "labels": labels}


def train(inputs: np.ndarray, labels: np.ndarray) -> Detector:
    """Train the network by cross-entropy, with a learning rate that rises and falls once."""
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    detector = Detector()
    optimizer = torch.optim.AdamW(detector.parameters(), weight_decay=0.02)
    steps = _EPOCHS * -(-len(inputs) // _BATCH_SCENES)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, _LEARNING_RATE, steps, pct_start=0.1)

    for epoch in range(_EPOCHS):
        losses = []
        for batch in torch.randperm(len(inputs)).split(_BATCH_SCENES):
            logits = detector(torch.tensor(inputs[batch.numpy()]).float())
            targets = torch.tensor(labels[batch.numpy()]).float()
            loss = nn.functional.binary_cross_entropy_with_logits(logits, targets, _LOSS_WEIGHTS)
            loss.backward()
            nn.utils.clip_grad_norm_(detector.parameters(), 1.0)
            optimizer.step()
            optimizer.zero_grad()
            schedule.step()
            losses.append(loss.item())
        print(f"Epoch {epoch + 1}: cross-entropy {np.mean(losses):.4f}", flush=True)
    return detector


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path, help="the folder of corpora")
    parser.add_argument("--sound-font", type=Path, default=music.SOUND_FONT, help="Fluid R3")
    arguments = parser.parse_args()
    folder = arguments.output
    folder.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(arguments.jobs or 1)

    scenes_file = folder / "scenes.npz"
    if not scenes_file.exists():
        np.savez(
            scenes_file, **make_scenes(Sources(arguments.sources), arguments.sound_font, folder)
        )
    with np.load(scenes_file) as scenes:
        detector = train(scenes["inputs"], scenes["labels"])

    arrays = {name: array.astype(np.float16) for name, array in detector.arrays().items()}
    path = folder / speech_detector.WEIGHTS_FILE.name
    write_archive(path, speech_detector.ARCHIVE_KIND, 1, {}, arrays, compress=True)


if __name__ == "__main__":
    main()
