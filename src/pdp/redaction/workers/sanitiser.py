"""Reduces confidential content to a short text without people, numbers or dates."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import httpx

from pdp.base.logs import log
from pdp.redaction.workers import Redactor, ScanOptions
from pdp.settings import Settings

FALLBACK = "[Confidential content]"
_NUMBER = "[NUMBER]"
_MAX_WORDS = 100
_WORDS_TO_SUMMARISE = 2000
# Each text costs runs of the model, and a request can hold any number of them.
_MAX_TEXTS = 20
_FIELD_NAME = re.compile(r"[a-z][A-Za-z_]{0,39}")
_INSTRUCTION = (
    "Say what the user's text is about, in one or two general sentences. "
    "Give no names, numbers or dates."
)


@dataclass
class Sanitiser:
    """Sanitises each text in a JSON value, and has an LLM summarise it if one is configured.

    A text that cannot be made safe is replaced with `FALLBACK`.
    """

    redactor: Redactor
    settings: Settings

    async def sanitise(self, data: Any, wanted: ScanOptions) -> tuple[Any, str | None]:
        """Returns `data` sanitised in the same shape, and the reason for its first fallback."""
        fallbacks: list[str] = []
        texts = 0

        async def visit(value: Any) -> Any:
            nonlocal texts
            if isinstance(value, dict):
                clean: dict[str, Any] = {}
                for key, item in value.items():
                    # A key that does not look like a field name is content, so sanitise it too.
                    name = key if _FIELD_NAME.fullmatch(key) else await visit(key)
                    while name in clean:
                        name += "_"
                    clean[name] = await visit(item)
                return clean
            if isinstance(value, list):
                return [await visit(item) for item in value]
            if not isinstance(value, str):
                return _NUMBER if type(value) in (int, float) else value
            texts += 1
            text, why = (
                (FALLBACK, "too_many_texts")
                if texts > _MAX_TEXTS
                else await self._text(value, wanted)
            )
            fallbacks.extend([why] if why else [])
            return text

        # Keys can hold personal data too.
        if not isinstance(data, str):
            data = (await self.redactor.redact(data, wanted)).data
        return await visit(data), next(iter(fallbacks), None)

    async def _text(self, text: str, wanted: ScanOptions) -> tuple[str, str | None]:
        if not self.redactor.has_model:
            return FALLBACK, "no_name_detector"
        words = _WORDS_TO_SUMMARISE if self.settings.summariser_url else _MAX_WORDS
        if (sanitised := await self.redactor.sanitise(text, wanted, words)) is None:
            return FALLBACK, "unsupported_script"
        text = sanitised
        is_clean = await self._is_clean(text, wanted)
        if is_clean and self.settings.summariser_url:
            text = " ".join((await self._summary(text) or text).split()[:_MAX_WORDS])
            is_clean = await self._is_clean(text, wanted)
        return (text, None) if is_clean else (FALLBACK, "still_sensitive")

    async def _is_clean(self, text: str, wanted: ScanOptions) -> bool:
        return not any(map(str.isdigit, text)) and not await self.redactor.scan(text, wanted)

    async def _summary(self, redacted: str) -> str | None:
        settings = self.settings
        messages = [
            {"role": "system", "content": _INSTRUCTION},
            {"role": "user", "content": redacted},
        ]
        key = settings.summariser_api_key
        try:
            response = await self._client.post(
                f"{str(settings.summariser_url).rstrip('/')}/chat/completions",
                json={"model": settings.summariser_model, "messages": messages, "max_tokens": 200},
                headers={"Authorization": f"Bearer {key.get_secret_value()}"} if key else {},
            )
            summary = response.raise_for_status().json()["choices"][0]["message"]["content"]
            return str.encode(summary, errors="replace").decode()
        except httpx.HTTPStatusError as error:
            cause = f"it answered {error.response.status_code}"
        except httpx.HTTPError as error:
            cause = f"it could not be reached ({type(error).__name__})"
        except (ValueError, LookupError, TypeError):
            cause = "its answer was not a chat completion with a text"
        log.warning("summariser_failed", cause=cause)
        return None

    @cached_property
    def _client(self) -> httpx.AsyncClient:
        return httpx.AsyncClient(timeout=15, follow_redirects=False)
