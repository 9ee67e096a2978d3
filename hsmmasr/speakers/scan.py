"""One pass over a recording of any length, which finds its speech and describes its voices.

The audio is read and encoded a window at a time. What stays in memory is 6 MB for an hour.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..features.encoders.encoder import ENCODER_RATE, FRAME_SAMPLES, Encoder
from ..features.encoders.readout import Readout
from ..features.speech_detector import FRAME_RATE, SoundProbabilities, possible_speech
from ..features.windows import Window, read_window, recording_windows
from ..runtime.parallel import Workers, ordered_map
from ..runtime.progress import track
from ..types.utterance import Utterance
from .blocks import BLOCK_FRAMES
from .speaker_model import SpeakerModel

# A window has this many frames of its own, which are whole blocks.
_WINDOW_FRAMES = 900
# The encoder sees this many more on either side.
_ENCODER_MARGIN_FRAMES = 50


@dataclass(frozen=True)
class Scan:
    """What has been found in a recording, or in one window of it.

    Attributes:
        seconds: Its length.
        sounds: The probabilities of speech and of music in each frame.
        vectors: The voice in each block, of shape (blocks, dimensions).
    """

    seconds: float
    sounds: SoundProbabilities
    vectors: np.ndarray


@dataclass(frozen=True)
class Scanner:
    """Scans recordings.

    Attributes:
        model: The projection for voices.
        encoder: An encoder that the model can read.
        readout: A recognizer's own map from the same encoder's layers, if it shares the pass.
        rate: Audio is limited to this sample rate on its way to the encoder.
    """

    model: SpeakerModel
    encoder: Encoder
    readout: Readout | None = None
    rate: int = ENCODER_RATE

    def __call__(
        self,
        recording: Utterance,
        jobs: Workers,
        keep_features: Callable[[np.ndarray], None] | None = None,
        *,
        shows_progress: bool = True,
    ) -> Scan:
        """Scan a recording. `keep_features` gets the `readout`'s features of each window."""
        seconds, windows = recording_windows(recording, _WINDOW_FRAMES)
        outcomes = ordered_map(partial(self._scan_window, recording), windows, jobs)
        if shows_progress:
            outcomes = track(outcomes, f"Finding the speakers of {recording.id}", len(windows))

        parts = []
        for part, features in outcomes:
            parts.append(part)
            if keep_features and features is not None:
                keep_features(features)

        return Scan(
            seconds=seconds,
            sounds=SoundProbabilities(*np.hstack([part.sounds for part in parts])),
            vectors=np.vstack([part.vectors for part in parts]),
        )

    def _scan_window(self, recording: Utterance, window: Window) -> tuple[Scan, np.ndarray | None]:
        """Return a window's scan, and the `readout`'s features if there is one."""
        contents = read_window(recording, window, self.rate)
        seconds = window.frames / FRAME_RATE
        if self.readout is None and not possible_speech(contents.sounds).any():
            shape = (-(-window.frames // BLOCK_FRAMES), len(self.model.offset))
            return Scan(seconds, contents.sounds, np.zeros(shape, np.float32)), None

        # Encode the window's frames with their margins, and keep only its own.
        first = max(contents.lead_frames - _ENCODER_MARGIN_FRAMES, 0)
        end = contents.lead_frames + window.frames + _ENCODER_MARGIN_FRAMES
        samples = contents.audio.resampled(ENCODER_RATE).samples
        samples = samples[first * FRAME_SAMPLES : end * FRAME_SAMPLES]
        readout_layers = self.readout.layers if self.readout else ()
        layers = sorted({*self.model.layers, *readout_layers})
        hidden = np.vstack(list(self.encoder.windows(samples, layers)))
        own_frames = contents.lead_frames - first + np.arange(window.frames)
        hidden = hidden.take(own_frames, axis=0, mode="clip")

        vectors = self.model.vectors(hidden[:, np.searchsorted(layers, self.model.layers)])
        features = None
        if self.readout:
            features = self.readout(hidden[:, np.searchsorted(layers, readout_layers)])
        return Scan(seconds, contents.sounds, vectors), features
