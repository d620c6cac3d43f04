"""Judges a value by its characters alone: does it look like a key, a password or neither?"""

import re
from collections.abc import Set
from itertools import pairwise

_KEY = re.compile(r"(?=[^\d]*+\d)(?=[^A-Za-z]*+[A-Za-z])[\w+/=-]{16,}|[A-Z]{24,}")
_CAPITALISED = re.compile(r"[A-Z][a-z]{2,}")
_SLUG = re.compile(r"(?:[A-Za-z]{0,20}+\d{0,4}+[-_/]){2,}[A-Za-z]{0,20}+\d{0,4}+")
_SYMBOLS = frozenset("!@#$%^&*()+=?~|<>[]{};")
# Both cases of letters, and no sign of a call, a pair, a URL or an email address.
_STRONG = re.compile(r"(?=.*[a-z])(?=.*[A-Z])(?![(\[]|.*(?:://|=|@.*\.)).*[^)]")
# What technical prose puts after the word "password", apart from passwords.
_TECHNICAL = re.compile(
    r"""(?:
        [a-z]+://.* | [\w.+-]+@[\w-]+\.[\w.-]+ | [~.]{0,2}/.* | --?[a-z].* | [%$]\(?\w+\)?s?
      | [(\[{<*`"']++[\w./ -]*+[)\]}>*`"']*+ | :\w+:.* | [A-Za-z_][\w.]*+[(\[][\w.,"'=*]*+[)\]]*+
      | v?\d++(?:[-.:/]\d++)++\w* | \d+-?[a-z-]+ | [A-Za-z]++(?:[-_./][A-Za-z0-9]++)++\)?
      | (?i:sha|md|aes|rsa|utf|base|pbkdf|argon|oauth|pkcs|ntlm|sasl|scram|rfc|tls|ssl|iso|x|win|ed
           |ipv|http|python|int|uint)v?\d++\w{0,8}+\)?
      | [A-Za-z]++\d++(?:\.\d++)++ | [^\W\d]++[)\]}>!?;:]*+
    )""",
    re.VERBOSE,
)
_SETTING = re.compile(
    r"[01]|-1|string|text|varchar(?:\(\d+\)?)?|asc|desc|read|write|include|omit|same-origin"
    r"|(?:true|false|none)`+",
    re.IGNORECASE,
)
# A coin's symbol, a language model's token such as `</s>`, a hidden key, or an expression.
_NO_KEY = re.compile(
    r"""[A-Z]{3,4} | \d{1,4} | \|[A-Z_]++\| | \]?</?[a-z\]]++>\[? | [A-Z]++->\? | \w{1,8}\*{3,}
      | \w++\ <\w++>.* | \([a-z_]++\.[a-z_]++ | `[a-z_]++\(\)`""",
    re.VERBOSE,
)
# Words joined as in `Blue_Sky_2024`, unless they name a file or a standard.
_JOINED_WORDS = re.compile(
    r"(?=.{9})(?=.*\d)(?=.*[a-z]{3})(?!.*\.[a-z]{2,4}$|(?i:sha|aes|utf|iso|pbkdf|scram|argon|rfc))"
    r"[A-Za-z]\w*+(?:[-.]\w++)*+(?<=\w)"
)


def is_random(word: str) -> bool:
    """Whether a word mixes capitals, small letters and digits as a random key does.

    Hashes and identifiers switch between the three less often.
    """
    if not 32 <= len(word) <= 200 or "." in word or word.count("/") > 3:
        return False
    if sum(map(len, _CAPITALISED.findall(word))) > 0.7 * len(word):
        return False  # `Http2ServerDataFrameWithPaddingTest`
    classes = [1 if c.isupper() else 2 if c.islower() else 3 for c in word if c.isalnum()]
    changes = sum(one != other for one, other in pairwise(classes))
    return len(set(classes)) == 3 and min(classes.count(1), changes) > len(word) / 4


def is_a_setting(value: str, said: Set[str]) -> bool:
    """Whether the value is about the secret, such as its type, or is plainly something else."""
    return bool(
        _SETTING.fullmatch(value)
        or (said.isdisjoint({"password", "unsure_password"}) and _NO_KEY.fullmatch(value))
    )


def is_key(value: str) -> bool:
    return _KEY.fullmatch(value) is not None and not _SLUG.fullmatch(value)


def is_password(value: str) -> bool:
    """Whether a word has the mix of letters, digits and symbols that few other words have."""
    if not 6 <= len(value) <= 128 or not any(map(str.isalpha, value)):
        return False
    has_digit, has_symbol = any(map(str.isdigit, value)), not _SYMBOLS.isdisjoint(value)
    if has_digit and has_symbol and _STRONG.fullmatch(value):
        return True
    return (has_digit or has_symbol) and not _TECHNICAL.fullmatch(value)


def is_joined_words(value: str) -> bool:
    return _JOINED_WORDS.fullmatch(value) is not None
