"""A journal's place: its address for SQLite, and whether the file system there can lock it.

SQLite's documentation allows a network file system if its locks work, with a rollback journal and
one writer at a time. That is how a journal is used.
"""

import contextlib
import errno
import os
import sys
import tempfile
from pathlib import Path, PurePath
from urllib.parse import quote

from ...errors import warn_caller

# Mount options, and file systems, with which a lock holds on one machine only.
_LOCAL_LOCKS = {"nolock", "local_lock=all", "local_lock=posix", "localflock", "nobrl", "fuse.sshfs"}
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)


def address(path: PurePath) -> str:
    """Return the URI of a file for SQLite."""
    # `as_uri` would make the server of a UNC path the authority, which SQLite refuses.
    text = quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{text}" if text.startswith("/") else f"file:///{text}"


def _mount(path: Path) -> tuple[str, set[str]]:
    """Return the type of the file system at ``path``, and its mount options."""
    import psutil

    try:
        mounts = [m for m in psutil.disk_partitions(all=True) if path.is_relative_to(m.mountpoint)]
    except OSError:
        mounts = []
    if not mounts:
        return "unknown", set()
    mount = max(reversed(mounts), key=lambda mount: len(mount.mountpoint))
    return mount.fstype, set(mount.opts.split(","))


def check_locks(path: Path) -> None:
    """Warn if a lock on ``path`` would hold on this machine only."""
    if sys.platform == "win32":  # its shares lock, and a look at every drive may take long
        return
    kind, options = _mount(path.resolve())
    if local := _LOCAL_LOCKS & {kind, *options}:
        warn_caller(
            f"The journal {path} is on a file system ({kind}, {min(local)}) whose file locks hold "
            "on one machine only. This analysis is not affected, but do not use the journal from "
            "two machines at once, because that would damage it."
        )


def lock_trouble(path: Path) -> str:
    """Return an error message if no file beside ``path`` can be locked, or an empty text."""
    error = _lock_error(path.parent)
    if error is None or error.errno not in _NO_LOCKS:
        return ""
    kind, _ = _mount(path.resolve())
    return (
        f"The journal {path} is on a file system ({kind}) that does not lock files "
        f"({error.strerror}), and without a lock the journal could be damaged. Put the journal on "
        "a local disk; the workers need no access to it. Or ask your administrator to mount Lustre "
        "with flock, or NFS with its lock service."
    )


def _lock_error(folder: Path) -> OSError | None:
    """Try to lock a new file. Closing the journal itself would drop SQLite's own locks on it."""
    if sys.platform == "win32":
        return None
    import fcntl

    with (
        contextlib.suppress(OSError),
        tempfile.NamedTemporaryFile(dir=folder, prefix=".surrogel-") as file,
    ):
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error
    return None
