"""Audio that is analysed piece by piece gives nearly the analysis of the whole."""

import numpy as np
import pytest

from hsmmasr.config.settings import FeatureSettings
from hsmmasr.features.encoders.readout import Readout
from hsmmasr.features.front_end import FrontEnd
from hsmmasr.features.live import LiveAnalysis
from hsmmasr.types.audio import Audio
from tests.support.local_encoder import local_encoder, noise


def untrained_front_end(settings, **parts):
    return FrontEnd(
        settings=settings, speech_mean=np.zeros(13), quiet=np.zeros(13), floor=-np.inf, **parts
    )


def analyse_in_pieces(front_end, audio, piece_count):
    live = LiveAnalysis(front_end, audio.rate)
    *earlier_pieces, last_piece = np.array_split(audio.samples, piece_count)

    for piece in earlier_pieces:
        live.extend(piece, last=False)
    return live.extend(last_piece, last=True)


@pytest.mark.parametrize("rate", [8000, 22050])
def test_cepstra_and_pitch_are_those_of_the_whole(rate, spoken):
    samples, _ = spoken
    audio = Audio(samples.astype(np.float32), 8000).resampled(rate)
    front_end = untrained_front_end(FeatureSettings(sample_rate=8000, pitch=True))

    live = analyse_in_pieces(front_end, audio, piece_count=9)
    whole = front_end.analyzer(Audio(audio.samples, rate))

    # Only the last piece knows the DC offset of the whole, so only its cepstra match closely.
    cepstral_errors = np.abs(live.cepstra - whole.cepstra)
    assert np.median(cepstral_errors) < 0.1
    assert cepstral_errors[-25:].max() < 0.01
    assert live.seconds == whole.seconds
    assert np.mean(np.abs(live.f0 - whole.f0) < 1) > 0.97


def test_an_encoders_frames_keep_their_places():
    readout = Readout(
        layers=(2,), matrix=np.eye(16, dtype=np.float32), offset=np.zeros(16, np.float32)
    )
    settings = FeatureSettings(sample_rate=16000)
    front_end = untrained_front_end(settings, encoder=local_encoder(), readout=readout)
    audio = Audio(np.tile(noise(0.1), 60), 16000)

    live = analyse_in_pieces(front_end, audio, piece_count=5)

    np.testing.assert_allclose(live.encoded, front_end.encoded(audio), atol=0.01)
