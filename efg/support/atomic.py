"""Atomic writes, and a lock between processes.

A file is written as a temporary "draft" beside its target, and then renamed. The writer locks
its draft, so that a later writer can tell a draft in use from one that a killed process left.
"""

import errno
import os
import re
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

_LONGEST_NAME = 100
"""A draft's name reuses at most this many characters of its target's, to stay a legal length."""

_ABANDONED_AFTER_SECONDS = 3600
"""Where drafts cannot be locked, a draft that is unchanged for this long counts as abandoned."""

_LOCK_TIMEOUT_SECONDS = 30.0
"""The longest wait for a lock. There is a limit because the lock's holder may be frozen."""


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Return the resolved `path`, or raise at once the error that writing to it would raise."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "There is no such folder", str(Path(path).parent))
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "This is a folder, not a file", str(path))
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(errno.EACCES, "The folder is read-only", str(Path(path).parent))
    if target.exists() and not target.is_file():
        raise OSError(errno.EINVAL, "Only a regular file can be replaced", str(path))
    return target


@contextmanager
def replacing(path: str | os.PathLike[str], encoding: str | None = None) -> Iterator[IO[Any]]:
    """Open a file that atomically replaces `path` when the block ends without an error.

    The file is binary unless `encoding` is given.
    """
    target = check_writable(path)
    name = target.name[:_LONGEST_NAME]
    remove_abandoned_drafts(target.parent, f"{name}.")
    draft = target.with_name(f".{name}.{secrets.token_hex(4)}.part")
    text: dict[str, Any] = {"encoding": encoding, "newline": "", "errors": "backslashreplace"}
    with ExitStack() as until_done:
        until_done.callback(draft.unlink, missing_ok=True)
        with open(draft, "x", **text) if encoding else open(draft, "xb") as file:
            with suppress(OSError):
                until_done.enter_context(_locked(draft))
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(target, draft)
        os.replace(draft, target)


def remove_abandoned_drafts(folder: Path, prefix: str) -> None:
    """Delete the drafts that killed processes left behind, for file names with this prefix."""
    is_draft = re.compile(rf"(?=\.{re.escape(prefix)}).*\.[0-9a-f]{{8}}\.part").fullmatch
    with suppress(OSError):
        for name in filter(is_draft, os.listdir(folder)):
            with suppress(OSError):
                if _is_abandoned(folder / name):
                    (folder / name).unlink()


def _is_abandoned(draft: Path) -> bool:
    status = draft.stat()
    is_old = time.time() - status.st_mtime > _ABANDONED_AFTER_SECONDS
    # A writer takes its lock before its first byte, so an empty draft may be about to be locked.
    if not status.st_size:
        return is_old
    try:
        with _locked(draft):
            return True
    except BlockingIOError:
        return False
    except OSError:
        return is_old


@contextmanager
def taking_turns(lock: Path) -> Iterator[None]:
    """Run a block in one process at a time, so that the others can reuse its result.

    The lock only saves work. If it cannot be acquired, the block runs without it.
    """
    import filelock  # A run that writes nothing does not wait for this import.

    with ExitStack() as held:
        with suppress(OSError):  # This includes `filelock.Timeout`.
            held.enter_context(filelock.FileLock(lock, timeout=_LOCK_TIMEOUT_SECONDS))
            held.callback(_remove_if_possible, lock)
        yield


def _remove_if_possible(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


@contextmanager
def _locked(draft: Path) -> Iterator[None]:
    """Hold a lock that ends with this process. Raise `BlockingIOError` if another holds it."""
    import filelock

    if sys.platform == "win32":
        raise OSError(errno.ENOLCK, "Windows can neither write to a locked file nor rename it")
    with draft.open("r+b") as file:
        if not filelock.lock_descriptor(file.fileno(), blocking=False):
            raise BlockingIOError
        yield
