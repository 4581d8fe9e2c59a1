"""Where a journal lies: its address for SQLite, and whether the file system there can lock it.

SQLite's documentation allows a network file system if its locks work, with a rollback journal and
one writer at a time. That is how a journal is used.
"""

import errno
import os
import sys
import tempfile
import warnings
from pathlib import Path, PurePath
from urllib.parse import quote

from ...errors import SurrogelWarning

# Mount options, and file systems, with which a lock holds on one machine only.
_LOCAL_LOCKS = {"nolock", "local_lock=all", "local_lock=posix", "localflock", "nobrl", "fuse.sshfs"}
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)


def address(path: PurePath) -> str:
    """`as_uri` would make the server of a UNC path the authority, which SQLite refuses."""
    text = quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{text}" if text.startswith("/") else f"file:///{text}"


def _mount(path: Path) -> tuple[str, set[str]]:
    """The kind of the file system at ``path``, and its options."""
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
    if sys.platform == "win32":  # its shares lock, and a look at every drive may take long
        return
    kind, options = _mount(path.resolve())
    if local := _LOCAL_LOCKS & {kind, *options}:
        warnings.warn(
            f"The journal {path} is on a file system ({kind}, {min(local)}) whose locks hold on "
            "one machine only. That works, but an analysis on another machine would not be kept "
            "out, and two at once would damage it.",
            SurrogelWarning,
            stacklevel=2,
        )


def lock_trouble(path: Path) -> str:
    """What to say if no file beside ``path`` can be locked."""
    if sys.platform == "win32":
        return ""
    import fcntl

    try:
        # Another file, since closing the journal here would drop SQLite's own locks on it.
        with tempfile.NamedTemporaryFile(dir=path.parent, prefix=".surrogel-") as file:
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in _NO_LOCKS:
                    kind = _mount(path.resolve())[0]
                    return (
                        f"The journal {path} is on a file system ({kind}) that "
                        f"does not lock files ({error.strerror}), and SQLite needs that to keep it "
                        "whole. Put the journal on a local disk: only this process opens it. Or "
                        "have Lustre mounted with flock, or NFS with its lock service."
                    )
    except OSError:
        pass
    return ""
