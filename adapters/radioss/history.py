"""The time history of Radioss: the binary T01 file, and the CSV file that th_to_csv makes of it."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pfail.adapters.radioss.listing import cycle_table
from pfail.adapters.readers.base import Results, UnreadableError, read_solver_text
from pfail.adapters.readers.fields import require_whole_lines
from pfail.adapters.readers.table import Table, TableReader, parse_table

GLOBALS = (
    *("internal energy", "kinetic energy", "x-momentum", "y-momentum", "z-momentum", "mass"),
    *("time step", "rotation energy", "external work", "spring energy", "contact energy"),
    *("hourglass energy", "elastic contact energy", "frictional contact energy"),
    *("damping contact energy", "plastic work", "added mass", "percentage added mass"),
    *("inlet mass", "outlet mass", "inlet energy", "outlet energy"),
)
_NODE_GROUP = 0
_NODE_CODES = dict(enumerate(("DX", "DY", "DZ", "VX", "VY", "VZ", "AX", "AY", "AZ"), 1))
_PART_CODES = dict(enumerate(("IE", "KE", "XMOM", "YMOM", "ZMOM", "MASS", "HE"), 1))
_CSV_GROUP = re.compile(r"(?P<group>.*?) +(?P<id>\d+) .*\bvar +(?P<index>\d+)")


class HistoryReader(TableReader):
    """A column of the T01 file (the default), of its CSV file, or of the engine's listing."""

    def table(self, results: Results) -> Table:
        return results.parsed(self.file, parse_history)


def is_binary_history(start: bytes) -> bool:
    """The first record holds a version and 80 characters."""
    return start[:4] == struct.pack(">i", 84)


def parse_history(path: Path) -> Table:
    content = path.read_bytes()
    if is_binary_history(content):
        try:
            return _from_binary(path.name, content)
        except (struct.error, ValueError, StopIteration):
            raise UnreadableError(f"{path.name} is cut off or damaged") from None
    text = read_solver_text(path)
    if path.suffix == ".out" and (cycles := cycle_table(text, path.name)):
        return cycles
    if not text.startswith('"time"'):
        return parse_table(path)
    require_whole_lines(text, path)
    cells = parse_table(path)
    return Table(path.name, _csv_names(text.partition("\n")[0], cells.width), cells.cells)


def _csv_names(header: str, width: int) -> tuple[str, ...]:
    titles = [" ".join(title.split()) for title in re.findall(r'"([^"]*)"', header)]
    # With only 12 global columns, the converter still writes 15 names for them.
    if (surplus := len(titles) - width) > 0:
        del titles[16 - surplus : 16]
    counts: dict[str, int] = {}
    names = []
    for title in titles:
        if found := _CSV_GROUP.fullmatch(title):
            owner = f"{found['group']} {found['id']}"
            counts[owner] = counts.get(owner, 0) + 1
            title = f"{owner} var {counts[owner]}"
        names.append(title.lower() if title.lower() in GLOBALS else title)
    return tuple(names)


class _Records:
    """Fortran records: big-endian, with the length before and after each."""

    def __init__(self, content: bytes) -> None:
        self.content = content
        self.at = 0

    def next(self) -> bytes:
        (length,) = struct.unpack_from(">i", self.content, self.at)
        start, end = self.at + 4, self.at + 4 + length
        if length < 0 or struct.unpack_from(">i", self.content, end) != (length,):
            raise ValueError
        self.at = end + 4
        return self.content[start:end]

    def integers(self, count: int) -> tuple[int, ...]:
        """A record of `count` integers, which is left out of the file if that is 0."""
        return struct.unpack(f">{count}i", self.next()) if count else ()


def _from_binary(name: str, content: bytes) -> Table:
    records = _Records(content)
    layout = [["time"], *(names for names in _state_records(records) if names)]
    words = np.frombuffer(content[records.at :], dtype=">f4")
    states = words.reshape(-1, sum(len(names) + 2 for names in layout))
    columns, at = [], 0
    for names in layout:
        if not (states[:, at].view(">i4") == 4 * len(names)).all() or not len(states):
            raise ValueError
        columns.append(states[:, at + 1 : at + 1 + len(names)])
        at += len(names) + 2
    return Table(
        name, tuple(n for names in layout for n in names), np.hstack(columns).astype(float)
    )


def _state_records(records: _Records) -> Iterator[list[str]]:
    """Reads the file's head, and gives the names in each record of a state."""
    (version,) = struct.unpack_from(">i", records.next())
    for _ in range(4 if version > 3050 else 1):
        records.next()
    parts, materials, properties, subsets, groups, count = records.integers(6)
    records.integers(count)
    yield [GLOBALS[i] if i < len(GLOBALS) else f"global {i + 1}" for i in range(count)]
    yield [name for _ in range(parts) for name in _part_names(records)]
    for _ in range(materials + properties):
        records.next()
    yield [name for _ in range(subsets) for name in _subset_names(records)]
    seen: set[str] = set()
    for _ in range(groups):
        yield _group_names(records, seen)


def _part_names(records: _Records) -> list[str]:
    record = records.next()
    number, count = struct.unpack(">2i", record[:4] + record[-4:])
    return [f"part {number} {_part_variable(code)}" for code in records.integers(count)]


def _subset_names(records: _Records) -> list[str]:
    number, _, children, parts, count = struct.unpack_from(">5i", records.next())
    records.integers(children)
    records.integers(parts)
    return [f"subset {number} {_part_variable(code)}" for code in records.integers(count)]


def _part_variable(code: int) -> str:
    return _PART_CODES.get(code, f"code {code}")


def _group_names(records: _Records, seen: set[str]) -> list[str]:
    record = records.next()
    number, kind, _, objects, count = struct.unpack_from(">5i", record)
    title = " ".join(record[20:].decode("latin-1").replace("\0", " ").split()) or f"group {number}"
    ids = [struct.unpack_from(">i", records.next())[0] for _ in range(objects)]
    codes = records.integers(count)
    names = []
    for owner in ids:
        for position, code in enumerate(codes, 1):
            name = f"{title} {owner} var {position}"
            if kind == _NODE_GROUP and code in _NODE_CODES:
                short = f"node {owner} {_NODE_CODES[code]}"
                name = name if short in seen else short
            names.append(f"{name} in group {number}" if name in seen else name)
            seen.add(names[-1])
    return names
