"""Compares a release's answer with today's, which may have more fields."""


def losses(old, new, path=""):
    """A line for each value of `old` that `new` lacks or has changed."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from losses(value, new[key], f"{path}.{key}")
            else:
                yield f"{path}.{key} is gone"
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            yield f"{path} had {len(old)} items, and has {len(new)}"
        for position, pair in enumerate(zip(old, new, strict=False)):
            yield from losses(*pair, f"{path}[{position}]")
    elif old != new or type(old) is not type(new):
        yield f"{path} was {old!r}, and is {new!r}"
