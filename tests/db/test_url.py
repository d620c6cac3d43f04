import asyncio
import socket
import ssl
import struct
import tempfile
import traceback
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import parse_qsl, quote, urlsplit

import asyncpg
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from hypothesis import given
from hypothesis import strategies as st
from structlog.testing import capture_logs

from pdp.base.errors import SetupError
from pdp.db.embedded import embedded_postgres
from pdp.db.url import connect_arguments, describe

BASE = "postgresql://ann:hunter2@db:5433/pdp"


@pytest.fixture(autouse=True)
def no_inherited_tls(monkeypatch):
    monkeypatch.delenv("PGSSLMODE", raising=False)
    monkeypatch.delenv("PGSSLROOTCERT", raising=False)


@pytest.fixture
def certificate(tmp_path, monkeypatch):
    """A self-signed certificate for localhost, with its key. It is the system's only authority."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=localhost")
    now, day = datetime.now(UTC), timedelta(days=1)
    signed = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    path = tmp_path / "localhost.pem"
    path.write_bytes(
        signed.public_bytes(pem)
        + key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    monkeypatch.setenv("SSL_CERT_FILE", str(path))
    return path


def for_driver(url):
    return dict(parse_qsl(urlsplit(connect_arguments(url)["dsn"]).query))


@pytest.mark.parametrize(
    "url",
    [
        BASE,
        "postgres://ann:hunter2@db:5433/pdp",
        "postgresql+asyncpg://ann:hunter2@db:5433/pdp",
        "postgresql+psycopg2://ann:hunter2@db:5433/pdp",
        "PostgreSQL+Psycopg://ann:hunter2@db:5433/pdp?",
        f' "{BASE}"\n',
        f"'{BASE}'",
        "postgresql://?host=db&port=5433&user=ann&password=hunter2&dbname=pdp",
        "postgresql://ann:hunter2@overridden/pdp?host=db:5433",
        f"{BASE}?channel_binding=prefer&gssencmode=disable&keepalives=1&connect_timeout=0",
        "host=db port=5433 user=ann password=hunter2 dbname=pdp",
        "host = db  port=5433 user='ann' dbname=pdp password='hunter2'",
    ],
)
def test_spellings_of_one_address(url):
    assert connect_arguments(url) == {
        "dsn": "postgresql://",
        "server_settings": {},
        "host": ["db"],
        "port": [5433],
        "user": "ann",
        "password": "hunter2",
        "database": "pdp",
    }
    assert describe(url) == "postgresql://ann@db:5433/pdp"


@pytest.mark.parametrize(
    ("url", "hosts", "ports"),
    [
        ("postgres:///pdp", None, None),
        ("postgres://:5433/pdp", None, [5433]),
        ("postgres://[::1]:5433/pdp", ["::1"], [5433]),
        ("host=::1", ["::1"], None),
        ("hostaddr=127.0.0.1", ["127.0.0.1"], None),
        ("postgres://a:1,[::1],c:3/pdp", ["a", "::1", "c"], [1, 5432, 3]),
        ("postgres:///pdp?host=a:1&host=b:2", ["a", "b"], [1, 2]),
        ("host=a,b port=7", ["a", "b"], [7, 7]),
        ("postgres://ann@/pdp?host=/run/a%20b", ["/run/a b"], None),
        ("postgres://%2Frun%2Fpg:5433/pdp", ["/run/pg"], [5433]),
    ],
)
def test_hosts(url, hosts, ports):
    arguments = connect_arguments(url)
    assert (arguments.get("host"), arguments.get("port")) == (hosts, ports)


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1))
def test_any_escaped_password_arrives_whole(password):
    quoted = password.replace("\\", "\\\\").replace("'", "\\'")
    for url in (
        f"postgres://ann:{quote(password, safe='')}@db/pdp",
        f"postgres://ann@db/pdp?password={quote(password, safe='+')}",
        f"host=db user=ann password='{quoted}' dbname=pdp",
    ):
        assert connect_arguments(url)["password"] == password
        assert describe(url) == "postgresql://ann@db/pdp"


@given(st.lists(st.sampled_from([*"@/?#:&=%[], '", "hunter2", "123"]), max_size=6))
def test_an_unescaped_password_is_never_repeated(pieces):
    url = f"postgres://ann:{''.join(pieces)}hunter2@db/pdp"
    assert "hunter2" not in describe(url)
    try:
        assert connect_arguments(url)["host"] == ["db"]
    except SetupError as error:
        assert "hunter2" not in str(error)


@pytest.mark.parametrize(
    ("query", "mode"),
    [
        *[
            (f"sslmode={mode}", mode)
            for mode in ("disable", "allow", "prefer", "require", "verify-ca", "verify-full")
        ],
        ("ssl=true", "require"),
        ("ssl=True&sslmode=verify-full", "verify-full"),
        ("ssl=require", "require"),
        ("ssl=false", "disable"),
        ("requiressl=1", "require"),
        ("sslrootcert=system", "verify-full"),
        ("sslcert={file}&sslkey={file}", "require"),
        ("sslmode=require&channel_binding=require", "verify-full"),
    ],
)
def test_tls_modes(query, mode, certificate):
    url = f"{BASE}?{query.format(file=certificate)}"
    assert for_driver(url)["sslmode"] == mode
    assert connect_arguments(url)["server_settings"] == {}


def test_an_inferred_mode_does_not_undercut_the_environment(monkeypatch):
    monkeypatch.setenv("PGSSLMODE", "verify-full")
    assert for_driver(f"{BASE}?ssl=true") == {"sslmode": "verify-full"}


def test_replacing_channel_binding_is_announced(certificate):
    with capture_logs() as logged:
        connect_arguments(f"{BASE}?channel_binding=require")
    assert "verify-full" in logged[0]["event"]


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("sqlite:///pdp.db", "sqlite, but only Postgres"),
        ("mysql+pymysql://ann:hunter2@db/pdp", "only Postgres"),
        ("", "not a Postgres address"),
        ("ann:hunter2@db/pdp", "not a Postgres address"),
        ("host=db password='hunter2", "not a Postgres address"),
        ("host=db password=a hunter2=b", "unknown parameter"),
        ("postgres://ann:hunter2/pdp", "port"),
        ("postgres://ann:1/hunter2@db/pdp", "Percent-encode"),
        ("postgres://ann:1/?user=hunter2@db/pdp", "Percent-encode"),
        ("postgres://ann:hunter2%ff@db/pdp", "UTF-8"),
        ("postgres://ann:hunter2%00@db/pdp", "NUL"),
        ("postgres://db:70000/pdp", "port"),
        ("postgres://[::1/pdp", "IPv6"),
        ("postgres://a,/pdp", "empty host"),
        ("host=a,b,c port=1,2", "numbers of hosts and ports"),
        (f"{BASE}?ssl_mode=require", "unknown parameter, ssl_mode"),
        (f"{BASE}?sslmode=required", "unknown sslmode"),
        (f"{BASE}?sslmode=require&sslmode=disable", "twice"),
        (f"{BASE}?sslmode=require&ssl=false", "different things"),
        (f"{BASE}?sslmode=prefer&ssl=true", "too weak"),
        (f"{BASE}?sslmode=disable&channel_binding=require", "too weak"),
        (f"{BASE}?sslmode=require&sslrootcert=system", "too weak"),
        (f"{BASE}?sslrootcert=/absent.pem", "no readable file"),
        (f"{BASE}?gssencmode=require", "cannot enforce"),
        (f"{BASE}?require_auth=scram-sha-256", "cannot enforce"),
        (f"{BASE}?connect_timeout=soon", "whole number"),
        (f"{BASE}?target_session_attrs=master", "read-write"),
    ],
)
def test_refusals_name_the_setting_and_cause_but_no_password(url, cause):
    with pytest.raises(SetupError, match=f"^OTHER_URL .*{cause}") as refusal:
        connect_arguments(url, "OTHER_URL")
    assert "hunter2" not in "".join(traceback.format_exception(refusal.value)) + describe(url)


@pytest.fixture(scope="module")
def real_url():
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        Path(folder).chmod(0o711)
        with embedded_postgres(Path(folder)) as urls:
            yield urls.serving


async def fetch(url, query):
    connection = await asyncpg.connect(**connect_arguments(url))
    try:
        return await connection.fetchval(query)
    finally:
        await connection.close()


@pytest.mark.parametrize(
    ("query", "setting", "value"),
    [
        ("options=-csearch_path=x", "search_path", "x"),
        ("options=-c%20search_path%3Dx", "search_path", "x"),
        ("options=-c+search_path%3Dx+-c+work_mem%3D7MB", "work_mem", "7MB"),
        ("schema=Audit", "search_path", '"Audit"'),
        ("application_name=a%20b&fallback_application_name=c", "application_name", "a b"),
        (
            "pgbouncer=true&connect_timeout=5&channel_binding=prefer&target_session_attrs=primary",
            "server_encoding",
            "UTF8",
        ),
    ],
)
def test_parameters_against_a_real_server(real_url, query, setting, value):
    assert asyncio.run(fetch(f"{real_url}&{query}", f"SHOW {setting}")) == value


def test_the_drivers_own_parameters_reach_it(real_url):
    arguments = connect_arguments(f"{real_url}&pgbouncer=true&connect_timeout=5")
    assert (arguments["statement_cache_size"], arguments["timeout"]) == (0, 5)
    with pytest.raises(asyncpg.TargetServerAttributeNotMatched):
        asyncio.run(fetch(f"{real_url}&target_session_attrs=standby", "SELECT 1"))


@pytest.mark.parametrize(
    ("host", "query", "offers_tls", "logs_in"),
    [
        ("localhost", "ssl=true", True, True),
        ("localhost", "ssl=true", False, False),
        ("localhost", "sslrootcert={file}", False, False),
        ("localhost", "channel_binding=require", True, True),
        ("127.0.0.1", "channel_binding=require", True, False),
        ("127.0.0.1", "sslmode=verify-ca&sslrootcert={file}", True, True),
        ("127.0.0.1", "sslmode=verify-full&sslrootcert={file}", True, False),
    ],
)
def test_no_login_is_sent_without_the_promised_tls(certificate, host, query, offers_tls, logs_in):
    """The wheel's Postgres has no TLS, so a listener plays the handshake and then hangs up."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate)

    def first_message(listener):
        with listener.accept()[0] as peer:
            peer.settimeout(5)
            assert peer.recv(8) == struct.pack("!ll", 8, 80877103)
            peer.sendall(b"S" if offers_tls else b"N")
            try:
                with context.wrap_socket(peer, server_side=True) if offers_tls else peer as stream:
                    return stream.recv(1000)
            except OSError:
                return b""

    async def attempt(listener):
        port = listener.getsockname()[1]
        url = f"postgres://ann@{host}:{port}/pdp?{query.format(file=certificate)}"
        return await asyncio.gather(
            asyncio.to_thread(first_message, listener), fetch(url, ""), return_exceptions=True
        )

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(5)
        received, _ = asyncio.run(attempt(listener))
    assert (b"user\0ann" in received) == logs_in
