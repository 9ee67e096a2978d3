import numpy as np
import pytest

from hsmmasr.config.settings import FeatureSettings
from hsmmasr.features.encoders.readout import Readout
from hsmmasr.features.front_end import FrontEnd
from hsmmasr.features.live import LiveAnalysis
from hsmmasr.types.audio import Audio
from tests.features.encoders.test_encoder import local_encoder, noise


def in_pieces(front_end, audio, count):
    live, pieces = LiveAnalysis(front_end, audio.rate), np.array_split(audio.samples, count)
    return [live.extend(piece, last=piece is pieces[-1]) for piece in pieces][-1]


@pytest.mark.parametrize("rate", [8000, 22050])
def test_cepstra_and_pitch_are_those_of_the_whole(rate, spoken):
    front_end = FrontEnd(
        FeatureSettings(sample_rate=8000, pitch=True), np.zeros(13), np.zeros(13), -np.inf
    )
    audio = Audio(spoken[0].astype(np.float32), 8000).resampled(rate)
    found, whole = in_pieces(front_end, audio, 9), front_end.analyzer(Audio(audio.samples, rate))
    errors = np.abs(
        found.cepstra - whole.cepstra
    )  # only the last piece knows the DC offset of the whole
    assert np.median(errors) < 0.1 and errors[-25:].max() < 0.01 and found.seconds == whole.seconds
    assert np.mean(np.abs(found.f0 - whole.f0) < 1) > 0.97


def test_an_encoders_frames_keep_their_places():
    readout = Readout((2,), np.eye(16, dtype=np.float32), np.zeros(16, np.float32))
    parts = FeatureSettings(sample_rate=16000), np.zeros(13), np.zeros(13), -np.inf
    front_end = FrontEnd(*parts, encoder=local_encoder(), readout=readout)
    audio = Audio(np.tile(noise(0.1), 60), 16000)
    np.testing.assert_allclose(
        in_pieces(front_end, audio, 5).encoded, front_end.encoded(audio), atol=0.01
    )
