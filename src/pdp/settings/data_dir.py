"""The folder that holds the generated secrets and, with no DATABASE_URL, the database."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from pdp.base.errors import SetupError

_FIX = "Choose a folder that this user can write to, with --data-dir or PDP_DATA_DIR."


def resolve(explicit: Path | None) -> Path:
    """The data folder as an absolute path. It is created if absent, and otherwise left as it is."""
    try:
        folder = (explicit or default()).expanduser().resolve()
    except RuntimeError as error:
        raise SetupError(f"Cannot locate the data folder ({error}). {_FIX}") from None
    try:
        make_folder(folder)
    except OSError as error:
        raise SetupError(
            f"Cannot create the data folder {folder}: {error.strerror}. {_FIX}"
        ) from None
    return folder


def default() -> Path:
    xdg = Path(os.environ.get("XDG_DATA_HOME", ""))
    # The XDG specification says to ignore a relative path.
    if xdg.is_absolute():
        return xdg / "pdp"
    # Root's home is closed to the unprivileged user that runs the embedded Postgres.
    return Path("/var/lib/pdp") if os.geteuid() == 0 else Path.home() / ".local/share/pdp"


def make_folder(folder: Path) -> None:
    """Create the folder and its missing parents, so that nobody else can list them."""
    if folder.is_dir():
        return
    make_folder(folder.parent)
    # Root's Postgres runs as another user, who must be able to pass through.
    mode = 0o711 if os.geteuid() == 0 else 0o700
    try:
        folder.mkdir(mode)
    except FileExistsError:
        if folder.is_dir():
            return
        raise
    folder.chmod(mode)  # mkdir obeys the umask.
    sync_folder(folder.parent)


def private_file(path: Path, make: Callable[[], bytes]) -> bytes:
    """Read a secret, first creating it if absent. Processes that race all get the same content."""
    try:
        if not path.exists():
            _create_if_absent(path, make())
        content = path.read_bytes()
    except OSError as error:
        raise SetupError(
            f"Cannot read or create {path}: {error.strerror}. "
            "Run as the user who owns it, or choose another folder with --data-dir."
        ) from None
    if not content:
        raise SetupError(f"{path} is empty. Restore it, or delete it to have a new one made.")
    return content


def replace_private_file(path: Path, content: bytes) -> None:
    """Replace a file atomically: readers see the old content or the new. It keeps its owner."""
    owner = path.stat()
    with tempfile.NamedTemporaryFile(
        dir=path.parent, prefix=f".{path.name}.", delete=False
    ) as draft:
        draft.write(content)
        draft.flush()
        os.fchown(draft.fileno(), owner.st_uid, -1)
        os.fsync(draft.fileno())
    Path(draft.name).replace(path)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Make the folder's entries survive a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _create_if_absent(path: Path, content: bytes) -> None:
    with tempfile.NamedTemporaryFile(dir=path.parent, prefix=f".{path.name}.") as draft:
        draft.write(content)
        draft.flush()
        os.fsync(draft.fileno())
        try:
            # Unlike a rename, a link never replaces a secret that another process already uses.
            os.link(draft.name, path)
        except FileExistsError:
            return
        finally:
            sync_folder(path.parent)
