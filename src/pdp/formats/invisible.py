"""Shows characters that a reader would not see, or that reorder the text around them."""

import json


def visible(text: str) -> str:
    """What is invisible, or reorders text, is spelt as in JSON."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else json.dumps(c)[1:-1] for c in text)
