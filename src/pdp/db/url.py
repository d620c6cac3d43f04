"""Parses a Postgres URL or `host=…` string, in any usual dialect, into arguments for asyncpg.

asyncpg's own parser knows only two schemes, and sends each unknown parameter to the server as a
setting. `ssl=true` would fail there, but only after the password had been sent without TLS.
"""

import os
import re
import ssl
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlencode

import structlog

from pdp.base.errors import SetupError

_Parameters = dict[str, str]

_SCHEME = re.compile(r"([a-z][a-z0-9+._-]*(?::[a-z]+)?)://", re.IGNORECASE)
_POSTGRES = re.compile(r"postgres(?:ql)?(?:\+\w+)?", re.IGNORECASE)
_KEYWORD = re.compile(r"(\w+)\s*=\s*(?:'((?:\\.|[^'\\])*)'|(?!')((?:\\.|[^\s\\])*))\s*")
_HOST = re.compile(r"\[(?P<ipv6>[^\]]+)\](?::(?P<after>.*))?|(?P<name>[^:\[\]]*)(?::(?P<port>.*))?")

_EXAMPLE = "postgresql://user:password@host:5432/database"
_ESCAPE = "Percent-encode any @, /, ?, & or % in the password (%40, %2F, %3F, %26, %25)."

_SSL_MODES = ("disable", "allow", "prefer", "require", "verify-ca", "verify-full")
_BOOLEANS = dict.fromkeys(("true", "1", "on", "yes"), True) | dict.fromkeys(
    ("false", "0", "off", "no"), False
)
_TLS_VERSIONS = ("TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3")
_CHOICES = {
    "sslmode": _SSL_MODES,
    "ssl": (*_SSL_MODES, *_BOOLEANS),
    "pgbouncer": tuple(_BOOLEANS),
    "sslnegotiation": ("postgres", "direct"),
    "ssl_min_protocol_version": _TLS_VERSIONS,
    "ssl_max_protocol_version": _TLS_VERSIONS,
    "gsslib": ("gssapi", "sspi"),
    "channel_binding": ("disable", "prefer", "require"),
    "target_session_attrs": (
        *("any", "primary", "standby", "prefer-standby", "read-write", "read-only"),
    ),
}
_ALIASES = {"database": "dbname", "currentSchema": "schema", "requiressl": "ssl"}
_FILES = ("sslrootcert", "sslcert", "sslkey", "sslcrl")
# asyncpg reads these itself, most of them only from a URL.
_FOR_THE_DRIVER = (
    *_FILES,
    *("sslmode", "sslpassword", "sslnegotiation", "ssl_min_protocol_version"),
    *("ssl_max_protocol_version", "target_session_attrs", "passfile", "service"),
    *("krbsrvname", "gsslib"),
)
_FOR_THE_SERVER = ("options", "application_name", "search_path", "statement_timeout")
# Tuning options of other drivers and their pools. None affects security.
_IGNORED = (
    *("keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count"),
    *("tcp_user_timeout", "client_encoding", "load_balance_hosts", "sslcompression"),
    *("connection_limit", "pool_timeout"),
)
# Protections that asyncpg lacks. Each lists the values that asyncpg satisfies anyway.
_UNENFORCEABLE = {
    "gssencmode": ("disable", "prefer"),
    "sslcertmode": ("allow",),
    "sslsni": ("1",),
    "require_auth": (),
    "requirepeer": (),
    "sslcrldir": (),
}
_KNOWN = {
    *("host", "hostaddr", "port", "user", "password", "dbname", "schema", "connect_timeout"),
    *("fallback_application_name", "prepared_statement_cache_size", "statement_cache_size"),
    *_CHOICES,
    *_FOR_THE_DRIVER,
    *_FOR_THE_SERVER,
    *_IGNORED,
    *_UNENFORCEABLE,
}


class _InvalidUrl(Exception):
    """An invalid URL. The message follows the setting's name, and never quotes a value."""


def connect_arguments(url: str, setting: str = "DATABASE_URL") -> dict[str, Any]:
    """Keyword arguments for `asyncpg.connect`. `setting` names the URL's source in errors.

    `dsn` and `server_settings` are always present. `host` and `port` (both lists), `user`,
    `password`, `database`, `timeout` and `statement_cache_size` are there if the URL sets them.
    """
    try:
        parameters = _read(url)
        _check_values(parameters)
        _resolve_sslmode(parameters, setting)
        return _arguments(parameters)
    except _InvalidUrl as error:
        raise SetupError(f"{setting} {error}") from None


def describe(url: str) -> str:
    """The login, hosts and database of a URL, and nothing else: safe to log."""
    try:
        parameters = _read(url)
        addresses = _addresses(parameters)
    except _InvalidUrl:
        return "(an unreadable database URL)"
    hosts = ",".join(
        (f"[{host}]" if ":" in host else host) + (f":{port}" if port else "")
        for host, port in addresses
    )
    login = f"{parameters['user']}@" if "user" in parameters else ""
    text = f"postgresql://{login}{hosts}/{parameters.get('dbname', '')}"
    return text if text.isprintable() else ascii(text)[1:-1]


def _read(url: str) -> _Parameters:
    text = url.strip()
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        text = text[1:-1].strip()
    if scheme := _SCHEME.match(text):
        if not _POSTGRES.fullmatch(scheme[1]):
            raise _InvalidUrl(
                f"begins with {scheme[1].partition(':')[0]}, but only Postgres is supported. "
                f"Write it as {_EXAMPLE}."
            )
        parameters, pairs = _read_url(text[scheme.end() :])
    else:
        parameters, pairs = {}, _read_keywords(text)

    given: _Parameters = {}
    for spelling, value in pairs:
        name = _ALIASES.get(spelling, spelling)
        if name not in _KNOWN:
            # After a badly escaped password, the "name" may be the rest of it, so do not show it.
            secret = given.keys() & {"password", "sslpassword"} or not name.isidentifier()
            raise _InvalidUrl(
                f"has an unknown parameter{'' if secret else f', {name}'}. Correct or remove it; "
                "a server setting is written options=-cname=value."
            )
        if "\0" in value:
            raise _InvalidUrl(f"has a NUL character in {name}. {_ESCAPE}")
        if name == "host" and name in given:  # SQLAlchemy's spelling of several hosts.
            value = f"{given[name]},{value}"
        elif given.get(name, value) != value:
            raise _InvalidUrl(f"gives {name} twice, with different values. Keep one.")
        given[name] = value
    return {name: value for name, value in (parameters | given).items() if value}


def _read_url(rest: str) -> tuple[_Parameters, list[tuple[str, str]]]:
    location, _, query = rest.partition("?")
    authority, _, database = location.partition("/")
    # A stray @ may mean that an unescaped / or ? cut the password short. Its pieces would then be
    # taken for the host, the database or a parameter.
    if "@" in database or ("@" in query and ":" in authority):
        raise _InvalidUrl(f"has an @ after its host, where it must be written %40. {_ESCAPE}")
    login, _, hosts = authority.rpartition("@")
    user, _, password = login.partition(":")
    parts = {"user": user, "password": password, "host": hosts, "dbname": database}

    pairs = []
    for pair in filter(None, query.split("&")):
        name, equals, value = pair.partition("=")
        if not equals:
            raise _InvalidUrl(f"has a parameter that is not name=value. {_ESCAPE}")
        # libpq keeps a plus sign, as passwords need. But form encoders write a space as a plus, so
        # in `options` a plus after `-c` or before `-` is read as a space.
        spaced = re.sub(r"(?<=-c)\+|\+(?=-)", " ", value) if name == "options" else value
        pairs.append((name, _decode(spaced)))
    return {name: _decode(part) for name, part in parts.items()}, pairs


def _decode(text: str) -> str:
    try:
        decoded = unquote(text, errors="strict")
    except UnicodeDecodeError:
        raise _InvalidUrl(f"has a percent-escape that is not UTF-8. {_ESCAPE}") from None
    if "\0" in decoded:
        raise _InvalidUrl(f"has a NUL character. {_ESCAPE}")
    return decoded


def _read_keywords(text: str) -> list[tuple[str, str]]:
    pairs: list[tuple[str, str]] = []
    position = 0
    while position < len(text) or not pairs:
        match = _KEYWORD.match(text, position)
        if not match:
            raise _InvalidUrl(
                f"is not a Postgres address. Write it as {_EXAMPLE}, "
                "or as host=... dbname=... with single quotes around a value that holds spaces."
            )
        pairs.append((match[1], re.sub(r"\\(.)", r"\1", match[2] or match[3] or "")))
        position = match.end()
    return pairs


def _addresses(parameters: _Parameters) -> list[tuple[str, int | None]]:
    """Each host with its port. An empty host stands for the driver's default."""
    if "host" in parameters and "hostaddr" in parameters:
        raise _InvalidUrl("gives both host and hostaddr, which the driver cannot use. Keep one.")
    hosts = parameters.get("host", parameters.get("hostaddr", "")).split(",")
    ports = parameters.get("port", "").split(",")
    if len(ports) == 1:
        ports *= len(hosts)
    if len(ports) != len(hosts):
        raise _InvalidUrl("has different numbers of hosts and ports. Give one port, or one each.")
    addresses = []
    for entry, stated_port in zip(hosts, ports, strict=True):
        host, own_port = _split_host(entry.strip())
        port = stated_port.strip() or own_port
        if port and not (re.fullmatch(r"[0-9]{1,5}", port) and 0 < int(port) < 65536):
            raise _InvalidUrl(f"has a port that is not a number from 1 to 65535. {_ESCAPE}")
        if not host and len(hosts) > 1:
            raise _InvalidUrl("has an empty host in its list of hosts. Remove the extra comma.")
        addresses.append((host, int(port) if port else None))
    return addresses


def _split_host(entry: str) -> tuple[str, str]:
    if entry.startswith("/"):
        folder = re.fullmatch(r"(.*):([0-9]+)", entry)
        return (folder[1], folder[2]) if folder else (entry, "")
    if re.fullmatch(r"[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*(%\w+)?", entry):
        return entry, ""
    match = _HOST.fullmatch(entry)
    if not match:
        raise _InvalidUrl("has a malformed host. Write an IPv6 address as [::1]:5432.")
    return match["ipv6"] or match["name"], match["after"] or match["port"] or ""


def _check_values(parameters: _Parameters) -> None:
    for name, choices in _CHOICES.items():
        if name in parameters:
            spellings = {choice.lower(): choice for choice in choices}
            if parameters[name].lower() not in spellings:
                raise _InvalidUrl(f"has an unknown {name}. Use one of: {', '.join(choices)}.")
            parameters[name] = spellings[parameters[name].lower()]
    for name, harmless in _UNENFORCEABLE.items():
        if name in parameters and parameters[name] not in harmless:
            raise _InvalidUrl(
                f"sets {name}, which the driver cannot enforce. Remove it, and use "
                "sslmode=verify-full to encrypt the connection and authenticate the server."
            )


def _resolve_sslmode(parameters: _Parameters, setting: str) -> None:
    """Combines every parameter that asks for TLS into one sslmode that satisfies them all."""
    if flag := parameters.get("ssl"):
        # libpq also reads ssl=true as sslmode=require.
        asked = {True: "require", False: "disable", None: flag}[_BOOLEANS.get(flag)]
        if _BOOLEANS.get(flag):
            _require_sslmode(parameters, asked, "ssl=true")
        elif parameters.setdefault("sslmode", asked) != asked:
            raise _InvalidUrl("sets ssl and sslmode to different things. Keep sslmode alone.")

    if parameters.get("channel_binding") == "require":
        # asyncpg has no channel binding. Hosted services put it in their URLs to prevent a
        # man-in-the-middle attack. Verifying the certificate and its host name prevents that too.
        _require_sslmode(parameters, "require", "channel_binding=require")
        parameters["sslmode"] = "verify-full"
        parameters.setdefault("sslrootcert", os.environ.get("PGSSLROOTCERT") or "system")
        structlog.get_logger().warning(
            "The driver has no channel binding, so sslmode=verify-full is enforced in its place",
            setting=setting,
        )

    if parameters.get("sslrootcert") == "system":
        # Anyone can get a certificate from a public authority, so the name must be checked.
        _require_sslmode(parameters, "verify-full", "sslrootcert=system")
        parameters["sslrootcert"] = ssl.get_default_verify_paths().cafile or ""
    if parameters.get("sslnegotiation") == "direct":
        _require_sslmode(parameters, "require", "sslnegotiation=direct")

    files = [name for name in _FILES if name in parameters]
    if files and parameters.get("sslmode") != "disable":
        # Below `require`, asyncpg neither checks the server's certificate nor shows its own.
        _require_sslmode(parameters, "require", files[0])
        for name in files:
            parameters[name] = os.path.expanduser(parameters[name])  # noqa: PTH111 (never raises)
            if not (os.access(parameters[name], os.R_OK) and Path(parameters[name]).is_file()):
                raise _InvalidUrl(f"sets {name} to no readable file. Give the path of a PEM file.")


def _require_sslmode(parameters: _Parameters, least: str, because: str) -> None:
    """Sets a missing sslmode to at least `least`, and refuses an explicit one that is weaker."""
    # A stricter mode in the environment must not be overridden by one that we merely infer.
    inherited = os.environ.get("PGSSLMODE", "")
    inferred = max(least, inherited if inherited in _SSL_MODES else least, key=_SSL_MODES.index)
    if _SSL_MODES.index(parameters.setdefault("sslmode", inferred)) < _SSL_MODES.index(least):
        raise _InvalidUrl(f"has an sslmode too weak for {because}. Use sslmode={least}.")


def _arguments(parameters: _Parameters) -> dict[str, Any]:
    for_driver = {name: parameters[name] for name in _FOR_THE_DRIVER if name in parameters}
    settings = {name: parameters[name] for name in _FOR_THE_SERVER if name in parameters}
    if fallback := parameters.get("fallback_application_name"):
        settings.setdefault("application_name", fallback)
    if schema := parameters.get("schema"):
        settings["search_path"] = '"' + schema.replace('"', '""') + '"'
    arguments: dict[str, Any] = {
        "dsn": f"postgresql://?{urlencode(for_driver)}".removesuffix("?"),
        "server_settings": settings,
    }

    hosts, ports = zip(*_addresses(parameters), strict=True)
    if any(hosts):
        arguments["host"] = list(hosts)
    if any(ports):
        arguments["port"] = [port or 5432 for port in ports]
    for name, keyword in (("user", "user"), ("password", "password"), ("dbname", "database")):
        if name in parameters:
            arguments[keyword] = parameters[name]

    if "connect_timeout" in parameters and (
        seconds := _whole_number(parameters, "connect_timeout")
    ):
        arguments["timeout"] = seconds
    for name in ("prepared_statement_cache_size", "statement_cache_size"):
        if name in parameters:
            arguments["statement_cache_size"] = _whole_number(parameters, name)
    if _BOOLEANS[parameters.get("pgbouncer", "false")]:
        arguments["statement_cache_size"] = 0
    return arguments


def _whole_number(parameters: _Parameters, name: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", parameters[name]):
        raise _InvalidUrl(f"has a bad {name}. Give a whole number.")
    return int(parameters[name])
