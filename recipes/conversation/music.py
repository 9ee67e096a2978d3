"""Random music on sampled instruments, for the detector of speech to learn what is not speech.

FluidSynth plays it with Frank Wen's sound font Fluid R3, which is under the MIT licence. Debian has
them as `fluidsynth` and `fluid-soundfont-gm`. The notes are drawn at random, so the detector owes
nothing to any composer.
"""

from __future__ import annotations

import subprocess
from collections.abc import Iterator
from pathlib import Path

import mido
import numpy as np

SOUND_FONT = Path("/usr/share/sounds/sf2/FluidR3_GM.sf2")

# Each piece lasts so long, and has instruments, a key and a tempo of its own.
_PIECE_SECONDS = 6.0
_MAX_PARTS = 5
# At MIDI's default tempo and mido's default resolution, a second has so many ticks.
_TICKS_PER_SECOND = 960
_RENDERING_RATE = 16000

_MAJOR_SCALE = np.array([0, 2, 4, 5, 7, 9, 11])
_DRUM_CHANNEL = 9
_DRUM_NOTES = (35, 82)
# General MIDI's choirs, sung vowels and applause are left out, since they are voices.
_PROGRAMS = sorted(set(range(128)) - {52, 53, 54, 85, 91, 126})
# The numbers of MIDI's controllers.
_VIBRATO = 1
_REVERBERATION = 91
_CHORUS = 93

TimedMessage = tuple[float, mido.Message]


def render_music(path: Path, seconds: float, sound_font: Path, seed: int) -> None:
    """Write a WAV file of short pieces, one after another."""
    random = np.random.default_rng(seed)
    messages: list[TimedMessage] = []
    for start in np.arange(0, seconds, _PIECE_SECONDS):
        messages += [(start + time, message) for time, message in _piece(random)]
    messages.sort(key=lambda timed: timed[0])

    track = mido.MidiTrack()
    previous_tick = 0
    for time, message in messages:
        tick = round(time * _TICKS_PER_SECOND)
        track.append(message.copy(time=tick - previous_tick))
        previous_tick = tick

    score = path.with_suffix(".mid")
    mido.MidiFile(tracks=[track]).save(score)
    command = ["fluidsynth", "-qni", "-r", str(_RENDERING_RATE), "-F", path, sound_font, score]
    subprocess.run(command, check=True)


def _piece(random: np.random.Generator) -> Iterator[TimedMessage]:
    """Yield the messages of one piece, with times from its start."""
    beat = random.uniform(0.3, 0.9)
    key = random.integers(12)
    scale = np.concatenate([key + 12 * octave + _MAJOR_SCALE for octave in range(2, 8)])

    for channel in range(random.integers(1, _MAX_PARTS + 1)):
        program = int(random.choice(_PROGRAMS))
        yield 0, mido.Message("program_change", channel=channel, program=program)
        for control in (_VIBRATO, _REVERBERATION, _CHORUS):
            value = int(random.integers(128) * (random.random() < 0.4))
            yield 0, mido.Message("control_change", channel=channel, control=control, value=value)
        note_seconds = beat * random.choice([0.25, 0.5, 0.5, 1, 1, 2, 4])
        yield from _part(channel, scale, note_seconds, random)

    # Half of the pieces have drums, each of which repeats a pattern of sixteenth notes.
    if random.random() < 0.5:
        for note in random.integers(*_DRUM_NOTES, size=random.integers(1, 7)):
            pattern = random.random(16) < random.uniform(0.1, 0.7)
            for step, time in enumerate(np.arange(0, _PIECE_SECONDS - beat / 4, beat / 4)):
                if pattern[step % len(pattern)]:
                    yield from _note(_DRUM_CHANNEL, note, time, beat / 5, random)


def _part(
    channel: int, scale: np.ndarray, note_seconds: float, random: np.random.Generator
) -> Iterator[TimedMessage]:
    """Yield a melody or a row of chords, which walks along the scale and may bend its notes."""
    degree = random.integers(len(scale))
    chord = [0, 2, 4] if random.random() < 0.3 else [0]
    held_share = random.uniform(0.3, 1)
    has_bends = random.random() < 0.2

    time = 0.0
    while time < _PIECE_SECONDS:
        seconds = min(note_seconds * random.choice([0.5, 1, 1, 1, 2]), _PIECE_SECONDS - time)
        degree = np.clip(degree + random.integers(-3, 4), 0, len(scale) - 1 - chord[-1])
        if random.random() < 0.9:
            for interval in chord:
                note = scale[degree + interval]
                yield from _note(channel, note, time, held_share * seconds, random)

        first_bend = random.uniform(-8000, 8000) * has_bends
        for share in np.linspace(0, 1, 8 if has_bends else 1):
            pitch = round(first_bend * (1 - share))
            message = mido.Message("pitchwheel", channel=channel, pitch=pitch)
            yield time + share * seconds / 2, message
        time += max(seconds, 0.01)


def _note(
    channel: int, note: int, time: float, seconds: float, random: np.random.Generator
) -> Iterator[TimedMessage]:
    velocity = int(random.integers(60, 128))
    yield time, mido.Message("note_on", channel=channel, note=int(note), velocity=velocity)
    yield time + seconds, mido.Message("note_off", channel=channel, note=int(note))
