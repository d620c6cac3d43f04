"""The built-in detectors. Each takes a folded text and the JSON key above it, and yields spans.

They use Python's `re`, for its look-arounds. To stay linear, every repetition is bounded, or is
possessive and can begin only once in a run of its characters.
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
