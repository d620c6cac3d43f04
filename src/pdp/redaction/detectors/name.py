"""People's names that need no model: a key, a title, a greeting, a signature or an address says so.

The finder then looks for each name again in the rest of the document.
"""

import re
from collections.abc import Iterator, Set

from pdp.redaction import vocabulary
from pdp.redaction.candidates import AT, Candidates
from pdp.redaction.folding import CAPITALS, UNSPACED
from pdp.redaction.model import Span
from pdp.redaction.structure.fields import Field
from pdp.redaction.vocabulary import IN_KEYS, WORD, Cue
from pdp.redaction.vocabulary.phrases import lookup_form

_LETTERS = r"[^\W\d_]{1,30}+"
# A word that goes on as code, a path or an address does is no name: `Optional[`, `Ann.txt`, `Ann@`.
_NAME_WORD = re.compile(
    rf"(?:[{CAPITALS}]\.)++|{_LETTERS}(?:(?:-|''?(?!s\b)){_LETTERS}){{0,3}}+(?![\w(\[@=]|[./\\]\w)"
)
_MOST_WORDS = 6
_PARTICLES = vocabulary.words("particle")
_NOT_NAMES = vocabulary.words("not_name")
_ORDINARY = _NOT_NAMES | vocabulary.words("common")
_EVERYDAY = _ORDINARY | _PARTICLES | vocabulary.words("everyday_name", "month")
_ROLES = frozenset({"person", "thing", "person_name", "name", "personal", "phone", "address"})
_OPENERS = frozenset({"title", "greeting", "farewell", "introduction"})
_KEYS = frozenset({"person_name", "likely_name", "person"})

_ABBREVIATIONS = {
    WORD.findall(title)[-1] for title in vocabulary.words("title") if title[-1] == "."
}
_AFTER_TITLE = re.compile(r"\.?[ ]{1,2}|\.")
_AFTER_OPENER = re.compile(r"[,:]?[ ]{1,2}")
_STARTS_A_SENTENCE = re.compile(r"""[ \t*_]*+(?:[\r\n>"'(:!?.,-]|\Z)""")  # Read backwards.
_ENDS_A_GREETING = re.compile(r"[ ]?(?:[,!:;?<\"-]|\.(?!\w)|\r|\n|\Z)|[ ](?:and|&)[ ]")
_TO_SIGNATURE = re.compile(
    r"[,!.]?[ ]*+(?:(?:\r?\n|<br ?/?>|</?(?:p|div)>)[ >]*+){1,4}-{0,2}[ ]?|,[ ]"
)
_ENDS_A_SIGNATURE = re.compile(r"\.?[ ]*+(?:[\r\n<|(\"]|\Z)|,[ ]|[ ]-[ ]")
_SEPARATOR = re.compile(r"[ ]?(?:[,;&/]|and )[ ]?")
_SUFFIX = re.compile(r"\.?(?:,? (?:Jr|Sr|II|III|IV|PhD|MD)\b\.?)?")
_ENDS_A_VALUE = re.compile(r"[ ]?[<(]")
# Read backwards from an `@`: the display name of `"Lee, Ann" <ann@example.com>`.
_DISPLAY_NAME = re.compile(
    r"""([\w.%+'-]{1,64}+)(?::otliam)?(?:[<\[]|(?P<round>\())[ ]?"""
    r"""(?:"([^"\n]{2,60}+)"|([^\n<>:;,"=(\[]{2,60}))"""
)
_TWO_WORDS = re.compile(r"(?<![\w'-])([\w'-]++ [\w'-]++) \Z")
# Tags, Markdown's stars, a terminal's colour codes, emoji and control characters around a name.
_DECORATION = r"(?:</?\w{1,12}+>|\x1b\[[\d;]{0,12}+m|[^\w!-)+-~]|_)*+"
_DECORATED = re.compile(rf"{_DECORATION}([\w .,'-]*[^\W_]\.?){_DECORATION}")
# A longer name is seldom also a word of code, as `MAX` and `BLOCK` are.
_LONGEST_CONSTANT = 5
_IN_CODE = re.compile(r"\(|-\w[\w-]{0,40}+(?::|\Z)")
_UNSPACED_NAME = re.compile(rf"[{UNSPACED}]{{2,5}}")

NEEDS = _KEYS | _OPENERS | {AT}


def find(found: Candidates) -> Iterator[Span]:
    for field in found.fields_of(_KEYS):
        yield from _in_field(found, field)
    for cue in found.cues_of(_OPENERS):
        if span := _after_cue(found, cue):
            yield span
    for at in found.ats:
        yield from _display_name(found, at)


def repeats_of(name: str) -> list[str]:
    """What to look for elsewhere: the name, and each word of it that is only ever a name."""
    words = [word for word in name.replace(",", " ").split() if len(word.rstrip(".")) > 2]
    parts = [word for word in words if lookup_form(word) not in _EVERYDAY]
    return [name, *parts] if " " in name or _UNSPACED_NAME.fullmatch(name) else parts


def may_be_a_repeat(text: str, start: int, end: int, names: Set[str] | None) -> bool:
    """Whether a known name's words are that name here: "will" is not Will, and `POST` not Post.

    Without the `names` as they were found, only a word in small letters is ruled out.
    """
    word = text[start:end]
    if " " in word:
        return True
    if names is None or word.islower():
        return not word.islower()
    if len(word) > _LONGEST_CONSTANT:
        return True
    if word.isupper() and (word not in names or word == text):
        return False
    return not _IN_CODE.match(text, end)


def _after_cue(found: Candidates, cue: Cue) -> Span | None:
    text = found.text
    if "title" in cue.meanings and (gap := _after_title(found, cue)):
        # `MS Word` and `DR Congo` have no title, but `MRS LEE` has.
        end = _name_end(found, gap.end(), 3)
        is_shouted = cue.end - cue.start > 1 and text[cue.start : cue.end].isupper()
        if end and (not is_shouted or (text[gap.end() : end].isupper() and end - gap.end() > 3)):
            return gap.end(), end
    if "introduction" in cue.meanings and (gap := _AFTER_OPENER.match(text, cue.end)):
        return (gap.end(), end) if (end := _name_end(found, gap.end(), 4)) else None
    if not _STARTS_A_SENTENCE.match(text[max(0, cue.start - 12) : cue.start][::-1]):
        return None
    for meaning, between, ending in (
        ("greeting", _AFTER_OPENER, _ENDS_A_GREETING),
        ("farewell", _TO_SIGNATURE, _ENDS_A_SIGNATURE),
    ):
        if meaning in cue.meanings and (gap := between.match(text, cue.end)):
            end = _name_end(found, gap.end(), 4)
            if end and ending.match(text, end) and not text[gap.end() : end].isupper():
                return gap.end(), end
    return None


def _after_title(found: Candidates, cue: Cue) -> re.Match[str] | None:
    """The gap before the name. After a whole word, as in "Yes, Sir.", a dot ends the sentence."""
    gap = _AFTER_TITLE.match(found.text, cue.end)
    if gap and gap[0][0] == ".":
        return gap if WORD.findall(found.lower, cue.start, cue.end)[-1] in _ABBREVIATIONS else None
    return gap


def _name_end(found: Candidates, start: int, most_words: int) -> int | None:
    """The end of the capitalised words that start here, up to the first that is no name."""
    text, lower = found.text, found.lower
    at, end, words = start, None, 0
    while words < most_words and at - start < 80 and (word := _NAME_WORD.match(text, at)):
        plain = lower[at : word.end()]
        is_initial = word[0][0].isupper() and (len(plain) == 1 or plain.endswith("."))
        if is_initial and (plain != "i" or end is None):
            # `Lee A.` ends in an initial, and `Lee A meeting` does not.
            end = word.end() if end and plain.endswith(".") else end
        elif _is_capitalised(word[0]) and not _is_ordinary(found, *word.span()):
            end, words = word.end(), words + 1
        elif plain not in _PARTICLES:
            break
        if text.startswith(" ", word.end()):
            at = word.end() + 1
        elif plain.endswith("."):
            at = word.end()
        else:
            break
    return end


def _is_capitalised(word: str) -> bool:
    """Also true for `d'Arc` and `al-Amin`, and in a script without capitals."""
    return not word[0].islower() or (word[1:3].strip("l")[:1] in ("'", "-") and not word.islower())


def _is_ordinary(found: Candidates, start: int, end: int) -> bool:
    word, plain = found.text[start:end], found.lower[start:end]
    if plain in _ORDINARY:
        return True
    return bool(IN_KEYS.meanings_of(word, plain) & _ROLES) or _opener_at(found, start) is not None


def _opener_at(found: Candidates, start: int) -> Cue | None:
    cue = next(found.said_before(start + 1), None)
    return cue if cue and cue.start == start < cue.end and cue.meanings & _OPENERS else None


def _in_field(found: Candidates, field: Field) -> Iterator[Span]:
    """The names in a value. There may be several, as in `Ann Lee, Bob Ray`."""
    field = _undecorated(found.text, field)
    text, at, names = found.text, field.start, []
    is_sure = "person_name" in field.label
    fewest_words = 1 if is_sure or "likely_name" in field.label else 2
    if not field.is_open and fewest_words == 1 and _is_whole_name(found, field, is_sure=is_sure):
        yield field.start, field.end
        return
    while end := _name_end(found, at := _past_title(found, at), _MOST_WORDS):
        if len(text[at:end].split()) < fewest_words or end > field.end:
            break
        suffix = _SUFFIX.match(text, end, field.end)
        rest = suffix.end() if suffix else end
        separator = _SEPARATOR.match(text, rest, field.end)
        is_last = rest == field.end or _ENDS_A_VALUE.match(text, rest)
        # A capital in the next word shows a longer name, of a company or a product.
        goes_on = not field.is_open or text[rest + 1 : rest + 2].isupper()
        if not (is_last or separator) and goes_on and not text.startswith(". ", end):
            break
        names.append((at, end))
        if separator and "&" in separator[0] and " " not in text[separator.end() : field.end]:
            return  # `United Oil & Gas`
        if not separator:
            break
        at = separator.end()
    yield from names


def _undecorated(text: str, field: Field) -> Field:
    if not (value := _DECORATED.fullmatch(text, field.start, min(field.end, field.start + 200))):
        return field
    return field._replace(start=value.start(1), end=value.end(1))


def _past_title(found: Candidates, at: int) -> int:
    cue = _opener_at(found, at)
    gap = cue and "title" in cue.meanings and _after_title(found, cue)
    return gap.end() if gap else at


def _is_whole_name(found: Candidates, field: Field, *, is_sure: bool) -> bool:
    """Whether a whole value is a name. Its key allows for small letters, and for common words."""
    if field.end - field.start > 80:
        return False
    value = found.lower[field.start : field.end]
    words = value.replace(",", " ").split()
    if len(words) > _MOST_WORDS or not all(_NAME_WORD.fullmatch(w.rstrip(".")) for w in words):
        return False
    if IN_KEYS.meanings_of(value, value) & _ROLES:
        return False  # A caption, as in {"first_name": "First name"}.
    plain = [word.rstrip(".") for word in words]
    written = found.text[field.start : field.end].split()
    in_small_letters = [p for p, w in zip(plain, written, strict=False) if w.islower()]
    if any(word in _ORDINARY and word not in _PARTICLES for word in in_small_letters):
        return False
    if is_sure:
        return bool(plain) and not _NOT_NAMES.issuperset(plain) and plain[-1] not in _NOT_NAMES
    is_login = len(words) == 1 and bool(in_small_letters)
    return bool(plain) and not is_login and _NOT_NAMES.isdisjoint(plain)


def _before_round_bracket(found: Candidates, bracket: int, at: int) -> Iterator[Span]:
    """`Ann Lee (alee@example.com)`. Any words may stand there, so the address must repeat one."""
    name = _TWO_WORDS.search(found.text, max(0, bracket - 60), bracket)
    if name and _name_end(found, name.start(), 2) == name.end(1):
        words = found.lower[name.start() : name.end(1)].split()
        if any(len(word) > 2 and word in found.lower[bracket:at] for word in words):
            yield name.span(1)


def _display_name(found: Candidates, at: int) -> Iterator[Span]:
    text = found.text
    display = _DISPLAY_NAME.match(text[max(0, at - 140) : at][::-1])
    if not display:
        return
    if display["round"]:
        yield from _before_round_bracket(found, at - display.end("round"), at)
        return
    group = display.lastindex or 0
    start, end = at - display.end(group), at - display.start(group)
    if " " not in text[start:end].strip() and display[1][::-1].replace("-", "") in _NOT_NAMES:
        return  # `Acme <no-reply@acme.example>`
    if group == 3:
        if _is_whole_name(found, Field(start, end, frozenset()), is_sure=False):
            yield start, end
        return
    # The name is the longest run of capitalised words that ends at the bracket.
    for word in WORD.finditer(text, start, end):
        first = word.start()
        if _is_capitalised(word[0]) and _name_end(found, first, _MOST_WORDS) == end:
            if not text[first - 1 : first].isalnum():
                yield first, end
            return
