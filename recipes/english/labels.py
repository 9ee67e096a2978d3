"""Transcribe the untranscribed sources with Whisper. The result is model-labelled, and the command resumes.

    pip install torch transformers
    python -m recipes.english.labels SOURCES -o work

Whisper pads every clip to 30 seconds. Here a few frames stand in for the padding, each weighted in attention as
the many that it replaces, which makes a short clip five times cheaper. `--check` scores that on transcribed clips.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from transformers import WhisperForConditionalGeneration, WhisperTokenizer

import hsmmasr
from hsmmasr.features.encoders.whisper import log_mel_spectrum
from recipes.english.sources import (
    LABELS,
    RATE,
    Sources,
    plain_words,
    read_labels,
    samples_of,
    spoken_span,
)
from recipes.experiment import make_parser

TEACHER = "openai/whisper-base"
_PROMPT = "<|startoftranscript|>", "<|en|>", "<|transcribe|>", "<|notimestamps|>"
_PADDING_FRAMES, _FRAME_SAMPLES, _LONGEST_SECONDS = 16, 320, 25
_BATCH, _SORTED_TOGETHER, _TOKENS_A_SECOND = 24, 960, 6


class Teacher:
    def __init__(self) -> None:
        self.model = WhisperForConditionalGeneration.from_pretrained(
            TEACHER, dtype=torch.bfloat16, attn_implementation="eager"
        ).eval()
        self.tokenizer = WhisperTokenizer.from_pretrained(TEACHER)

    def encode(self, clips: Sequence[np.ndarray], frames: int) -> torch.Tensor:
        encoder, places = self.model.model.encoder, self.model.config.max_source_positions
        padded = (np.pad(clip, (0, (frames + 4) * _FRAME_SAMPLES - len(clip))) for clip in clips)
        spectra = np.stack(
            [log_mel_spectrum(clip, self.model.config.num_mel_bins).T for clip in padded]
        )
        gelu = torch.nn.functional.gelu
        values = gelu(
            encoder.conv2(gelu(encoder.conv1(torch.from_numpy(spectra).bfloat16())))
        ).transpose(1, 2)
        far = torch.linspace(frames, places - 1, _PADDING_FRAMES).long()
        values = values[:, [*range(frames), *[frames + 2] * _PADDING_FRAMES]]
        values = values + encoder.embed_positions.weight[torch.cat([torch.arange(frames), far])]
        bias = torch.zeros(1, 1, 1, values.shape[1], dtype=values.dtype)
        bias[..., frames:] = math.log((places - frames) / _PADDING_FRAMES)
        for layer in encoder.layers:
            values = layer(values, bias.expand(len(clips), 1, values.shape[1], -1))
            values = values[0] if isinstance(values, tuple) else values
        return encoder.layer_norm(values)

    @torch.inference_mode()
    def __call__(self, clips: Sequence[np.ndarray]) -> list[tuple[str, float]]:
        """Each clip's text, and the mean log probability of its tokens, which is very low if they never ended."""
        longest, end = max(map(len, clips)), self.tokenizer.eos_token_id
        frames = -(-longest // (8 * _FRAME_SAMPLES)) * 8
        memory = torch.cat(
            [self.encode(clips[first : first + 2], frames) for first in range(0, len(clips), 2)]
        )
        tokens = torch.tensor([self.tokenizer.convert_tokens_to_ids(list(_PROMPT))] * len(clips))
        said: list[list[int]] = [[] for _ in clips]
        scores, active, cache = torch.zeros(len(clips)), torch.arange(len(clips)), None
        for _ in range(8 + _TOKENS_A_SECOND * longest // RATE):
            step = self.model.model.decoder(
                tokens, encoder_hidden_states=memory, past_key_values=cache, use_cache=True
            )
            logits = self.model.proj_out(step.last_hidden_state[:, -1])[:, : end + 1].float()
            logits[
                :, [each for each in self.model.generation_config.suppress_tokens if each < end]
            ] = -torch.inf
            best, cache = logits.log_softmax(-1).max(-1), step.past_key_values
            for clip, token, score in zip(
                active.tolist(), best.indices.tolist(), best.values, strict=True
            ):
                if end not in said[clip]:
                    said[clip].append(token)
                    scores[clip] += score
            going = torch.tensor(
                [k for k, clip in enumerate(active.tolist()) if end not in said[clip]]
            )
            tokens = best.indices[:, None]
            if not len(going):
                break
            if len(going) <= len(active) // 2:
                cache.batch_select_indices(going)
                tokens, memory, active = tokens[going], memory[going], active[going]
        texts = self.tokenizer.batch_decode(said, skip_special_tokens=True)
        means = (
            float(score) / len(own) if end in own else -9.0
            for score, own in zip(scores, said, strict=True)
        )
        return list(zip(texts, means, strict=True))


def labelled(corpus: Sequence[hsmmasr.Utterance]) -> Iterator[dict[str, Any]]:
    teacher = Teacher()
    for first in range(0, len(corpus), _SORTED_TOGETHER):
        clips = []
        for each in corpus[first : first + _SORTED_TOGETHER]:
            samples = samples_of(each)
            start, end = spoken_span(samples)
            if end - start < _LONGEST_SECONDS:
                clips.append(
                    (
                        {"id": each.id, "start": start, "end": end},
                        samples[int(start * RATE) : int(end * RATE)],
                    )
                )
        clips.sort(key=lambda pair: len(pair[1]))
        for batch in (clips[at : at + _BATCH] for at in range(0, len(clips), _BATCH)):
            for (row, _), (text, score) in zip(
                batch, teacher([clip for _, clip in batch]), strict=True
            ):
                yield row | {"text": text.strip(), "log_probability": round(score, 3)}


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path)
    parser.add_argument(
        "--check", action="store_true", help="score the teacher on Common Voice's dev speakers"
    )
    arguments = parser.parse_args()
    sources, done = Sources(arguments.sources), read_labels(arguments.output)
    torch.set_num_threads(arguments.jobs or torch.get_num_threads())
    if arguments.check:
        corpus = sources.held_out("dev")["common-voice"]
        heard = {row["id"]: " ".join(plain_words(row["text"])) for row in labelled(corpus)}
        print(hsmmasr.score({each.id: " ".join(each.words or ()) for each in corpus}, heard))
        return
    arguments.output.mkdir(parents=True, exist_ok=True)
    with open(arguments.output / LABELS, "a", encoding="utf-8") as file:
        for row in labelled([each for each in sources.untranscribed if each.id not in done]):
            print(json.dumps(row), file=file, flush=True)


if __name__ == "__main__":
    main()
