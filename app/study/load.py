"""From a file or a dict to a typed study."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pfail.adapters.user_files.validation import fold, validated
from pfail.errors import StudyError, blaming
from pfail.study.sections import Study
from pfail.study.toml_text import read_toml, toml_value


def load_study(path: Path, overrides: Sequence[str] = ()) -> Study:
    """Read the study file `path`, and apply `overrides` of the form "analysis.seed=2"."""
    if path.is_dir() and (path / "study.toml").is_file():
        path = path / "study.toml"
    tables = read_toml(path)
    for override in overrides:
        _apply(override, tables)
    with blaming(str(path)):
        study = validated(Study, tables, "")
    study._path = path
    return study


def as_study(study: Any) -> Study:
    """Whatever `pfail.run` accepts, as a `Study`."""
    if isinstance(study, Study):
        return study
    if isinstance(study, Mapping):
        with blaming(""):
            return validated(Study, study, "")
    try:
        path = Path(study)
    except TypeError:
        kind = type(study).__name__
        raise StudyError(f"a study is a path, a dict or a pfail.Study, not {kind}") from None
    return load_study(path)


def default_results_folder(study: Study) -> Path | None:
    """NAME-results beside NAME.toml; None for a study that has no file."""
    return study._path and study._path.with_name(f"{study._path.stem}-results")


def _apply(override: str, tables: dict[str, Any]) -> None:
    key, equals, text = override.partition("=")
    *parents, last = [part.strip() for part in key.split(".")]
    if not (equals and last and all(parents)):
        raise StudyError(f"--set {override}: write KEY=VALUE, as in analysis.seed=2")
    table = tables
    for parent in parents:
        table = table.setdefault(_spelling(parent, table, loose=table is tables), {})
        if not isinstance(table, dict):
            raise StudyError(f"--set {override}: '{parent}' is not a table")
    # The names that users choose, such as E and e, differ by their letter case.
    last = _spelling(last, table, loose=parents in (["analysis"], ["model"], ["cluster"]))
    if text.strip():
        table[last] = toml_value(text.strip())
    else:
        table.pop(last, None)


def _spelling(key: str, table: Mapping[str, Any], *, loose: bool) -> str:
    return next((one for one in table if loose and fold(one) == fold(key)), key)
