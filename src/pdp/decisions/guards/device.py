"""Refuses a request whose actor is a device that its owner has removed."""

from dataclasses import dataclass

from pdp.consent.devices import ID_PREFIX, Devices
from pdp.decisions.evaluation import Evaluation
from pdp.engine import Outcome


@dataclass(frozen=True)
class DeviceGuard:
    devices: Devices

    def applies(self, evaluation: Evaluation) -> bool:
        is_device = evaluation.request.actor["actor_id"].startswith(ID_PREFIX)
        return is_device and not _is_plain_block(evaluation)

    async def check(self, evaluation: Evaluation) -> None:
        device_id = evaluation.request.actor["actor_id"]
        if not await self.devices.is_registered(evaluation.caller.workspace, device_id):
            evaluation.refuse("device_revoked")


def _is_plain_block(evaluation: Evaluation) -> bool:
    """A block with no error, approval or privacy mode keeps its reason, and saves a query."""
    decision, request = evaluation.decision, evaluation.request
    return (
        decision.outcome is Outcome.BLOCK
        and decision.reason not in ("evaluation_error", "missing_attribute")
        and request.approval_id is None
        and "mode" not in request.context
    )
