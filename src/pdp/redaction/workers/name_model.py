"""Finds people and places with a token-classification model, which only a worker loads."""

import os
from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from pdp.base.errors import Unavailable
from pdp.redaction import Finding
from pdp.redaction.name_tags import Token, entities, views
from pdp.redaction.scripts import read_by

_LABELS = {"person": ("PER", "PERSON"), "location": ("LOC", "LOCATION", "GPE")}
# In tokens. Models of this kind are trained on sentences, and miss more in long windows.
_WINDOW = 128
_OVERLAP = 32
_BATCH = 512
# In characters.
_PIECE = 50_000
_PIECE_OVERLAP = 300
# The probability above which a token counts. A miss leaks data and a false alarm does not, so a
# token can count as a name even when another label is more likely.
_THRESHOLDS = {"person": 0.3, "location": 0.5}


class _NoLabels(Exception):
    pass


@cache
def load(name: str) -> "NameModel":
    try:
        return NameModel(name)
    except Exception as error:
        raise Unavailable(
            f"the model that PDP_NER_MODEL names did not load: {_cause_of(name, error)}"
        ) from None


def _cause_of(name: str, error: Exception) -> str:
    """Describes a failure to load, for callers. The library's own message holds paths and URLs."""
    if isinstance(error, _NoLabels):
        return "it has no labels for people and places"
    if Path(name).is_dir():
        return f"its folder holds no usable model ({type(error).__name__})"
    return f"there is no such folder, and the model hub gave no usable one ({type(error).__name__})"


class NameModel:
    def __init__(self, name: str) -> None:
        os.environ.setdefault("TOKENIZERS_PARALLELISM", "false")
        import torch
        import transformers

        library: Any = transformers
        library.logging.set_verbosity_error()
        library.logging.disable_progress_bar()
        # One core is left for decisions.
        torch.set_num_threads(max(1, min(4, (os.cpu_count() or 1) - 1)))
        self._torch: Any = torch
        self._tokenizer = library.AutoTokenizer.from_pretrained(name)
        self._network = library.AutoModelForTokenClassification.from_pretrained(name).eval()
        # bfloat16 is several times faster on a processor that supports it, and far slower
        # elsewhere.
        if self._torch.cpu.get_capabilities().get("avx512_bf16"):
            self._network.to(torch.bfloat16)
        labels = self._network.config.id2label
        self._columns = {
            kind: [n for n, label in labels.items() if label.split("-")[-1] in _LABELS[kind]]
            for kind in _THRESHOLDS
        }
        self._beginnings = [n for n, label in labels.items() if label.startswith("B-")]
        if not all(self._columns.values()):
            raise _NoLabels

    @cached_property
    def scripts(self) -> frozenset[str]:
        """The scripts that the model can read, to judge by its vocabulary."""
        as_text = self._tokenizer.convert_tokens_to_string
        return read_by(as_text([token]) for token in self._tokenizer.get_vocab())

    def recognise(self, texts: Sequence[str]) -> list[list[Finding]]:
        read = [(n, *view) for n, text in enumerate(texts) for view in views(text)]
        found: list[list[Finding]] = [[] for _ in texts]
        tagged: list[list[Token]] = [[] for _ in read]
        for pieces in _pieces([view for _, view, _ in read]):
            in_pieces = self._tagged([piece for _, _, piece in pieces])
            for (owner, at, _), tokens in zip(pieces, in_pieces, strict=True):
                tagged[owner] += [(at + a, at + b, kind, begins) for a, b, kind, begins in tokens]
        for (n, view, folded), tokens in zip(read, tagged, strict=True):
            found[n] += [
                Finding(kind, *folded.original_span(a, b)) for kind, a, b in entities(view, tokens)
            ]
        return found

    def _tagged(self, texts: list[str]) -> list[list[Token]]:
        tagged: list[list[Token]] = [[] for _ in texts]
        windows = self._tokenizer(
            texts,
            truncation=True,
            max_length=_WINDOW,
            stride=_OVERLAP,
            return_overflowing_tokens=True,
            return_offsets_mapping=True,
        )
        ids, owners = windows["input_ids"], windows["overflow_to_sample_mapping"]
        for batch in _batches(ids):
            padded = self._tokenizer.pad(
                {"input_ids": [ids[n] for n in batch]}, return_tensors="pt"
            )
            with self._torch.inference_mode():
                probabilities = self._network(**padded).logits.float().softmax(-1)
            begins = (probabilities[..., self._beginnings].sum(-1) > 0.5).tolist()
            for kind, columns in self._columns.items():
                likely = probabilities[..., columns].sum(-1) > _THRESHOLDS[kind]
                for row, column in (likely & padded["attention_mask"].bool()).nonzero().tolist():
                    start, end = windows["offset_mapping"][batch[row]][column]
                    if start < end:
                        tagged[owners[batch[row]]].append((start, end, kind, begins[row][column]))
        return tagged


def _pieces(texts: list[str]) -> Iterator[list[tuple[int, int, str]]]:
    """Splits texts into overlapping pieces, each as (index of its text, offset, piece).

    It yields a few pieces at a time, because their tokens take much memory.
    """
    pieces, size = [], 0
    for owner, text in enumerate(texts):
        for at in range(0, len(text), _PIECE):
            pieces.append((owner, at, text[at : at + _PIECE + _PIECE_OVERLAP]))
            size += len(pieces[-1][2])
            if size >= _PIECE:
                yield pieces
                pieces, size = [], 0
    if pieces:
        yield pieces


def _batches(windows: list[list[int]]) -> Iterator[list[int]]:
    """Yields batches of the indexes of windows of similar length, to minimise padding."""
    batch: list[int] = []
    for n in sorted(range(len(windows)), key=lambda n: len(windows[n])):
        if batch and (len(batch) + 1) * len(windows[n]) > _BATCH:
            yield batch
            batch = []
        batch.append(n)
    yield batch
