"""Compares what an example printed with what its page shows, where `…` stands for anything."""

import json
import re

ANY = "…"
# A bare `…` in a list, as opposed to the string "…", which stands for exactly one item.
_ANY_ITEMS = "\0…"
_JSON_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|\S')


def difference(language, shown, printed):
    """Says how `printed` departs from `shown`, or returns None if it does not."""
    printed = printed.replace("\ufeff", "")
    if language == "text":
        same = _fits(" ".join(shown.split()), " ".join(printed.split()))
        return None if same else "the text differs"
    expected = parse_shown_json(shown)
    try:
        actual = _json_values(printed)
    except ValueError:
        return "the output is not JSON"
    if len(expected) == len(actual) == 1:
        return _json_difference(expected[0], actual[0], "$")
    return _json_difference(expected, actual, "$")


def parse_shown_json(text):
    """The JSON values in a block, with each bare `…` turned into something that parses."""
    brackets, previous = ["["], ""

    def quoted(match):
        nonlocal previous
        token, before, previous = match[0], previous, match[0]
        if token in ("{", "["):
            brackets.append(token)
        elif token in ("}", "]") and len(brackets) > 1:
            brackets.pop()
        elif token == ANY and brackets[-1] == "[":
            return json.dumps(_ANY_ITEMS)
        elif token == ANY:
            return f'"{ANY}"' if before == ":" else f'"{ANY}": "{ANY}"'
        return token

    return _json_values(_JSON_TOKEN.sub(quoted, text))


def _json_values(text):
    values, decoder = [], json.JSONDecoder()
    while text := text.lstrip():
        value, end = decoder.raw_decode(text)
        values.append(value)
        text = text[end:]
    return values


def _fits(pattern, text):
    first, *rest = re.split(rf" ?{ANY} ?", pattern)
    if not rest:
        return text == first
    if not text.startswith(first):
        return False
    position = len(first)
    for piece in rest[:-1]:
        if (found := text.find(piece, position)) < 0:
            return False
        position = found + len(piece)
    return text[position:].endswith(rest[-1])


def _json_difference(shown, actual, path):
    if isinstance(shown, dict) and isinstance(actual, dict):
        return _object_difference(shown, actual, path)
    if isinstance(shown, list) and isinstance(actual, list):
        return _list_difference(shown, actual, path)
    if isinstance(shown, str):
        same = shown == ANY or (isinstance(actual, str) and _fits(shown, actual))
    else:
        same = shown == actual and isinstance(shown, bool) == isinstance(actual, bool)
    return None if same else f"{path} is {json.dumps(actual)}, not {json.dumps(shown)}"


def _object_difference(shown, actual, path):
    for key, value in shown.items():
        if key == ANY:
            continue
        if key not in actual:
            return f"{path} has no field {key}"
        if found := _json_difference(value, actual[key], f"{path}.{key}"):
            return found
    if ANY not in shown and (others := actual.keys() - shown.keys()):
        return f"{path} also has {', '.join(sorted(others))}"
    return None


def _list_difference(shown, actual, path):
    for index, item in enumerate(shown):
        if item == _ANY_ITEMS:
            tails = (actual[start:] for start in range(index, len(actual) + 1))
            fits = any(not _list_difference(shown[index + 1 :], tail, path) for tail in tails)
            return None if fits else f"{path} lacks the items shown after {ANY}"
        if index == len(actual):
            break
        if found := _json_difference(item, actual[index], f"{path}[{index}]"):
            return found
    return None if len(shown) == len(actual) else f"{path} has {len(actual)} item(s)"
