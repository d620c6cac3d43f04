"""`pdp init`: writes a policy to start from."""

from pathlib import Path
from typing import Annotated

import typer

from pdp.base.errors import SetupError
from pdp.base.formats.invisible import visible
from pdp.settings import bundled


def init(
    folder: Annotated[Path, typer.Argument(help="Where to write. It is made if need be.")] = Path(),
) -> None:
    """Write a small config.yaml with its tests, and the JSON Schema that editors check it by."""
    config, schema = folder / "config.yaml", folder / bundled.CONFIG_SCHEMA.name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if config.exists():
            raise SetupError(f"{config} exists already; move it away, or name another folder")
        schema.write_bytes(bundled.CONFIG_SCHEMA.read_bytes())
        with config.open("xb") as file:
            file.write(bundled.STARTER_CONFIG.read_bytes())
    except OSError as error:
        raise SetupError(f"cannot write {error.filename}: {error.strerror}") from None
    print(visible(f"Wrote {config} and {schema}. In that folder:"))
    print("  pdp policy test config.yaml   runs its tests")
    print("  pdp serve --dev               serves it")
