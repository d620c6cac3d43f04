"""The one reading of a text that all detectors share. It notes each place that they may care for.

An automaton finds every cue word of every language, and one expression finds the numbers and signs.
A detector then looks only at those places, so ordinary words cost it nothing.
"""

import re
from bisect import bisect_right
from collections.abc import Iterator, Set
from operator import itemgetter

from pdp.redaction import vocabulary
from pdp.redaction.credentials import LONG_WORD
from pdp.redaction.folding import Folded, as_latin, for_lookup, unaccented
from pdp.redaction.model import Span
from pdp.redaction.structure.fields import Field, fields_in
from pdp.redaction.structure.labels import UNLABELLED, Label, Labels
from pdp.redaction.vocabulary import IN_TEXT, WORD, Cue

# Beside the meanings of its cues, a text has one of these for each kind of place in it.
LONG_NUMBER, HOUSE, LONG_WORDS, AT, COLONS = "#long", "#house", "#long_word", "#at", "#colons"

# It opens with a set of characters, which lets `re` skip all others quickly.
_MARK = re.compile(
    r"""[0-9@:=](?:
        (?<=[0-9])[0-9]*+(?:[\s._+()/-]{1,3}+[0-9]++)*+
        (?:(?=[a-z]?,[ ](?:\d\d-?\d{3}|(?!19|20)\d{4})[ ][^\W\d])()|())
      | (?<=@)()
      | (?<=:)(?=:|(?:[0-9a-f]{1,4}:){6})()
      | (?:(?<==)(?<![=!<>]=)(?!=)|(?<=:)(?<!::)(?![:/])(?:(?<!\d:)|(?!\d)))()
    )""",
    re.VERBOSE,
)
_HOUSE, _NUMBER, _AT, _COLONS, _SIGN = range(1, 6)
# In a copy of the text that has an `a` for each character of a long word, a plain search finds one.
_IN_LONG_WORD = bytes(97 if LONG_WORD.match(chr(code) * 16) else 32 for code in range(256))
_LONG_WORD = b"a" * 16
_SHORTEST_LONG_NUMBER = 6
_REACH = 48
_START = itemgetter(0)
_FILLERS = vocabulary.words("filler", "qualifier")
_TAG = re.compile(r"</?\w{1,12}+[^<>]{0,60}+>")
_ENDS_A_PAIR = re.compile(r"[\d,;.]")
_SENTENCE_ONLY = frozenset({"calling", "messaging"})
_STATES = re.compile(r" (?!(?:of|on|at|the|my|your) )")
_BREAKS_THE_LINK = re.compile(r"\d|[!?;]|\n\s*\n")


class Candidates:
    """A text, folded for the detectors, and what is worth a look in it. Offsets are into `text`.

    `text` has look-alike characters replaced with ASCII, and `lower` is the same for looking words
    up. `meanings` has every meaning of the cues and fields, to choose the detectors that must run.
    """

    __slots__ = (
        *("ats", "colons", "cues", "fields", "_folded", "houses", "label", "long_numbers"),
        *("long_words", "lower", "meanings", "numbers", "text", "_last_introduced"),
    )

    def __init__(self, original: str, label: Label, labels: Labels) -> None:
        self._folded = None if original.isascii() else Folded(original, unaccented)
        if self._folded:
            original = self._folded.text
            self.text, self.lower = as_latin(original), for_lookup(original)
        else:
            self.text, self.lower = original, original.lower()
        self.label = label
        self.cues = IN_TEXT.find(original, self.lower)
        self.meanings = set(label)
        for cue in self.cues:
            self.meanings |= cue.meanings
        self.numbers: list[Span] = []
        """Each run of digits, with the spaces and punctuation between its groups."""
        self.long_numbers: list[Span] = []
        self.houses: list[Span] = []
        """The numbers that a postcode and a word follow, as in `3, 20095 Hamburg`."""
        self.long_words: list[Span] = []
        self.ats: list[int] = []
        self.colons: list[int] = []
        """Where an IPv6 address may be."""
        self._read_long_words()
        self.fields = fields_in(original, self._read_marks(), labels)
        for field in self.fields:
            self.meanings |= field.label
        self._last_introduced = -1, UNLABELLED

    def _read_marks(self) -> list[int]:
        """Notes the numbers, `@` and `::`. Returns the offsets of the signs that follow keys."""
        signs = []
        for mark in _MARK.finditer(self.lower):
            if (kind := mark.lastindex or 0) <= _NUMBER:
                self.numbers.append(span := mark.span())
                if span[1] - span[0] >= _SHORTEST_LONG_NUMBER:
                    self.long_numbers.append(span)
                    self.meanings.add(LONG_NUMBER)
                elif kind == _HOUSE:
                    self.houses.append(span)
                    self.meanings.add(HOUSE)
            elif kind == _SIGN:
                signs.append(mark.start())
            else:
                (self.ats if kind == _AT else self.colons).append(mark.start())
                self.meanings.add(AT if kind == _AT else COLONS)
        return signs

    def _read_long_words(self) -> None:
        classes, at = self.text.encode("ascii", "replace").translate(_IN_LONG_WORD), 0
        while (at := classes.find(_LONG_WORD, at)) >= 0 and (
            word := LONG_WORD.match(self.text, at)
        ):
            self.long_words.append(word.span())
            self.meanings.add(LONG_WORDS)
            at = word.end()

    def settle(self, spans: list[Span]) -> list[Span]:
        """Returns a detector's findings with offsets into the original text.

        The numbers inside them are taken off the list, so the next detector skips those.
        """
        if self.long_numbers:
            starts = {end: start for start, end in spans}
            self.long_numbers = [n for n in self.long_numbers if starts.get(n[1], n[1]) > n[0]]
            if not self.long_numbers:
                self.meanings.discard(LONG_NUMBER)
        return [self._folded.original_span(*span) for span in spans] if self._folded else spans

    def cues_of(self, meanings: Set[str]) -> list[Cue]:
        if self.meanings.isdisjoint(meanings):
            return []
        return [cue for cue in self.cues if not meanings.isdisjoint(cue.meanings)]

    def fields_of(self, meanings: Set[str]) -> list[Field]:
        """The fields with one of these meanings. The whole text is one, if its own key has it."""
        if not (self.fields or self.label) or meanings.isdisjoint(self.meanings):
            return []
        fields = [field for field in self.fields if not meanings.isdisjoint(field.label)]
        if not meanings.isdisjoint(self.label) and (end := len(self.text.rstrip())):
            fields.append(Field(len(self.text) - len(self.text.lstrip()), end, self.label))
        return fields

    def field_at(self, at: int) -> Field:
        """The field that holds this offset, or else the whole text."""
        if self.fields:
            last = bisect_right(self.fields, at, key=_START)
            for field in self.fields[max(0, last - 2) : last][::-1]:
                if at < field.end:
                    return field
        return Field(0, len(self.text), self.label)

    def bounds_at(self, at: int) -> Span:
        """How far a finding at this offset may reach: to the edges of its cell, or of the text."""
        if self.fields:
            last = bisect_right(self.fields, at, key=_START)
            # A cell may hold a few pairs, which are fields too.
            for field in self.fields[max(0, last - 4) : last]:
                if field.is_cell and at < field.end:
                    return field.start, field.end
        return 0, len(self.text)

    def said_before(self, at: int) -> Iterator[Cue]:
        """The cues shortly before this offset, nearest first. A field's label counts as one."""
        start, label, is_open = 0, self.label, False
        if self.fields:
            start, _, label, is_open, _ = self.field_at(at)
        floor = max(start, at - _REACH)
        n = bisect_right(self.cues, at - 1, key=_START) - 1
        while n >= 0 and self.cues[n].end > floor:
            yield self.cues[n]
            n -= 1
        if label:
            yield Cue(start, start, label)
        # What was read as a key may be the end of a sentence: "call me at home: …".
        if is_open and n >= 0 and start > at - _REACH:
            key = self.cues[n]
            floor = max(at - _REACH, self.text.rfind("\n", max(0, key.start - _REACH), start))
            for cue in self.cues[max(0, n - 2) : n + 1][::-1]:
                if cue.start <= floor or _ENDS_A_PAIR.search(self.text, cue.end, start):
                    break
                if not _SENTENCE_ONLY.isdisjoint(cue.meanings):
                    yield cue

    def introduced_as(self, at: int) -> Label:
        """What the cue or the key that stands directly before this offset says."""
        # Several detectors ask about the same number in turn.
        if at != self._last_introduced[0]:
            cue = next(self.said_before(at), None)
            is_adjacent = cue and self.are_adjacent(cue.end, at)
            self._last_introduced = at, cue.meanings if cue and is_adjacent else UNLABELLED
        return self._last_introduced[1]

    def said_after(self, at: int) -> Label:
        """What the cue that directly follows this offset says, as in `555 0132 (mobile)`."""
        n = bisect_right(self.cues, at - 1, key=_START)
        is_next = n < len(self.cues) and self.cues[n].start <= at + 3
        if is_next and not self.text[at : self.cues[n].start].strip(" -("):
            return self.cues[n].meanings
        return UNLABELLED

    def stated_before(self, cue: Cue) -> int | None:
        """Where the value ends that this cue describes, as in "X is my password" or `X (SSN)`."""
        floor = max(self.bounds_at(cue.start)[0], cue.start - _REACH)
        if self.text.endswith(" (", floor, cue.start):
            return cue.start - 2
        words = self.lower[floor : cue.start].split(" ")[:-1]
        end, skipped = cue.start - 1, 0
        while len(words) > 1 and words[-1] in _FILLERS:
            end, skipped = end - len(words.pop()) - 1, skipped + 1
        return end if skipped == 2 and _STATES.match(self.lower, end) else None

    def are_adjacent(self, end: int, start: int) -> bool:
        """Whether only punctuation, tags and words such as "no." or "is" stand between the two."""
        if start - end > 2 * _REACH:
            return False
        gap = self.lower[end:start]
        if gap in (" ", "", ": "):
            return True
        gap = _TAG.sub("", gap) if "<" in gap else gap
        return not _BREAKS_THE_LINK.search(gap) and _FILLERS.issuperset(WORD.findall(gap))

    def languages_at(self, at: int) -> list[str]:
        return vocabulary.languages_of(self.lower[max(0, at - 200) : at + 200])
