"""TOML as people type it: slips with one meaning are mended, and the others explained."""

import logging
import re
import tomllib
from pathlib import Path
from typing import Any

from pfail.adapters.user_files.text import read_text
from pfail.errors import StudyError, blaming

MOST_BYTES = 5_000_000

_QUOTED_OR_COMMENT = re.compile(
    r"(\"{3}[\s\S]*?\"{3}|'{3}[\s\S]*?'{3}|\"(?:\\.|[^\"\\\n])*\"|'[^'\n]*'|#.*"
    r"|[\u201c\u201e][^\u201c\u201d\n]*[\u201c\u201d]|\u2018[^\u2019\n]*\u2019)"
)
_TYPESET = str.maketrans("\u2212\u2013\u00a0\u202f\u2009", "--   ", "\u200b\ufeff\x1a")
_SLIPS = (
    (re.compile(r"(?i)(?<=[=,\[ ])(true|false)\b(?! *=)"), lambda word: word[0].lower()),
    (re.compile(r"(?<=[-+=,\[ ])\.(?=\d)"), lambda _: "0."),
    (re.compile(r"(?<=\d)\.(?=[eE][-+]?\d|[\s,\]}]|$)"), lambda _: ".0"),
    (re.compile(r"\w*[^\W\x00-\x7f]\w*(?= *=)"), lambda name: f'"{name[0]}"'),
)
# Valid TOML, but more likely three decimal commas than six whole numbers: [4,5, 5,5, 6,5]
_COMMA_LIST = re.compile(r"\[ *-?\d+,\d+(?:, +-?\d+(?:,\d+)?)+ *\]")
_HINTS = {
    r"\d,\d": "Decimals take a point, not a comma.",
    r'"[^"]*\\': "Put a Windows path or a regular expression in single quotes.",
    r"= *[^\W\d]": "Text and formulas go in double quotes.",
    r";": "Entries are separated by commas.",
    r"\{[^}]*$": "A table in braces must stay on one line.",
}


def read_toml(path: Path) -> dict[str, Any]:
    with blaming(""):
        source = read_text(path, most_bytes=MOST_BYTES)
    if source.guessed:
        logging.getLogger("pfail").warning(
            "warning: %s is not Unicode, so is read as Windows-1252. If letters show wrongly, "
            "save it as UTF-8.",
            path,
        )
    text = re.sub(r"\r+\n?", "\n", source.text)
    try:
        tables = _parsed(text)
    except RecursionError:
        raise StudyError(f"{path}: lists or tables are nested too deeply") from None
    except ValueError as error:
        raise StudyError(f"{path}: not valid TOML: {error}{_shown(text, str(error))}") from None
    if doubtful := _COMMA_LIST.search(_QUOTED_OR_COMMENT.sub("", text)):
        raise StudyError(
            f"{path}: {doubtful[0][:60]} seems to have decimal commas. Write decimals with a "
            "point, or put a space after every comma"
        )
    return tables


def toml_value(text: str) -> Any:
    """`text` as a TOML value if it is one, and else as it stands."""
    try:
        return _parsed(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        parts = _QUOTED_OR_COMMENT.split(text)
        parts[::2] = map(_mended, parts[::2])
        parts[1::2] = map(_straight_quotes, parts[1::2])
        return tomllib.loads("".join(parts))


def _mended(code: str) -> str:
    code = code.translate(_TYPESET)
    for slip, mend in _SLIPS:
        code = slip.sub(mend, code)
    return code


def _straight_quotes(quoted: str) -> str:
    return quoted if quoted[0] in "\"'#" else f"'{quoted[1:-1]}'"


def _shown(text: str, message: str) -> str:
    """The line that `message` speaks of, and the likely cause."""
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    line = line.strip()[:200]
    if "overwrite" in message or "twice" in message or "Duplicate" in message:
        return f"\n    {line}\nThis key or table is given twice."
    code = _QUOTED_OR_COMMENT.sub('""', line) if "\\" not in line else line
    hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, code)), "")
    return f"\n    {line}\n{hint}".rstrip()
