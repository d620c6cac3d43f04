"""The built-in detectors. Each takes a folded text and its JSON key, and yields spans.

A folded text has look-alike characters replaced with ASCII (see `folding`). The detectors use
Python's `re`, because they need look-arounds. To keep them linear, every repetition is either
bounded, or is possessive and can start only once in a run of its characters.
"""

from collections.abc import Callable, Iterator

from pdp.redaction.detectors import address, card, email, iban, ip, phone, secret, ssn
from pdp.redaction.model import Span

BY_NAME: dict[str, Callable[[str, str], Iterator[Span]]] = {
    "email": email.find,
    "phone": phone.find,
    "card": card.find,
    "iban": iban.find,
    "ssn": ssn.find,
    "ip": ip.find,
    "secret": secret.find,
    "address": address.find,
}
