"""Everything that an operator can set, read from the environment."""

import ipaddress
import os
import re
from ipaddress import IPv4Network, IPv6Network
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    ValidationError,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from pdp.base.errors import SetupError
from pdp.base.formats.documents import Name, lower, unknown_key

MIB = 1024 * 1024
MASKED_KEYS = (
    *("password", "passwd", "passphrase", "secret", "token", "authorization", "cookie"),
    *("api_key", "access_key", "secret_key", "private_key"),
)


def _split(value: Any) -> Any:
    """Parses a list that is written with commas, with spaces, or as a JSON array."""
    if not isinstance(value, str):
        return value
    return re.findall(r"""[^\s,"']+""", re.sub(r'^\s*\[\s*(".*"|)\s*\]\s*$', r"\1", value))


def _networks(value: Any) -> Any:
    return [ipaddress.ip_network(network) for network in _split(value)]


class Settings(BaseSettings):
    """The service's settings. Each is read from `PDP_<NAME>`, or from its `validation_alias`."""

    model_config = SettingsConfigDict(env_prefix="PDP_", env_ignore_empty=True)

    database_url: SecretStr | None = Field(None, validation_alias="DATABASE_URL")
    migration_database_url: SecretStr | None = None
    migrate: bool = True
    prepared_statements: bool = True
    pool_size: PositiveInt = 10
    commit_timeout: PositiveFloat = 1.5
    data_dir: Path | None = None

    auth_secret: SecretStr | None = Field(None, validation_alias="AUTH_SECRET")
    auth_disabled: bool = Field(False, validation_alias="AUTH_DISABLED")
    previous_auth_secret: SecretStr | None = None
    jwks_url: str | None = Field(None, pattern=r"^https?://")
    jwks_max_age: PositiveFloat = 300
    jwt_issuer: str | None = None
    jwt_audience: str | None = None
    jwt_issuer_is_human: bool = False
    trusted_networks: Annotated[
        list[IPv4Network | IPv6Network], NoDecode, BeforeValidator(_networks)
    ] = []

    public_url: str | None = Field(None, pattern=r"^https?://[^?#\s]+$")
    signing_key_file: Path | None = None
    webhook_allowed_hosts: Annotated[list[str], NoDecode, BeforeValidator(_split)] = []
    nats_url: SecretStr | None = None
    alert_interval: PositiveFloat = 5
    sweep_interval: PositiveFloat = 30
    consent_purposes: Annotated[list[Name], NoDecode, BeforeValidator(_split)] = []
    retention_file: Path | None = None
    governance_file: Path | None = None
    archive_dir: Path | None = None
    masked_keys: Annotated[list[str], NoDecode, BeforeValidator(_split)] = list(MASKED_KEYS)
    ner_model: str = "dslim/bert-base-NER"
    summariser_url: str | None = Field(None, pattern=r"^https?://")
    summariser_model: str | None = None
    summariser_api_key: SecretStr | None = None

    max_body_bytes: PositiveInt = MIB
    max_redact_bytes: PositiveInt = 10 * MIB
    max_import_bytes: PositiveInt = 64 * MIB
    # The JSON library stops at 200 levels, and an event wraps a request in a few more.
    max_json_depth: int = Field(64, ge=8, le=180)
    max_condition_nodes: PositiveInt = 10_000
    max_steps: PositiveInt = 1_000_000
    max_batch_items: PositiveInt = 1000
    max_plan_ids: PositiveInt = 10_000
    max_pending_approvals: PositiveInt = 100
    max_waiting_decisions: PositiveInt = 10_000

    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(lower)] = (
        "info"
    )
    client_timeout: PositiveFloat = 30
    shutdown_timeout: PositiveInt = 20

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.jwks_url and not (self.jwt_issuer and self.jwt_audience):
            raise ValueError("PDP_JWKS_URL needs PDP_JWT_ISSUER and PDP_JWT_AUDIENCE")
        if self.summariser_url and not self.summariser_model:
            raise ValueError("PDP_SUMMARISER_URL needs PDP_SUMMARISER_MODEL")
        if self.jwt_issuer_is_human and not self.jwt_issuer:
            raise ValueError("PDP_JWT_ISSUER_IS_HUMAN needs PDP_JWT_ISSUER")
        if self.migration_database_url and not self.database_url:
            raise ValueError("PDP_MIGRATION_DATABASE_URL needs DATABASE_URL")
        return self


VARIABLES = {
    name: str(field.validation_alias or f"PDP_{name.upper()}")
    for name, field in Settings.model_fields.items()
}
_OPTION_VARIABLES = ("PDP_CONFIG", "PDP_HOST", "PDP_TOKEN", "PDP_URL", "PDP_WORKERS")


def load_settings(**flags: Any) -> Settings:
    """The environment's settings, overridden by the command-line flags that were given."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
    cause = first["msg"].removeprefix("Value error, ")
    if not first["loc"]:
        raise SetupError(cause)
    name = str(first["loc"][0])
    raise SetupError(f"{VARIABLES.get(name, name)}: {cause}")


def misspelt_variables() -> dict[str, str]:
    """The `PDP_*` variables that look like typos of ours, each with a hint.

    Other unknown ones are ignored, since they may belong to another program.
    """
    known = [*VARIABLES.values(), *_OPTION_VARIABLES]
    causes = {
        name: unknown_key(name, known, "setting")
        for name in os.environ
        if name.startswith("PDP_") and name not in known
    }
    return {name: cause for name, cause in causes.items() if "did you mean" in cause}
