"""Runs the chosen detectors, patterns, known names and name model over texts."""

from collections.abc import Callable, Sequence

from pdp.redaction import patterns
from pdp.redaction.detectors import BY_NAME
from pdp.redaction.folding import Folded, latin
from pdp.redaction.known_names import KnownNames
from pdp.redaction.model import BUILT_IN, KINDS, Finding, Hit, ScanOptions, merged

# The name model's interface: it returns the people and places in each of the texts.
Recognise = Callable[[Sequence[str]], list[list[Finding]]]
# A text, and the JSON key that it was under. A key such as `phone` hints at what the text is.
Passage = tuple[str, str]


def find(
    passages: Sequence[Passage], wanted: ScanOptions, recognise: Recognise | None = None
) -> list[list[Hit]]:
    """Returns each passage's hits, in order and without overlaps."""
    chosen = BUILT_IN if wanted.detectors is None else wanted.detectors
    detectors = [(BY_NAME[name], KINDS[name]) for name in chosen if name in BY_NAME]
    expressions = [
        (patterns.compiled(pattern.pattern), patterns.kind_of(pattern, rank))
        for rank, pattern in enumerate(wanted.patterns, -len(wanted.patterns))
    ]
    recognised: dict[str, list[Finding]] = {}
    if recognise:
        texts = list(dict.fromkeys(text for text, _ in passages))
        recognised = dict(zip(texts, recognise(texts), strict=True))
    names = KnownNames(wanted.names)
    model_names = KnownNames(_people(recognised) if "person" in chosen else ())

    def hits_in(text: str, key: str) -> list[Hit]:
        folded = Folded(text, latin)
        hits = [
            (*folded.original_span(*span), kind)
            for detect, kind in detectors
            for span in detect(folded.text, key)
        ]
        for regex, kind in expressions:
            hits += [(*span, kind) for span in patterns.matches(regex, text)]
            if folded.text != text:
                hits += [
                    (*folded.original_span(*s), kind) for s in patterns.matches(regex, folded.text)
                ]
        hits += [(*span, KINDS["person"]) for span in names.find(text)]
        if recognise:
            hits += [(f.start, f.end, KINDS[f.type]) for f in recognised[text] if f.type in chosen]
            # The model may recognise a name in one sentence and miss it in the next, so each name
            # that it found is searched for everywhere. Lower case is skipped: "will" is not Will.
            hits += [
                (a, b, KINDS["person"])
                for a, b in model_names.find(text)
                if not text[a:b].islower()
            ]
        return merged(hits)

    return [hits_in(*passage) for passage in passages]


def scan(text: str, wanted: ScanOptions, recognise: Recognise | None = None) -> list[Finding]:
    (hits,) = find([(text, "")], wanted, recognise)
    return [Finding(kind.type, start, end) for start, end, kind in hits]


def _people(recognised: dict[str, list[Finding]]) -> set[str]:
    return {
        text[finding.start : finding.end]
        for text, findings in recognised.items()
        for finding in findings
        if finding.type == "person" and 3 <= finding.end - finding.start <= 80
    }
