"""An identity provider's public keys, followed as it rotates them."""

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
_FETCH_SECONDS = 1.5
_MAX_BYTES = 1_000_000
# Tokens with made-up key ids must not turn us into a flood against the provider.
_PAUSE_SECONDS = 1.0
# While the provider is unreachable, the keys that we have stay good for this much longer.
_GRACE_SECONDS = 3600


class KeySet:
    def __init__(self, url: str, max_age: float) -> None:
        self._url = url
        self._max_age = max_age
        self._keys: list[jwt.PyJWK] = []
        self._fetched = self._tried = -math.inf
        self._fetching: asyncio.Task[None] | None = None

    def seconds_fresh(self) -> float:
        return self._fetched + self._max_age - time.monotonic()

    async def keys_for(self, key_id: object, algorithm: str) -> list[jwt.PyJWK]:
        usable = self.seconds_fresh() > -_GRACE_SECONDS and self._matching(key_id, algorithm)
        if not usable or self.seconds_fresh() <= 0:
            provider_is_down = self._tried > self._fetched
            if self._fetching is None:
                self._fetching = asyncio.create_task(self._fetch())
            if not (usable and provider_is_down):
                await asyncio.shield(self._fetching)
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
            await asyncio.sleep(max(0, self._tried + _PAUSE_SECONDS - time.monotonic()))
            async with asyncio.timeout(_FETCH_SECONDS):
                self._keys = _signing_keys(await self._download())
            self._fetched = self._tried = time.monotonic()
        except (httpx.HTTPError, httpx.InvalidURL, TimeoutError, BadInput) as error:
            self._tried = time.monotonic()
            log.error("jwks_unavailable", cause=str(error) or type(error).__name__)
        finally:
            self._fetching = None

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
