"""Issuing and verifying bearer tokens."""

import secrets
import time
import warnings
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import jwt
from jwt.warnings import InsecureKeyLengthWarning

from pdp.auth import jwks
from pdp.auth.callers import Caller, Role, held_roles
from pdp.base.errors import BadInput, Unauthenticated
from pdp.base.formats.documents import DEFAULT_WORKSPACE, check_name, check_workspace
from pdp.settings import Settings, data_dir

MIN_SECRET_BYTES = 32
_MAX_CACHED_TOKENS = 10_000
_MAX_TOKEN_BYTES = 16_384

# `pdp serve` warns of a short secret once. PyJWT would warn in plain text, amid the JSON logs.
warnings.filterwarnings("ignore", category=InsecureKeyLengthWarning)

_CAUSES: dict[type[Exception], str] = {
    jwt.ExpiredSignatureError: "has expired",
    jwt.ImmatureSignatureError: "is not valid yet",
    jwt.InvalidIssuerError: "is from another issuer",
    jwt.InvalidAudienceError: "is for another audience",
    jwt.InvalidSignatureError: "is not signed by a key that this service trusts",
}


def signing_secret(settings: Settings) -> str:
    """AUTH_SECRET, or else the one in the data folder, which is made on first use."""
    if settings.auth_secret:
        return settings.auth_secret.get_secret_value()
    path = data_dir.resolve(settings.data_dir) / "auth-secret"
    return data_dir.private_file(path, lambda: secrets.token_urlsafe(48).encode()).decode().strip()


def issue(
    settings: Settings,
    subject: str,
    roles: Sequence[str],
    actor_type: str,
    workspace: str,
    lifetime: timedelta,
    *,
    revocable: bool = False,
) -> str:
    now = int(time.time())
    claims = {
        "sub": subject,
        "actor_type": actor_type,
        "roles": list(roles),
        "workspace": workspace,
        "pdp_revocable": revocable or None,
        "iat": now,
        "exp": now + int(lifetime.total_seconds()),
        "iss": settings.jwt_issuer,
        "aud": settings.jwt_audience,
    }
    present = {name: value for name, value in claims.items() if value is not None}
    return jwt.encode(present, signing_secret(settings), "HS256")


def for_developer(settings: Settings) -> str:
    """The admin token of `pdp serve --dev`."""
    lifetime = timedelta(hours=12)
    return issue(settings, "user:dev", [Role.ADMIN], "human", DEFAULT_WORKSPACE, lifetime)


class Verifier:
    """Verifies tokens. Each result is cached until the token expires or its JWKS key is stale."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._secrets = [signing_secret(settings)]
        if settings.previous_auth_secret:
            self._secrets.append(settings.previous_auth_secret.get_secret_value())
        self._key_set = (
            jwks.KeySet(settings.jwks_url, settings.jwks_max_age) if settings.jwks_url else None
        )
        self._cache: dict[bytes, tuple[Caller, float]] = {}

    def cached_caller(self, authorization: bytes) -> Caller | None:
        cached = self._cache.get(authorization)
        return cached[0] if cached is not None and time.time() < cached[1] else None

    async def verify(self, authorization: bytes) -> Caller:
        """Returns the caller that a token names. `authorization` is the header's whole value."""
        scheme, _, token = authorization.strip().partition(b" ")
        if scheme.lower() != b"bearer" or not token.strip():
            raise Unauthenticated("the Authorization header must be `Bearer <token>`")
        if len(token) > _MAX_TOKEN_BYTES:
            raise Unauthenticated(f"the token is longer than {_MAX_TOKEN_BYTES} bytes")
        try:
            claims, good_until = await self._decode(token.strip())
            caller = self._caller(claims)
        except jwt.MissingRequiredClaimError as error:
            raise Unauthenticated(f"the token has no {error.claim} claim") from None
        except (jwt.PyJWTError, ValueError, TypeError, OverflowError, RecursionError) as error:
            raise Unauthenticated(f"the token {_CAUSES.get(type(error), 'is malformed')}") from None
        except BadInput as error:
            raise Unauthenticated(f"the token's claim {error.message}") from None
        if len(self._cache) >= _MAX_CACHED_TOKENS:
            del self._cache[next(iter(self._cache))]
        self._cache[authorization] = caller, good_until
        return caller

    async def _decode(self, token: bytes) -> tuple[dict[str, Any], float]:
        """Checks the token. Returns its claims, and the time until which they may be cached."""
        header = jwt.get_unverified_header(token)
        algorithm = header.get("alg")
        keys: Sequence[str | jwt.PyJWK]
        # The algorithm picks the kind of key, so a public key can never serve as an HMAC secret.
        if algorithm == "HS256":
            keys, key_good_until = self._secrets, float("inf")
        elif self._key_set is not None and algorithm in jwks.ALGORITHMS:
            keys = await self._key_set.keys_for(header.get("kid"), algorithm)
            key_good_until = time.time() + max(1, self._key_set.seconds_fresh())
        else:
            accepted = ("HS256", *(jwks.ALGORITHMS if self._key_set else ()))
            raise Unauthenticated(f"the token's algorithm must be {' or '.join(accepted)}")
        issuer = self._settings.jwt_issuer
        for key in keys:
            try:
                claims = jwt.decode(
                    token,
                    key,
                    algorithms=[algorithm],
                    issuer=[issuer] if issuer else None,
                    audience=self._settings.jwt_audience,
                    # `iat` is not checked: it is informational, and the issuer's clock may be a
                    # little ahead of ours.
                    options={"require": ["exp", "sub"], "verify_iat": False},
                )
            except jwt.InvalidSignatureError:
                continue
            return claims, min(int(claims["exp"]), key_good_until)
        raise jwt.InvalidSignatureError

    def _caller(self, claims: dict[str, Any]) -> Caller:
        roles = claims.get("roles") or []
        if isinstance(roles, str):
            roles = [roles]
        if not isinstance(roles, list):
            raise BadInput("must be a list of strings", ("roles",))
        names = tuple(check_name(role, ("roles", n)) for n, role in enumerate(roles))
        actor_type, workspace = claims.get("actor_type"), claims.get("workspace")
        if actor_type is None:
            actor_type = "human" if self._settings.jwt_issuer_is_human else "unknown"
        return Caller(
            id=check_name(claims["sub"], ("sub",)),
            type=check_name(actor_type, ("actor_type",)).strip().lower(),
            workspace=check_workspace(
                DEFAULT_WORKSPACE if workspace is None else workspace, ("workspace",)
            ),
            roles=held_roles(names),
            token_roles=names,
            is_revocable=bool(claims.get("pdp_revocable")),
        )
