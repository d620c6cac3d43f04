"""Paths of the migrations, packs and built-in config files: inside a wheel, or beside `src`."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parents[1]

MIGRATIONS = _ROOT / "migrations"
PACKS = _ROOT / "config" / "packs"
DEFAULT_POLICY = _ROOT / "config" / "defaults.yaml"
EXAMPLE_CONFIG = _ROOT / "config" / "example.yaml"
STARTER_CONFIG = _ROOT / "config" / "starter.yaml"
CONFIG_SCHEMA = _ROOT / "config" / "config.schema.json"
TEMPLATES = _ROOT / "config" / "templates.yaml"
