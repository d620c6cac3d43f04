"""The Prometheus metrics. No label holds a workspace, an actor or anything that a caller sent."""

import os

from prometheus_client import REGISTRY, CollectorRegistry, Counter, Gauge, Histogram, multiprocess
from prometheus_client.exposition import generate_latest

# With several workers, each writes its figures to files in the folder that this variable names.
SHARED_FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2)

DECISIONS = Counter("pdp_decisions", "Decisions recorded and answered.", ["effect", "outcome"])
DECISION_SECONDS = Histogram(
    "pdp_decision_seconds", "Time from a question's arrival to its answer.", buckets=_SECONDS
)
REFUSALS = Counter("pdp_refusals", "Calls answered with an error.", ["status"])
COMMIT_SECONDS = Histogram("pdp_commit_seconds", "Time for one shared commit.", buckets=_SECONDS)
COMMIT_FAILURES = Counter("pdp_commit_failures", "Shared commits that were not acknowledged.")
SEALED_EVENTS = Counter("pdp_sealed_events", "Events added to a signed tree.")
SEALING_STALLED = Gauge(
    "pdp_sealing_stalled", "Workspaces whose events cannot be sealed.", multiprocess_mode="max"
)
DELIVERIES = Counter("pdp_deliveries", "Attempts to deliver from the outbox.", ["kind", "result"])
CONFIG_OK = Gauge(
    "pdp_config_ok", "0 while the config file cannot be loaded.", multiprocess_mode="mostrecent"
)


def render() -> bytes:
    if SHARED_FOLDER_VARIABLE not in os.environ:
        return generate_latest(REGISTRY)
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry)
