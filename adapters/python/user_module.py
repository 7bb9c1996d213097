"""A user's Python file, as a study names it with "file.py:name"."""

import importlib
import importlib.util
import linecache
import re
import sys
import traceback
import uuid
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from pfail.adapters.contract import ModelError
from pfail.adapters.user_files.text import read_text
from pfail.adapters.user_files.validation import suggest

_IMPORT = re.compile(
    r"^[ \t]*(?:from[ \t]+([\w.]+)[ \t]+import\b|import[ \t]+([\w.]+(?:[^\n#;]*,[^\n#;]*)?))",
    re.MULTILINE,
)
_helpers_loaded: set[Path] = set()


@dataclass(frozen=True)
class UserModule:
    """Carries its source, so that a worker runs what the study's digest was made from."""

    path: Path
    source: str
    name: str
    key: str

    @classmethod
    def read(cls, path: Path, key: str) -> "UserModule":
        return _loaded(path, read_text(path, key).text, f"_pfail_user_{uuid.uuid4().hex}", key)

    def find(self, name: str) -> Any:
        defined = vars(sys.modules[self.name])
        if name not in defined:
            own = [n for n, one in defined.items() if getattr(one, "__module__", "") == self.name]
            raise ModelError(self.key, f"{self.path.name} has no '{name}'. {suggest(name, own)}")
        return defined[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return _loaded, (self.path, self.source, self.name, self.key)


def split_address(address: str) -> tuple[str, str] | None:
    file, _, name = address.rpartition(":")
    return (file, name) if file.lower().endswith(".py") and name else None


def _loaded(path: Path, source: str, name: str, key: str) -> UserModule:
    if name not in sys.modules:
        _offer_helpers(path, source)
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        linecache.cache[str(path)] = (len(source), None, source.splitlines(True), str(path))
        try:
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise ModelError(key, f"cannot load {path.name}: {described(error)}") from None
    return UserModule(path, source, name, key)


def _offer_helpers(path: Path, source: str) -> None:
    """Let the file import the modules beside it, as they are now, not as they once were."""
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if type(module) is ModuleType else None
        if file and not name.startswith("_") and _helpers_loaded and Path(file) in _helpers_loaded:
            del sys.modules[name]
    for helper in local_imports(path, source):
        _helpers_loaded.add(helper)
        # Python trusts compiled code if the source has the same size and is from the same second.
        compiled = Path(importlib.util.cache_from_source(str(helper)))
        if compiled.is_file() and compiled.stat().st_mtime < helper.stat().st_mtime + 1:
            compiled.unlink(missing_ok=True)
    if str(path.parent) in sys.path:
        sys.path.remove(str(path.parent))
    sys.path.insert(0, str(path.parent))
    importlib.invalidate_caches()


def local_imports(script: Path, source: str | None = None) -> list[Path]:
    """The files beside a Python script that it imports, directly or not."""
    found: list[Path] = []
    waiting = [(script, source)] if script.suffix == ".py" else []
    while waiting:
        path, text = waiting.pop()
        text = path.read_text(encoding="latin-1") if text is None else text
        for one, several in _IMPORT.findall(text):
            for name in re.findall(r"(?:^|,)\s*(\w+)", one or several):
                files = [
                    script.parent / f"{name}.py",
                    *sorted((script.parent / name).rglob("*.py")),
                ]
                new = [file for file in files if file.is_file() and file not in (script, *found)]
                found += new
                waiting += [(file, None) for file in new]
    return found


def described(error: BaseException) -> str:
    """The error with the place where it arose, in one line."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if "site-packages" not in frame.filename] or frames
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
