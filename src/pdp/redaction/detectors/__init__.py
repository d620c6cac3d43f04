"""The built-in detectors. Each name in `BUILT_IN` is a module here.

Its `find` takes a text's `Candidates`, and yields spans of the folded text. It runs only if the
text has one of the meanings in its `NEEDS`.

The detectors use Python's `re`, because they need look-arounds. To keep them linear, every
repetition is either bounded, or is possessive and can start only once in a run of its characters.
"""

from collections.abc import Callable, Iterator
from importlib import import_module

from pdp.redaction.candidates import Candidates
from pdp.redaction.model import BUILT_IN, Span

Detect = Callable[[Candidates], Iterator[Span]]

_MODULES = {name: import_module(f"{__name__}.{name}") for name in BUILT_IN}
BY_NAME: dict[str, tuple[Detect, frozenset[str]]] = {
    name: (module.find, module.NEEDS) for name, module in _MODULES.items()
}
