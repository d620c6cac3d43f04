"""Runs the chosen detectors, patterns, known names and name model over texts."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

from pdp.redaction import patterns
from pdp.redaction.allow_list import EVERYTHING, NO_PATHS, Paths, Values
from pdp.redaction.candidates import Candidates
from pdp.redaction.detectors import BY_NAME, Detect
from pdp.redaction.detectors.name import may_be_a_repeat, repeats_of
from pdp.redaction.folding import Folded, caseless, latin
from pdp.redaction.known_names import KnownNames
from pdp.redaction.model import (
    BUILT_IN,
    IN_PROSE,
    KINDS,
    Finding,
    Hit,
    Kind,
    PlacedHit,
    ScanOptions,
    merged,
)
from pdp.redaction.readings import Readings
from pdp.redaction.shares import shared_out
from pdp.redaction.spelling import placed
from pdp.redaction.structure.json_text import Part, may_hold_json, parts_of
from pdp.redaction.structure.labels import SURE_SECRETS, UNLABELLED, Label, Labels

# The name model's interface: it returns the people and places in each of the texts.
Recognise = Callable[[Sequence[str]], list[list[Finding]]]
# A text, what its key says that it is, and the allowed paths that go on into it.
Passage = tuple[str, Label, Paths]

_NAME, _PERSON = KINDS["name"], KINDS["person"]
_LONGEST_NAME = 80


def find(
    passages: Sequence[Passage], wanted: ScanOptions, recognise: Recognise | None = None
) -> list[list[PlacedHit]]:
    """Returns each passage's hits, in order and without overlaps.

    The passages are one document: a name that is found in one is looked for in all.
    """
    search = _Search(wanted)
    read = [search.read(*passage) for passage in passages]
    search.add_people(recognise)
    return [search.hits_of(passage[0], it) for passage, it in zip(passages, read, strict=True)]


def scan(text: str, wanted: ScanOptions, recognise: Recognise | None = None) -> list[Finding]:
    search = _Search(wanted)
    read = search.read(text, UNLABELLED, NO_PATHS)
    search.add_people(recognise)
    return [Finding(kind.type, start, end) for start, end, kind, _ in search.hits_of(text, read)]


# What was read of a passage: one plain text, or the parts of the JSON in it.
_Read = Readings | list[tuple[Part, Readings]]


class _Search:
    def __init__(self, wanted: ScanOptions) -> None:
        self._labels = Labels()
        self._texts: dict[tuple[str, Label], Readings] = {}
        self._found_names: set[str] = set()
        self._chosen = BUILT_IN if wanted.detectors is None else wanted.detectors
        # A secret is replaced whole, even if it is JSON.
        self._kept_whole = SURE_SECRETS if "secret" in self._chosen else UNLABELLED
        self._detectors = _detectors(self._chosen)
        self._patterns = patterns.prepared(wanted.patterns) if wanted.patterns else ()
        self._names = KnownNames(wanted.names) if wanted.names else None
        self._allowed = Values(wanted.allow_list.values) if wanted.allow_list.values else None

    def read(self, text: str, label: Label, paths: Paths) -> _Read:
        if paths is EVERYTHING:
            if label:
                # The name stays here, and is still hidden in the rest of the document.
                self._note_names(self._hits(text, label), text)
            return []
        if not may_hold_json(text):
            return self._read_plain(text, label)
        parts = parts_of(text, label, paths, self._labels, self._kept_whole)
        return [(part, self._read_plain(part.text, part.label)) for part in parts]

    def _read_plain(self, written: str, label: Label) -> Readings:
        if (text := self._texts.get((written, label))) is None:
            text = self._texts[written, label] = Readings(written, label)
            text.hits = self._hits(text.plain, label)
            self._note_names(text.hits, text.plain)
            if text.decoded:
                text.written_hits = self._hits(written, label)
        return text

    def _note_names(self, hits: list[Hit], text: str) -> None:
        for start, end, kind in hits:
            if kind is _NAME:
                self._found_names.add(text[start:end])

    def _hits(self, text: str, label: Label) -> list[Hit]:
        hits: list[Hit] = []
        if self._detectors and (found := Candidates(text, label, self._labels)).meanings:
            rules_out = found.meanings.isdisjoint
            for detect, needs, kind in self._detectors:
                if not rules_out(needs) and (spans := [*detect(found)]):
                    for start, end in found.settle(spans):
                        hits.append((start, end, kind))
        if self._patterns:
            hits += self._pattern_hits(text)
        if self._names:
            hits += [(*span, _PERSON) for span in self._names.find(text)]
        return self._without_allowed(hits, text)

    def _pattern_hits(self, text: str) -> Iterator[Hit]:
        folded = Folded(text, latin)
        for regex, kind in self._patterns:
            yield from ((*span, kind) for span in patterns.matches(regex, text))
            if folded.text != text:
                for span in patterns.matches(regex, folded.text):
                    yield (*folded.original_span(*span), kind)

    def _without_allowed(self, hits: list[Hit], text: str) -> list[Hit]:
        return self._allowed.without(hits, text) if hits and self._allowed else hits

    def add_people(self, recognise: Recognise | None) -> None:
        """Adds the model's findings, and then the repeats of each name, whoever found it."""
        if recognise:
            plain = list(dict.fromkeys(text.plain for text in self._texts.values()))
            recognised = dict(zip(plain, recognise(plain), strict=True))
            people: set[str] = set()
            for text in self._texts.values():
                found = [f for f in recognised[text.plain] if f.type in self._chosen]
                hits = self._without_allowed(
                    [(f.start, f.end, KINDS[f.type]) for f in found], text.plain
                )
                text.hits += hits
                people.update(text.plain[a:b] for a, b, kind in hits if kind is _PERSON)
            # The model may recognise a name in one sentence and miss it in the next.
            self._add_repeats({name for name in people if 3 <= len(name) <= _LONGEST_NAME}, _PERSON)
        if self._found_names and self._may_have_repeats():
            self._add_repeats({f for name in self._found_names for f in repeats_of(name)}, _NAME)

    def _may_have_repeats(self) -> bool:
        """A quick test for the usual message, which names one person once."""
        if len(self._texts) != 1 or len(self._found_names) > 1:
            return True
        (text,), (name,) = self._texts.values(), self._found_names
        if name not in text.plain:
            return True
        plain = Folded(text.plain, caseless).text
        return any(plain.count(word[:3]) > 1 for word in Folded(name, caseless).text.split())

    def _add_repeats(self, names: set[str], kind: Kind) -> None:
        known = KnownNames(names)
        for text in self._texts.values():
            hits = [
                (start, end, kind)
                for start, end in known.find(text.plain)
                if may_be_a_repeat(text.plain, start, end, names if kind is _NAME else None)
            ]
            if hits and (kind is _PERSON or "identifier" not in text.label):
                text.hits += self._without_allowed(hits, text.plain)

    def hits_of(self, whole: str, read: _Read) -> list[PlacedHit]:
        if isinstance(read, Readings):
            hits = read.all_hits()
            return placed(whole, merged(hits), IN_PROSE) if hits else []
        across: dict[Part, list[Hit]] = {}
        if self._patterns and (len(read) != 1 or read[0][0].text != whole):
            matches = self._without_allowed(list(self._pattern_hits(whole)), whole)
            across = shared_out(whole, matches, [part for part, _ in read])
        result: list[PlacedHit] = []
        for part, text in read:
            if not (hits := merged(text.all_hits() + across.get(part, []))):
                continue
            if part.setting.is_json_number:
                hits = [(0, len(part.text), hits[0][2])]
            result += [
                (*part.original_span(start, end), kind, setting)
                for start, end, kind, setting in placed(part.text, hits, part.setting)
            ]
        return result


@lru_cache(maxsize=64)
def _detectors(chosen: tuple[str, ...]) -> list[tuple[Detect, frozenset[str], Kind]]:
    """The most certain come first, so that the others need not look at what those have found."""
    return [
        (*BY_NAME[name], kind) for name, kind in KINDS.items() if name in chosen and name in BY_NAME
    ]
