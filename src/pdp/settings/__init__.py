"""What an operator sets, and where the service finds its files."""

from pdp.settings.environment import (
    MASKED_KEYS,
    VARIABLES,
    Settings,
    load_settings,
    misspelt_variables,
)

__all__ = ["MASKED_KEYS", "VARIABLES", "Settings", "load_settings", "misspelt_variables"]
