"""Transcribe the untranscribed sources with Whisper, to give model-labelled training speech.

    pip install torch transformers
    python -m recipes.english.labels SOURCES -o work

The command resumes where it stopped.

Whisper pads every clip to 30 seconds. Here a few frames stand in for the padding, and attention
weights each of them as the many that it replaces. That makes a short clip five times cheaper.
`--check` measures the word errors of this method on transcribed clips.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.nn.functional import gelu
from transformers import WhisperForConditionalGeneration, WhisperTokenizer

import hsmmasr
from hsmmasr import Utterance
from hsmmasr.features.encoders.whisper import log_mel_spectrum
from recipes.english.sources import LABELS_FILE, Sources, read_labels
from recipes.english.utterances import RATE, plain_words, read_samples, spoken_span, transcript_of
from recipes.experiment import make_parser

TEACHER = "openai/whisper-base"
_PROMPT = ["<|startoftranscript|>", "<|en|>", "<|transcribe|>", "<|notimestamps|>"]

# The encoder has a frame for every 20 ms.
_FRAME_SAMPLES = 320
# The clips of a batch are padded to the same multiple of this many frames.
_FRAME_MULTIPLE = 8
# This many more frames of zeros are convolved, so that one of them sees nothing but padding.
_EXTRA_FRAMES = 4
# This many copies of that frame stand in for the rest of the 30 seconds.
_STAND_IN_FRAMES = 16
# Clips of this length or more are skipped, so that some of the 30 seconds are always padding.
_MAX_SECONDS = 25

# This many clips are sorted by length at a time, so that those in a batch need little padding.
_SORTING_WINDOW = 960
# The decoder takes this many clips at once.
_DECODER_BATCH = 24
# The encoder takes this many, since its attention needs more memory.
_ENCODER_BATCH = 2

# Decoding gives up after this many tokens for each second of the batch's longest clip...
_MAX_TOKENS_PER_SECOND = 6
# ...and this many more.
_EXTRA_TOKENS = 8
# The mean log probability that is reported for a text that never ended.
_UNFINISHED_LOG_PROBABILITY = -9.0


@dataclass(frozen=True)
class Clip:
    """The speech in a recording: its span in seconds, and the samples of that span."""

    id: str
    start: float
    end: float
    samples: np.ndarray


class Teacher:
    """Whisper with shortened padding and greedy decoding."""

    def __init__(self) -> None:
        self.model = WhisperForConditionalGeneration.from_pretrained(
            TEACHER, dtype=torch.bfloat16, attn_implementation="eager"
        ).eval()
        self.tokenizer = WhisperTokenizer.from_pretrained(TEACHER)
        self.end_token = self.tokenizer.eos_token_id

    @torch.inference_mode()
    def transcribe(self, signals: Sequence[np.ndarray]) -> list[tuple[str, float]]:
        """Return each signal's text, and the mean log probability of its tokens."""
        longest = max(len(signal) for signal in signals)
        frames = math.ceil(longest / (_FRAME_MULTIPLE * _FRAME_SAMPLES)) * _FRAME_MULTIPLE
        encoded = torch.cat(
            [
                self._encode(signals[first : first + _ENCODER_BATCH], frames)
                for first in range(0, len(signals), _ENCODER_BATCH)
            ]
        )

        max_tokens = _EXTRA_TOKENS + _MAX_TOKENS_PER_SECOND * longest // RATE
        hypotheses, scores = self._decode(encoded, max_tokens)
        texts = self.tokenizer.batch_decode(hypotheses, skip_special_tokens=True)

        transcripts = []
        for text, tokens, score in zip(texts, hypotheses, scores, strict=True):
            if self.end_token in tokens:
                transcripts.append((text, float(score) / len(tokens)))
            else:
                transcripts.append((text, _UNFINISHED_LOG_PROBABILITY))
        return transcripts

    def _encode(self, signals: Sequence[np.ndarray], frames: int) -> torch.Tensor:
        """Return the encoder's output, of shape (signals, frames + stand-in frames, width)."""
        encoder = self.model.model.encoder
        config = self.model.config
        full_frames = config.max_source_positions  # Those of 30 seconds.

        # Run the convolutions on the speech and on a little of the padding.
        padded_length = (frames + _EXTRA_FRAMES) * _FRAME_SAMPLES
        padded = [np.pad(signal, (0, padded_length - len(signal))) for signal in signals]
        spectra = np.stack([log_mel_spectrum(signal, config.num_mel_bins).T for signal in padded])
        hidden = gelu(encoder.conv1(torch.from_numpy(spectra).bfloat16()))
        hidden = gelu(encoder.conv2(hidden)).transpose(1, 2)

        # Append copies of a frame of padding, with positions spread up to the 30th second.
        padding_frame = frames + _EXTRA_FRAMES // 2
        hidden = hidden[:, list(range(frames)) + [padding_frame] * _STAND_IN_FRAMES]
        stand_in_positions = torch.linspace(frames, full_frames - 1, _STAND_IN_FRAMES).long()
        positions = torch.cat([torch.arange(frames), stand_in_positions])
        hidden = hidden + encoder.embed_positions.weight[positions]

        # With log n added to its attention logits, a frame counts as n equal frames.
        length = hidden.shape[1]
        bias = torch.zeros(1, 1, 1, length, dtype=hidden.dtype)
        bias[..., frames:] = math.log((full_frames - frames) / _STAND_IN_FRAMES)
        bias = bias.expand(len(signals), 1, length, -1)

        for layer in encoder.layers:
            hidden = layer(hidden, bias)
            if isinstance(hidden, tuple):  # This depends on the version of `transformers`.
                hidden = hidden[0]
        return encoder.layer_norm(hidden)

    def _decode(
        self, encoded: torch.Tensor, max_tokens: int
    ) -> tuple[list[list[int]], torch.Tensor]:
        """Decode greedily, and return each clip's tokens and the sum of their log probabilities."""
        clip_count = len(encoded)
        hypotheses: list[list[int]] = [[] for _ in range(clip_count)]
        scores = torch.zeros(clip_count)

        clip_of_row = list(range(clip_count))
        inputs = torch.tensor([self.tokenizer.convert_tokens_to_ids(_PROMPT)] * clip_count)
        cache = None
        for _ in range(max_tokens):
            output = self.model.model.decoder(
                inputs, encoder_hidden_states=encoded, past_key_values=cache, use_cache=True
            )
            cache = output.past_key_values
            log_probabilities, tokens = self._best_tokens(output.last_hidden_state[:, -1])
            inputs = tokens[:, None]

            # Extend the hypotheses that have not ended.
            unfinished_rows = []
            for row, clip in enumerate(clip_of_row):
                if self.end_token in hypotheses[clip]:
                    continue
                token = int(tokens[row])
                hypotheses[clip].append(token)
                scores[clip] += log_probabilities[row]
                if token != self.end_token:
                    unfinished_rows.append(row)
            if not unfinished_rows:
                break

            # Dropping finished rows copies the cache, so it waits until half of them can go.
            if len(unfinished_rows) <= len(clip_of_row) // 2:
                rows = torch.tensor(unfinished_rows)
                cache.batch_select_indices(rows)
                inputs = inputs[rows]
                encoded = encoded[rows]
                clip_of_row = [clip_of_row[row] for row in unfinished_rows]

        return hypotheses, scores

    def _best_tokens(self, hidden: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the log probability and the id of each row's best next token.

        The special tokens, which follow the end token in the vocabulary, are never chosen. Nor are
        those that Whisper's configuration suppresses.
        """
        suppressed = self.model.generation_config.suppress_tokens
        logits = self.model.proj_out(hidden)[:, : self.end_token + 1].float()
        logits[:, [token for token in suppressed if token < self.end_token]] = -torch.inf
        return logits.log_softmax(-1).max(-1)


def label_corpus(corpus: Sequence[Utterance]) -> Iterator[dict[str, Any]]:
    """Transcribe a corpus, and yield a record for each clip that is short enough."""
    teacher = Teacher()
    for batch in _batches(corpus):
        transcripts = teacher.transcribe([clip.samples for clip in batch])
        for clip, (text, log_probability) in zip(batch, transcripts, strict=True):
            yield {
                "id": clip.id,
                "start": clip.start,
                "end": clip.end,
                "text": text.strip(),
                "log_probability": round(log_probability, 3),
            }


def _batches(corpus: Sequence[Utterance]) -> Iterator[list[Clip]]:
    """Yield the speech of a corpus in batches of clips that have similar lengths."""
    for window_start in range(0, len(corpus), _SORTING_WINDOW):
        clips = []
        for utterance in corpus[window_start : window_start + _SORTING_WINDOW]:
            samples = read_samples(utterance)
            start, end = spoken_span(samples)
            if end - start < _MAX_SECONDS:
                speech = samples[int(start * RATE) : int(end * RATE)]
                clips.append(Clip(id=utterance.id, start=start, end=end, samples=speech))

        clips.sort(key=lambda clip: len(clip.samples))
        for first in range(0, len(clips), _DECODER_BATCH):
            yield clips[first : first + _DECODER_BATCH]


def print_teacher_errors(sources: Sources) -> None:
    """Score the teacher on Common Voice's dev speakers."""
    corpus = sources.held_out("dev")["common-voice"]
    references = {utterance.id: transcript_of(utterance) for utterance in corpus}
    hypotheses = {
        label["id"]: " ".join(plain_words(label["text"])) for label in label_corpus(corpus)
    }
    print(hsmmasr.score(references, hypotheses))


def write_labels(sources: Sources, folder: Path) -> None:
    """Append the labels that the work folder's file still lacks."""
    finished = read_labels(folder)
    remaining = [utterance for utterance in sources.untranscribed if utterance.id not in finished]

    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / LABELS_FILE, "a", encoding="utf-8") as file:
        for label in label_corpus(remaining):
            print(json.dumps(label), file=file, flush=True)


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path, help="the folder of corpora")
    parser.add_argument(
        "--check", action="store_true", help="score the teacher on Common Voice's dev speakers"
    )
    arguments = parser.parse_args()

    torch.set_num_threads(arguments.jobs or torch.get_num_threads())
    sources = Sources(arguments.sources)
    if arguments.check:
        print_teacher_errors(sources)
    else:
        write_labels(sources, arguments.output)


if __name__ == "__main__":
    main()
