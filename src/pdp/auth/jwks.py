"""Fetches and caches an identity provider's public keys (JWKS), and follows their rotation."""

import asyncio
import math
import time
from contextlib import suppress

import httpx
import jwt

from pdp.base.errors import BadInput, Unavailable
from pdp.base.formats import strict_json
from pdp.base.logs import log

ALGORITHMS = ("RS256", "ES256")
_FETCH_TIMEOUT_SECONDS = 1.5
_MAX_BYTES = 1_000_000
# An unknown key id causes a fetch, so without this pause forged tokens could flood the provider.
_MIN_REFETCH_SECONDS = 1.0
# While the provider is unreachable, cached keys stay valid for this long past their maximum age.
_GRACE_SECONDS = 3600


class KeySet:
    def __init__(self, url: str, max_age: float) -> None:
        self._url = url
        self._max_age = max_age
        self._keys: list[jwt.PyJWK] = []
        self._fetched_at = self._tried_at = -math.inf
        self._fetch_task: asyncio.Task[None] | None = None

    def seconds_fresh(self) -> float:
        """Seconds until the cached keys reach their maximum age. It is negative after that."""
        return self._fetched_at + self._max_age - time.monotonic()

    async def keys_for(self, key_id: object, algorithm: str) -> list[jwt.PyJWK]:
        """The keys that may have signed a token. Fetches them if the cache is stale or has none.

        If the last fetch failed and a cached key is still usable, this does not wait for the new
        fetch.
        """
        usable = self.seconds_fresh() > -_GRACE_SECONDS and self._matching(key_id, algorithm)
        if not usable or self.seconds_fresh() <= 0:
            provider_is_down = self._tried_at > self._fetched_at
            if self._fetch_task is None:
                self._fetch_task = asyncio.create_task(self._fetch())
            if not (usable and provider_is_down):
                await asyncio.shield(self._fetch_task)
        if self.seconds_fresh() <= -_GRACE_SECONDS:
            raise Unavailable("the token's keys cannot be fetched from PDP_JWKS_URL")
        return self._matching(key_id, algorithm)

    def _matching(self, key_id: object, algorithm: str) -> list[jwt.PyJWK]:
        return [
            key
            for key in self._keys
            if key.algorithm_name == algorithm and (key_id is None or key.key_id == key_id)
        ]

    async def _fetch(self) -> None:
        try:
            await asyncio.sleep(max(0, self._tried_at + _MIN_REFETCH_SECONDS - time.monotonic()))
            async with asyncio.timeout(_FETCH_TIMEOUT_SECONDS):
                self._keys = _signing_keys(await self._download())
            self._fetched_at = self._tried_at = time.monotonic()
        except (httpx.HTTPError, httpx.InvalidURL, TimeoutError, BadInput) as error:
            self._tried_at = time.monotonic()
            log.error("jwks_unavailable", cause=str(error) or type(error).__name__)
        finally:
            self._fetch_task = None

    async def _download(self) -> bytes:
        body = b""
        async with httpx.AsyncClient() as client, client.stream("GET", self._url) as response:
            if response.status_code != 200:
                raise BadInput(f"the provider answered {response.status_code}")
            async for chunk in response.aiter_bytes():
                body += chunk
                if len(body) > _MAX_BYTES:
                    raise BadInput(f"the key set is larger than {_MAX_BYTES} bytes")
        return body


def _signing_keys(body: bytes) -> list[jwt.PyJWK]:
    document = strict_json.parse(body)
    if not isinstance(document, dict) or not isinstance(document.get("keys"), list):
        raise BadInput("the answer is not a key set")
    keys = []
    for entry in document["keys"]:
        # A provider may also publish keys of kinds that we have no use for.
        if isinstance(entry, dict) and entry.get("use", "sig") == "sig":
            with suppress(jwt.PyJWTError, ValueError, TypeError, KeyError):
                keys.append(jwt.PyJWK(entry))
    return keys
