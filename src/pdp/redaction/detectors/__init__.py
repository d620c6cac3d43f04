"""The built-in detectors. One module is one detector, and has its name.

Its `find` takes a text's `Candidates`, and yields spans of the folded text. It runs only if the
text has one of the meanings in its `NEEDS`.

The detectors use Python's `re`, because they need look-arounds. To keep them linear, every
repetition is either bounded, or is possessive and can start only once in a run of its characters.
"""

from collections.abc import Callable, Iterator

from pdp.redaction.candidates import Candidates
from pdp.redaction.detectors import (
    address,
    birth_date,
    card,
    email,
    government_id,
    iban,
    ip,
    name,
    phone,
    secret,
    ssn,
)
from pdp.redaction.model import Span

Detect = Callable[[Candidates], Iterator[Span]]

BY_NAME: dict[str, tuple[Detect, frozenset[str]]] = {
    module.__name__.rpartition(".")[2]: (module.find, module.NEEDS)
    for module in (
        address,
        birth_date,
        card,
        email,
        government_id,
        iban,
        ip,
        name,
        phone,
        secret,
        ssn,
    )
}
