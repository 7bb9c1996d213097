"""Failures that say nothing about the structure: no licence, no disk space."""

import errno
import re
from pathlib import Path

from pfail.adapters.base import messages_in

_FULL = (errno.ENOSPC, errno.EDQUOT)
_NO_SPACE = r"No space left on device|Disk quota exceeded|not enough space on the disk"
_NO_LICENCE = (
    r"(?i)FlexNet Licensing error|FLEXlm error|Licensed number of users already reached"
    r"|Time limit (?:of )?in queue has been exceeded|request queued for the License Server"
    r"|licen[cs]e[^\n]{0,40}(?:not available|unavailable|denied|check-?out failed)"
    r"|(?:cannot|unable to|failed to|could not) (?:connect to|check ?out|obtain|get)"
    r"[^\n]{0,40}licen[cs]e|\bno (?:free |valid )?licen[cs]es? (?:is |are )?(?:available|found)"
)
_GRANTED = re.compile(r"checked out \d+ tokens?")
_PROBE_BYTES = 65536
_LOG_END = 200_000


def outage_behind(log: str, folder: Path) -> str | None:
    """The outage that explains a failed run, if there is one."""
    log = log[-_LOG_END:]
    # A refusal that a grant follows was only a wait.
    since_grant = log[max((match.end() for match in _GRANTED.finditer(log)), default=0) :]
    if message := next(messages_in(since_grant, [_NO_LICENCE]), None):
        return f"no licence: {message}"
    if message := next(messages_in(log, [_NO_SPACE]), None):
        return f"the disk is full: {message}"
    return _probe_disk(folder)


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _FULL


def _probe_disk(folder: Path) -> str | None:
    """Many solvers say nothing when a write fails, so try one."""
    probe = folder / ".pfail-probe"
    try:
        try:
            probe.write_bytes(b"?" * _PROBE_BYTES)
        finally:
            probe.unlink(missing_ok=True)
    except OSError as error:
        return f"cannot write in the run's folder: {error}"
    return None
