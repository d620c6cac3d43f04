"""Finds tokens, keys and passwords by their form, their label or their randomness."""

import re
from collections.abc import Iterator

from pdp.redaction import credentials, labelled_secrets, vocabulary
from pdp.redaction.candidates import AT, LONG_WORDS, Candidates
from pdp.redaction.detectors import secret_shapes as shapes
from pdp.redaction.model import Span
from pdp.redaction.structure.fields import Field
from pdp.redaction.structure.labels import SECRETS, SURE_SECRETS
from pdp.redaction.vocabulary import Cue

_CUES = SECRETS | {"secret_parameter", "pin"}
_ORDINARY = vocabulary.words("common", "not_name", "filler") | {"a", "an", "object", "bytes"}
_FILLERS = vocabulary.words("filler")

_CHUNK = re.compile(r"\S+")
_QUOTED = re.compile(
    r"""(["'`\u201e]|«[ ]?)([^\s"'`»][^\n"'`»]{2,80}?)(?:["'`]|[ ]?»)[.,;:!?)]*(?!\S)"""
)
# The new password in "from … to …".
_CHANGED_TO = re.compile(r" to (\S+?)[.,]?(?!\S)")
# How many words may stand between a label and its value, as in "password for the VPN is …".
_MOST_WORDS_BETWEEN = 10
_LABEL_IN_NAME = re.compile("pass|pwd|^pw$|tok|secret|key|cred|auth")
# A call or a look-up in source code: `f.encrypt(b`, `parts["password"]`, `Optional[str]`.
_CALL = re.compile(
    r"""(?=[\w.]*?(?:[a-z]{3}|[_.]))[A-Za-z_][\w.]*+[(\[](?:["']|(?!\S*[!@#$%^&]))"""
)
_ATTRIBUTE = re.compile(r"[a-z_]++(?:\.[a-z_]++)++\)")
_TYPE_OR_VARIABLE = re.compile(r"[A-Za-z_.]++[):]*|(?:[A-Z][a-z]++\d*+){2,}[):]*")
_TEMPLATE = re.compile(
    r"\{[\w.]*\}|(?<!\w)<[\w| -]+>|^%\(?\w*\)?s$|^[(\[][a-z_]+$|a-z0-9|a-zA-Z|^\(\w+:$"
)
# In quotes: a path, a colour, a phrase, or the name of a header or a variable.
_NOT_A_TOKEN = re.compile(
    r"[~.]{0,2}/[\w./-]*|#\w{3,8}|\S+ \S+ .*|(?i:[a-z_-]*(?:token|auth|key)[a-z_-]*)"
)
_COOKIE = re.compile(r"""[ ]?([\w.%-]{1,80}+)=("?)([^\s;,"']*+)\2(?:;|$|(?=[\s"']))""")
_COOKIE_HEADER = re.compile(r"""["']?[:=][ ]?["']?""")
_SESSION_COOKIE = re.compile(r"sess|sid$|auth|token|jwt|csrf|xsrf|login|remember|secret|key")
_PIN = re.compile(r"(?<![\w.,/-])\d{4,8}(?![\w/-]|[.,]\d)")
_PHRASE = re.compile(r"[a-z]++(?:_[a-z]++)++")
_ASIDE = re.compile(r" ?\([\w ,'-]{1,40}+\)(?=:)")
# The rest of `setPassword("…")` or `define("PASSWORD", "…")`.
_ARGUMENT = re.compile(r"""(?:\(|["'], ?)(["'])([^\s"']{6,128}+)\1\)""")
_OWN_LINE = re.compile(r""":\**[ \t]*+\r?\n\s{0,40}+["'`]?([^\s"'`]++)["'`]?[ \t]*+(?:[\r\n]|\Z)""")
_HASH_PREFIX = re.compile(r"sha\d{1,3}[-=]|h1:")

NEEDS = _CUES | {"credential_syntax", AT, LONG_WORDS}


def find(found: Candidates) -> Iterator[Span]:
    text = found.text
    for start, end in found.long_words:
        yield from _in_long_word(found, start, end)
    # A login, as in `app:hunter2@db`, has a colon before its `@`.
    if "credential_syntax" in found.meanings or (found.ats and ":" in text):
        yield from credentials.find(text, found.lower)
    if found.meanings.isdisjoint(_CUES):
        return
    for field in found.fields_of(_CUES):
        yield from _in_field(found, field)
    done = 0
    for cue in found.cues_of(_CUES):
        if cue.start >= done and not _is_heading(found, cue):
            for span in _after_cue(found, cue):
                yield span
                done = span[1]


def _is_heading(found: Candidates, cue: Cue) -> bool:
    field = found.field_at(cue.start)
    return field.is_cell and field.end <= cue.end


def _in_long_word(found: Candidates, start: int, end: int) -> Iterator[Span]:
    text = found.text
    if tokens := list(credentials.PREFIXED_TOKEN.finditer(text, start, end)):
        yield from (token.span() for token in tokens)
        return
    word = text[start:end].rstrip(".")
    if shapes.is_random(word) and not _HASH_PREFIX.match(word):
        said = found.introduced_as(start)
        is_data = text.endswith("base64,", 0, start)
        is_id = "opaque" in said or ("identifier" in said and "session" not in said)
        if not is_id and not is_data and not _in_public_pem(text, start):
            yield start, start + len(word)


def _in_public_pem(text: str, start: int) -> bool:
    """Whether a line is in a certificate or the like, whose header says that it is no secret."""
    if text[start - 1 : start] != "\n":
        return False
    header = text.rfind("-----", max(0, start - 4000), start)
    line = text[text.rfind("\n", max(0, header - 60), max(0, header)) + 1 : max(0, header)]
    return header > 0 and "BEGIN" in line[-60:] and "PRIVATE" not in line[-60:]


def _in_field(found: Candidates, field: Field) -> Iterator[Span]:
    value, label = found.text[field.start : field.end], field.label
    if credentials.is_placeholder(value) or shapes.is_a_setting(value, label):
        return
    if "cookie" in label:
        yield from _cookies(found, field.start)
    elif not label.isdisjoint(SURE_SECRETS):
        # A pair inside a text may be source code, so its cue reads it.
        if field.is_cell or field.label is found.label or not _follows_sign(found, field):
            yield field.start, field.end
    elif "pin" in label:
        if pin := _PIN.match(found.text, field.start):
            yield pin.span()
    elif word := _CHUNK.match(value):
        is_secret = shapes.is_key if "unsure_token" in label else shapes.is_password
        if is_secret(word[0]) and not (field.is_open and _CALL.match(word[0])):
            yield field.start, field.start + word.end()


def _follows_sign(found: Candidates, field: Field) -> bool:
    """Whether the field's own key is directly before it. A parent or a pair may name it instead."""
    said = next((cue for cue in found.said_before(field.start - 1) if cue.end > cue.start), None)
    is_own = said and said.meanings & SURE_SECRETS and field.start - said.end < 8
    return field.is_open or bool(is_own and ">" not in found.text[field.start - 1 : field.start])


def _after_cue(found: Candidates, cue: Cue) -> Iterator[Span]:
    text, lower = found.text, found.lower
    if "cookie" in cue.meanings:
        if header := _COOKIE_HEADER.match(text, cue.end):
            yield from _cookies(found, header.end())
    elif not cue.meanings.isdisjoint(SURE_SECRETS):
        if aside := _ASIDE.match(text, cue.end):
            cue = cue._replace(end=aside.end())
        if span := labelled_secrets.value_after(text, lower, cue.start, cue.end):
            yield from _assigned(found, cue, *span)
        elif span := _set_apart(found, cue) or _in_sentence(found, cue) or _before(found, cue):
            yield span
            if (new := _CHANGED_TO.match(text, span[1])) and shapes.is_password(new[1]):
                yield new.span(1)
    elif "pin" in cue.meanings:
        pin = _PIN.search(text, cue.end, cue.end + 30)
        if pin and found.are_adjacent(cue.end, pin.start()):
            yield pin.span()
    elif span := labelled_secrets.parameter_value(text, lower, cue.start):
        yield from _assigned(found, cue, *span)


def _assigned(found: Candidates, cue: Cue, start: int, end: int) -> Iterator[Span]:
    """The value after a sign or a flag, if it is a secret. It ends with its cell at the latest."""
    if _is_plausible(found, cue, start, end):
        if found.text.startswith(")", end) and "(" in found.text[start:end]:
            end += 1
        yield start, min(end, found.bounds_at(start)[1])


def _set_apart(found: Candidates, cue: Cue) -> Span | None:
    """A value on the line below its label, or as the argument of a call."""
    value = _OWN_LINE.match(found.text, cue.end) or _ARGUMENT.match(found.text, cue.end)
    if (
        not value
        or _CALL.match(word := value[value.lastindex or 0])
        or word.endswith((":", ",", ">"))
    ):
        return None
    is_secret = shapes.is_key(word) or (shapes.is_password(word) and "=" not in word)
    return value.span(value.lastindex or 0) if is_secret and not _TEMPLATE.search(word) else None


def _before(found: Candidates, cue: Cue) -> Span | None:
    """The value in "use Tr0ub4dor9 as your password"."""
    if (end := found.stated_before(cue)) is None or found.text[end + 1] == "(":
        return None
    floor = max(0, end - 130)
    word = _CHUNK.match(found.text[floor:end][::-1])
    if not word:
        return None
    start = end - word.end()
    value = found.text[start:end]
    if _QUOTED.fullmatch(value):
        start, end, value = start + 1, end - 1, value[1:-1]
    is_secret = shapes.is_key(value) or ("password" in cue.meanings and shapes.is_password(value))
    return (start, end) if is_secret and not _CALL.match(value) and "``" not in value else None


def _cookies(found: Candidates, at: int) -> Iterator[Span]:
    """The values of the cookies that can log someone in. `theme=dark` is not one of them."""
    while cookie := _COOKIE.match(found.text, at):
        is_session = _SESSION_COOKIE.search(cookie[1].lower()) and len(cookie[3]) > 5
        if (is_session or shapes.is_key(cookie[3])) and not credentials.is_placeholder(cookie[3]):
            yield cookie.span(3)
        at = cookie.end()


def _is_plausible(found: Candidates, cue: Cue, start: int, end: int) -> bool:
    """Whether the value after `password:` or `token =` is a secret, and not code or prose."""
    text, value = found.text, found.text[start:end]
    is_password = "password" in cue.meanings or found.lower[cue.start : cue.end] == "pass"
    if not any(map(str.isalnum, value)) or _TEMPLATE.search(value):
        return False
    if shapes.is_a_setting(value, cue.meanings):
        return False
    if text[start - 1] in "\"'":
        shortest = 9 if cue.meanings.isdisjoint(SURE_SECRETS) else 4
        return is_password or (len(value) >= shortest and not _NOT_A_TOKEN.fullmatch(value))
    sign, after = text[cue.end : start], text[end : end + 2]
    if _CALL.match(value) or _ATTRIBUTE.match(value):
        # `DB_PASSWORD=Summer(2024)` is no call.
        is_variable = sign == "=" and text[cue.start : cue.end].isupper() and value[0].isupper()
        if ("=" in sign and not is_variable) or "(" not in value or "()" in value:
            return False
    name = found.lower[start:end].rstrip("):")
    is_argument = after[:1] in (",", ")", "}") or value.endswith(":")
    is_spaced = " =" in sign or sign.startswith(": ")
    if not name.replace(".", "").isidentifier() or not (is_spaced or is_argument):
        return is_password or len(value) > 3
    if _LABEL_IN_NAME.search(name) and _TYPE_OR_VARIABLE.fullmatch(value):
        return False
    if shapes.is_key(value) or shapes.is_password(value):
        return True
    # What is left is a plain word: a variable, a type, the start of a sentence, or a weak secret.
    line = text.rfind("\n", max(0, cue.start - 60), cue.start) + 1
    is_code = "=" in sign and (is_argument or not text[line : cue.start + 1].isidentifier())
    # As in YAML, where a value needs no quotes and ends its line.
    is_written_out = "=" not in sign and text[end : end + 1] in ("", "\r", "\n")
    if is_written_out and (
        shapes.is_joined_words(value) or (is_password and _PHRASE.fullmatch(value))
    ):
        return True
    if is_code or name in _ORDINARY or "_" in name or "." in name or after in (" |", " ="):
        return False
    has_more_words = after[:1] == " " and after[1:].isalpha()
    return is_password or not (is_argument or has_more_words or "=" in sign or value[0].isupper())


def _in_sentence(found: Candidates, cue: Cue) -> Span | None:
    """The value in "reset the password to Tr0ub4dor9", or in "token 9F2X… was issued"."""
    text, is_password = found.text, "password" in cue.meanings
    if text[cue.end : cue.end + 1] not in (" ", "\n", "?"):
        return None
    is_stated = False
    chunks = _CHUNK.finditer(text, cue.end + 1, cue.end + 300)
    for n, chunk in zip(range(_MOST_WORDS_BETWEEN + 1), chunks, strict=False):
        if text.count("\n", cue.end, chunk.start()) > (n == 0 or is_stated):
            return None
        quoted = _QUOTED.match(text, chunk.start())
        start, end = quoted.span(2) if quoted else chunk.span()
        value = text[start:end] if quoted else chunk[0].rstrip(".,")
        is_code = _TEMPLATE.search(value) or (not quoted and (_CALL.match(value) or '"' in value))
        if (n == 0 or is_stated) and not is_code and not credentials.is_placeholder(value):
            if is_password:
                is_secret = _is_password_at(n, value) or (is_stated and _is_stated(value, quoted))
            else:
                is_secret = _is_token_at(n, value)
            if is_secret:
                return start, start + len(value)
        word = found.lower[chunk.start() : chunk.end()]
        if word[-1] in ".!?;" or "=" in word or "(" in word:
            return None
        is_stated = word.endswith(":") or word in _FILLERS or word in ("-", "from")
    return None


def _is_password_at(words_between: int, value: str) -> bool:
    if shapes.is_key(value.rstrip(")")) or shapes.is_password(value):
        return True
    # Further on, such a word names a place or a thing: "is stored in vault-prod-01".
    return words_between == 1 and shapes.is_joined_words(value)


def _is_token_at(words_between: int, value: str) -> bool:
    if shapes.is_key(value.rstrip(")")) and (words_between < 4 or len(value) > 20):
        return True
    return 0 < words_between < 3 and " " not in value and shapes.is_password(value)


def _is_stated(value: str, quoted: re.Match[str] | None) -> bool:
    """Whether a weak value counts after "is" or "to": `123456`, or `"swordfish"` in quotes."""
    is_number = value.isdigit() and 3 < len(value) < 13
    return is_number or bool(quoted and quoted[1] != "`")
