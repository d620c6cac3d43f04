"""Issues and verifies a consent as a W3C Verifiable Credential 2.0.

The credential is a JWT (VC-JOSE), and its issuer is the `did:key` of the service's signing key.
"""

import re
import uuid
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import base58
import jwt
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from pydantic import Field

from pdp.audit.log.events import EventType
from pdp.audit.proof.keys import KeyFile
from pdp.base.errors import BadInput, Conflict, NotFound
from pdp.base.formats.documents import Document, Name
from pdp.consent.owners import Owner
from pdp.consent.store import find
from pdp.db.database import Database
from pdp.db.tables import consents

_ED25519_MULTICODEC = b"\xed\x01"
_ID_CHARACTER = r"(?:[A-Za-z0-9._-]|%[0-9A-Fa-f]{2})"
_DID = re.compile(rf"did:[a-z0-9]+:(?:{_ID_CHARACTER}|:)*{_ID_CHARACTER}")
_TYPE = "vc+jwt"
_CONTEXTS = [
    "https://www.w3.org/ns/credentials/v2",
    "https://www.w3.org/ns/credentials/undefined-terms/v2",
]


class CredentialRequest(Document):
    did: Name | None = Field(
        None, description="The owner's. Default: the owner's id, if it is one."
    )


class Presented(Document):
    credential: str = Field(max_length=1_000_000)


def did_key(public: bytes) -> str:
    return "did:key:z" + base58.b58encode(_ED25519_MULTICODEC + public).decode()


def _key_id(public: bytes) -> str:
    return f"{did_key(public)}#{did_key(public).removeprefix('did:key:')}"


@dataclass(frozen=True)
class Credentials:
    database: Database
    key_file: KeyFile

    async def issue(self, owner: Owner, consent_id: str, did: str | None) -> dict[str, str]:
        did = did or owner.id
        if not _DID.fullmatch(did):
            raise BadInput("must be a DID, such as did:key:z6Mk…", ("did",))
        async with owner.locked_transaction(self.database) as connection:
            found = await find(connection, owner.rows_in(consents), consents.c.id == consent_id)
            if not found:
                raise NotFound("there is no such consent")
            consent = found[0].as_json(datetime.now(UTC))
            if consent["status"] != "active":
                raise Conflict(f"the consent is {consent['status']}")
            about = ("consent", consent_id)
            await owner.log(
                connection, EventType.CONSENT_CREDENTIAL_ISSUED, "issue", about, did=did
            )
        keys = self.key_file.keys()
        terms = {
            name: consent[name]
            for name in ("purpose", "targetAgent", "capabilities", "contextHash")
        }
        credential = {
            "@context": _CONTEXTS,
            "id": f"urn:uuid:{consent_id}",
            "type": ["VerifiableCredential", "ConsentCredential"],
            "issuer": did_key(keys.trusted[0]),
            "validFrom": consent["grantedAt"],
            "validUntil": consent["expiresAt"],
            "credentialSubject": _without_nulls({"id": did, **terms}),
        }
        headers = {"typ": _TYPE, "cty": "vc", "kid": _key_id(keys.trusted[0])}
        return {
            "credential": jwt.encode(_without_nulls(credential), keys.private, "EdDSA", headers)
        }

    async def verify(self, workspace: str, presented: str) -> dict[str, Any]:
        """Checks that this service signed the credential, and that its consent is still active.

        Anyone can make a `did:key` and sign with it, so only the service's own keys are trusted.
        """
        trusted = {_key_id(public): public for public in self.key_file.keys().trusted}
        try:
            public = trusted[jwt.get_unverified_header(presented.strip())["kid"]]
            key = Ed25519PublicKey.from_public_bytes(public)
            credential = jwt.decode(presented.strip(), key, ["EdDSA"])
            consent_id = str(uuid.UUID(credential["id"]))
        except (jwt.PyJWTError, KeyError, ValueError, RecursionError):
            return {"valid": False, "status": "not_ours"}
        where = (consents.c.workspace == workspace, consents.c.id == consent_id)
        async with self.database.transaction(workspace) as connection:
            found = await find(connection, *where)
        status = found[0].status(datetime.now(UTC)) if found else "unknown"
        return {"valid": status == "active", "status": status, "credential": credential}


def _without_nulls(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
