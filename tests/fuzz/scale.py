"""How long to fuzz, and from which seed: `FUZZ_SEED=7 FUZZ_SCALE=10 pytest tests/fuzz`."""

import os

from hypothesis import HealthCheck, Phase, given, seed, settings

SEED = int(os.environ.get("FUZZ_SEED") or 0)
SCALE = float(os.environ.get("FUZZ_SCALE") or 1)


def scaled(cases):
    return max(1, round(cases * SCALE))


def effort(cases, *, shrink=True):
    return settings(
        max_examples=scaled(cases),
        database=None,
        derandomize=False,
        deadline=None,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate, Phase.shrink] if shrink else [Phase.generate],
    )


def fuzzed(cases, *strategies, shrink=True):
    """Like hypothesis's `given`, but every run with the same seed gets the same cases."""
    chosen = effort(cases, shrink=shrink)
    return lambda test: seed(SEED)(chosen(given(*strategies)(test)))
