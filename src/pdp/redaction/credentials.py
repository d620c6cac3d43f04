"""Finds credentials by their form: in a URL or command, after `Bearer`, or by a known prefix.

The `secret` detector and the audit log's masking both use this. Every search takes linear time.
"""

import base64
import re
from collections.abc import Iterator

from pdp.redaction.model import Span

LONG_WORD = re.compile(r"(?<![\w.+/-])[\w.+/-]{16,}+={0,2}", re.ASCII)
# The prefixes of further issuers, which a long run of letters and digits follows.
_MORE_PREFIXES = (
    r"hv[sbr]\.|lsv2_|sbp_|sb_secret_|dckr_[po]at_|xai-|pplx-|r8_|lin_api_|ntn_|figd_|glsa_|glc_"
    r"|gl(?:rt|dt|ptt)-|dp\.(?:pt|st|sa)\.|sntry[su]_|tskey-|ATATT3|AGE-SECRET-KEY-1|GOCSPX-"
    r"|sq0(?:atp|csp)-|PMAK-|nvapi-|tvly-|pcsk_|rubygems_|nfp_|pscale_(?:tkn|pw)_|xkeysib-"
)
# Tokens that start with their issuer's prefix, such as AWS's `AKIA…` or GitHub's `ghp_…`.
PREFIXED_TOKEN = re.compile(
    rf"(?<![A-Za-z0-9])(?:(?:{_MORE_PREFIXES})"
    r"""(?=[\w=-]{0,40}?[A-Za-z0-9]{12})(?=[\w=-]{0,60}?[A-Z0-9])[\w=-]{20,}
      | dapi[0-9a-f]{32}(?:-\d)?
      | (?:AKIA|ASIA|ABIA|ACCA)[A-Z0-9]{16}(?![A-Z0-9])
      | (?:gh[pousr]|github_pat|npm|hf|whsec|shp(?:at|ss|ca)|do[opr]_v1|gsk)_
        (?!(?:[A-Za-z]{1,16}+_){2})(?=\w{0,40}[A-Z0-9])\w{20,}
      | [spr]k_(?:live|test)_\w{10,}
      | (?:sk|glpat|pypi|xox[a-z]|xapp)-(?=[\w-]{0,60}[A-Z0-9])
        (?!(?:(?:[a-z]{1,15}+|v?\d{1,4}+)(?:-|\b)){3,20}+(?<!-)(?![\w-]))[\w-]{16,}  # Not a slug.
      | AIza[\w-]{30,} | ya29\.[\w.-]{20,} | SG\.[\w-]{16,64}\.[\w-]{16,}
      | (?<![_-])eyJ[\w-]{6,}+(?:\.{1,2}[\w-]++){1,4}
      | (?<=services/)T[A-Z0-9]{6,12}/B[A-Z0-9]{6,12}/\w{16,}
    )""",
    re.ASCII | re.VERBOSE,
)
# The END line is optional, because a truncated key is still a secret.
_PRIVATE_KEY = re.compile(
    r"-----BEGIN [A-Z0-9 ]{0,30}PRIVATE KEY(?: BLOCK)?-----"
    r"(?:[^-]++|-(?!----))*+(?:-----END [A-Z0-9 ]{0,50}-----)?"
)
# People leave `@`, `/` and `#` unescaped in a password. `host:8080/a@b` has a port, not a password.
_IN_URL = re.compile(
    r"""://(?:
        (?!\[)[^\s:/?\#@"]{0,128}+:(?!\d{1,5}[/?\#,;'])
        ((?:[^\s:@"]|:(?!//))*+(?:@[^\s/?\#@",]*+(?=@))*+)@
      | [^\s:/?\#";]{1,128}+:(?!\d{1,5}[,;'])([^\s/"]{1,256})@
      | (?=[a-zA-Z]{0,40}\d)(\w{20,}+)@
    )""",
    re.VERBOSE,
)
# The URL of a database or message broker has no `@` in its path, so the password runs up to the
# last `@`.
_IN_DSN = re.compile(
    r"""(?:postgres|mysql|mariadb|mssql|mongodb|redis|amqp|nats)[\w+]{0,16}+://
        (?!\[)[^\s:/]{0,128}+:((?:[^\s:?;"]|:(?!//)){1,128})@
      | (?:rediss?|nats)://([^\s:/@]{1,128}+)@""",
    re.VERBOSE,
)
# Without a scheme, only the database name (`/x`) distinguishes the login `app:pw@db/x` from the id
# `user:ann@example.org`.
_NO_SCHEME = re.compile(
    r"""(?<![^\s"'=(])(?!(?:mailto|sips?|xmpp|acct|npm|jsr|pkg):)[A-Za-z_][\w.-]{0,63}+:
        (?!(?:[A-Z]?[a-z0-9]++[._+'-]?){1,6}+@[A-Za-z][\w-]{0,63}+\.[\w.-]{1,128}+/)
        ([^\s:/\#@"]{1,128}+)@(?!(?:latest|next|main|master|v\d[\d.]{0,16}+)/)
        (?:[A-Za-z][\w.-]{0,128}+|\d{1,3}(?:\.\d{1,3}){3})(?::\d{2,5})?/\w""",
    re.VERBOSE,
)
_IN_GO_DSN = re.compile(
    r"""(?<![^\s"'=])[\w.-]{1,64}+:(?!//)
        ((?:[^\s"'=]|["'=](?![\w.-]{1,64}+:)){1,128}?)@(?:tcp[46]?|unix)\(""",
    re.VERBOSE,
)
_IDENTIFIED_BY = re.compile(
    r"""identified\s{1,8}+(?:with\s\w{1,40}+\s)?by\s{1,8}+(?:password\s)?
        (?:'((?:[^'\\\n]|\\.|''){1,256}+)'|"([^"\n]{1,256}+)")""",
    re.VERBOSE | re.IGNORECASE,
)
# A lower-case "identified by" counts only after one of these SQL statements, because prose can also
# say that a row is "identified by 'id'".
_SQL_ACCOUNT = re.compile(
    r"(?:create|alter|replace) (?:user|role) |grant (?:all|select|insert|usage)"
)
# Pairs of a cue and an expression. The expression runs only on a text that contains the cue. The
# last group that matched is the secret.
_EXPRESSIONS_BY_CUE = (
    ("://", _IN_URL),
    ("://", _IN_DSN),
    ("%2f%2f", re.compile(r"(?i)%3A%2F%2F[\w.-]{0,128}+%3A((?:[\w.~!*-]|%(?!40|2F)\w\w)++)%40")),
    ("@tcp", _IN_GO_DSN),
    ("@unix(", _IN_GO_DSN),
    ("oracle:", re.compile(r"oracle:\w{1,8}:\w{1,128}+/([^\s@]{1,128}+)@")),
    ("curl", re.compile(r"\s(?:-u ?|--(?:proxy-)?user[ =])[\"']?[^\s:]{0,128}+:([^\s\"']++)")),
    ("mysql", re.compile(r"\bmysql\w{0,8} [^\n|;]{0,200}?(?<= )-p[\"']?([^\s\"']++)")),
    ("sshpass", re.compile(r"sshpass -p ?[\"']?([^\s\"']++)")),
    ("redis-cli", re.compile(r"redis-cli [^\n|;]{0,200}?(?<= )-a [\"']?([^\s\"']++)")),
    ("docker login", re.compile(r"docker login [^\n|;]{0,200}?(?<= )-p [\"']?([^\s\"']++)")),
)
_HOST_AND_PATH = re.compile(r"@[\w.:-]{1,140}+/")
_AFTER_SCHEME = re.compile(r"(bearer|basic)(?: {1,8}|%20)([\w.~+/%-]++=*+)", re.ASCII)
_PLACEHOLDER = re.compile(
    r"(?:\[[A-Z0-9_]+\]?|%5B[A-Z0-9_]+%5D|[*]+|<\w+>|…|\.\.\.)`?$|`$"
    r"|\$\{[^{}]*\}?$|\$[A-Z_]*(?:PASS|PASSWORD|SECRET|TOKEN|KEY)$"
    r"|\{\{[ .\w]*\}*$|(?i:null|none|true|false)$"
)
_WORD = re.compile(r"[A-Za-z][a-z]*(?:-[a-z]+)*")

# These cues are prefilters: case-insensitive RE2 expressions that are matched against the JSON form
# of a text. They avoid counted repeats such as `{1,64}`, which can make RE2's automaton too large
# to be fast.
CUE = r"""bearer[ %]|basic[ %]|private key|%3a%2f%2f|@(?:tcp[46]?|unix)\(|oracle:|curl|mysql""" + (
    r"""|sshpass|redis-cli|docker[ ",]+login|identified(?: |\\[nrt])+(?:by|with)"""
)
"""Together with `URL_CUE`, matches every text in which `find` may find something."""
URL_CUE = r"""://(?:[^ "\\]|\\.)*@|:(?:[^ "\\]|\\.)+@[^ "/@]+/"""
PREFIXED_TOKEN_CUE = (
    r"(?-i:(?:[^A-Za-z0-9]|\\[a-z]|\\u00..)(?:(?:AKIA|ASIA|ABIA|ACCA)[A-Z0-9]|AIza|ya29\.|SG\.|eyJ"
    r"|(?:gh[pousr]|github_pat|npm|hf|whsec|shp(?:at|ss|ca)|do[opr]_v1|gsk|[spr]k_(?:live|test))_"
    rf"|(?:sk|glpat|pypi|xox[a-z]|xapp)-|dapi[0-9a-f]|{_MORE_PREFIXES})|services/T)"
)
"""Matches every text in which `find_prefixed_tokens` may find something."""


def lowered(text: str) -> str:
    """Lower-cases a text, keeping its offsets. Searching that is faster than ignoring case."""
    return text.replace("İ", "I").lower()  # Only İ has a lower case of two characters.


def is_placeholder(value: str) -> bool:
    """Whether the value only stands in for a secret: `[SECRET_REDACTED]`, `${PASSWORD}`, `null`."""
    return _PLACEHOLDER.match(value) is not None


def is_word(value: str) -> bool:
    return _WORD.fullmatch(value.rstrip("!?")) is not None


def find_prefixed_tokens(text: str) -> Iterator[Span]:
    """Yields the spans of tokens that have a well-known prefix, such as `ghp_`."""
    for word in LONG_WORD.finditer(text):
        yield from (match.span() for match in PREFIXED_TOKEN.finditer(text, *word.span()))


def searches(lower: str) -> list[re.Pattern[str]]:
    """The expressions for URLs and commands that `find` will run over this whole text."""
    cued = [expression for cue, expression in _EXPRESSIONS_BY_CUE if cue in lower]
    return [*cued, _NO_SCHEME] if _HOST_AND_PATH.search(lower) else cued


def find(text: str, lower: str) -> Iterator[Span]:
    """Finds private keys, passwords in URLs and commands, and `Bearer` and `Basic` credentials.

    `lower` is `lowered(text)`.
    """
    yield from (match.span() for match in _PRIVATE_KEY.finditer(text))
    for expression in searches(lower):
        for match in expression.finditer(text):
            group = match.lastindex or 0
            if match[group] and not is_placeholder(match[group]):
                yield match.span(group)
    for match in _IDENTIFIED_BY.finditer(text) if "identified" in lower else ():
        at, group = match.start(), match.lastindex or 0
        is_sql = match[0].startswith("IDENTIFIED") or _SQL_ACCOUNT.search(lower, at - 200, at)
        if is_sql and not is_placeholder(match[group]):
            yield match.span(group)
    for match in _AFTER_SCHEME.finditer(lower):
        start = match.start(2)
        value = text[start : match.end()].rstrip(".")
        if match[1] == "basic":
            is_credential = _is_user_and_password(value)
        else:
            is_header = text.startswith("Bearer") and match.span() == (0, len(text))
            is_header = is_header and value.lower() not in ("token", "tokens")
            is_credential = is_header or len(value) >= (24 if is_word(value) else 8)
        if value and is_credential:
            yield start, start + len(value)


def _is_user_and_password(value: str) -> bool:
    """Whether the word after "basic" is a credential: `Basic dTpw`, not `basic JavaScript`."""
    if len(value) >= 16 and not value.isalpha() and "-" not in value and value.lower() != value:
        return True
    try:
        decoded = base64.b64decode(value + "==").decode()
    except ValueError:
        return False
    return ":" in decoded and decoded.isprintable() and not is_word(value)
