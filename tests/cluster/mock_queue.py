"""A batch system of a few shell lines, for faults and for the three that cannot be installed."""

import os
import signal
from contextlib import suppress

_SUBMIT = """#!/bin/sh
here=$(dirname "$0")
[ -e "$here/refusal" ] && {{ cat "$here/refusal" >&2; exit 1; }}
script=${{1:-$(mktemp "$here/script.XXXXXX")}}
[ $# = 0 ] && cat > "$script"
if [ -e "$here/held" ]; then set -- sleep 600; else set -- bash "$script"; fi
setsid timeout {life} "$@" > /dev/null 2>&1 < /dev/null &
echo $! >> "$here/jobs"
echo "Welcome to cluster 7"
echo '{answer}' | sed "s/ID/$!/"
"""
_CANCEL = """#!/bin/bash
for job; do echo $job >> "$(dirname "$0")/cancelled"; kill -TERM -- -$job; done
"""
_LIST = """#!/bin/sh
here=$(dirname "$0")
for job in $(cat "$here/jobs"); do
  case $(cut -d' ' -f3 /proc/$job/stat) in
    [RSD]) echo "$job $(cat "$here/held" || echo RUNNING None)";;
  esac
done
"""
_SYSTEMS = {
    "slurm": ("sbatch", "scancel", "squeue", "Submitted batch job ID"),
    "pbs": ("qsub", "qdel", "qstat", "ID.server"),
    "sge": ("qsub", "qdel", "qstat", 'Your job ID ("pfail") has been submitted'),
    "lsf": ("bsub", "bkill", "bjobs", "Job <ID> is submitted to queue <normal>."),
}


class MockQueue:
    """Jobs start at once, and get SIGTERM after `life` seconds."""

    def __init__(self, folder, kind, life):
        self.folder = folder
        folder.mkdir()
        *names, answer = _SYSTEMS[kind]
        scripts = (_SUBMIT.format(life=life, answer=answer), _CANCEL, _LIST)
        for name, script in zip(names, scripts, strict=True):
            (folder / name).write_text(script)
            (folder / name).chmod(0o755)

    def refuse(self, message):
        (self.folder / "refusal").write_text(message)

    def hold(self, state):
        (self.folder / "held").write_text(state)

    def ids(self, name="jobs"):
        path = self.folder / name
        return [int(job) for job in path.read_text().split()] if path.exists() else []

    def end(self, job):
        with suppress(ProcessLookupError):
            os.killpg(job, signal.SIGTERM)
