"""`pfail init`: a starter study, or a study made from the user's own deck."""

import argparse
import sys
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path

from pfail.adapters.user_files.validation import choice
from pfail.errors import StudyError
from pfail.starting.candidates import Candidate
from pfail.starting.deck import Deck
from pfail.starting.study_text import STUDY_FILE


def main(arguments: argparse.Namespace) -> int:
    directory = arguments.directory or Path()
    if arguments.deck is None:
        if arguments.choose is not None:
            raise StudyError("--choose picks numbers of a deck, so it needs --from DECK")
        written = _starter(arguments.solver)
    elif arguments.solver is not None and arguments.directory is not None:
        raise StudyError("give SOLVER or --from DECK, not both")
    else:
        directory = Path(arguments.solver or directory)  # A lone word is taken for SOLVER at first.
        deck = Deck.read(arguments.deck)
        chosen = _chosen(deck, arguments.choose)
        if not chosen:
            return 0
        written = deck.study_files(chosen)
    _write(written, directory)
    study = directory / STUDY_FILE
    if arguments.deck is not None:
        print(f"\nThe scatter in {study} is a guess: put in your own, and a limit state.")
    print(f"\nNext:\n  pfail check {_quoted(study)}\n  pfail run {_quoted(study)}")
    return 0


def _starter(solver: str | None) -> dict[str, bytes]:
    folders = files("pfail.templates").joinpath("starters").iterdir()
    starters = {folder.name: folder for folder in folders if folder.name.isalpha()}
    if solver is None:
        raise StudyError(f"name a solver ({', '.join(sorted(starters))}), or give --from DECK")
    folder = starters[choice(solver, sorted(starters), "SOLVER", "solver")]
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def _chosen(deck: Deck, answer: str | None) -> list[Candidate]:
    _list(deck)
    if answer is None and sys.stdin.isatty():
        while True:
            try:
                answer = input("\nWhich are to be random? (such as 1,3 or all; nothing to stop) ")
                return deck.choose(answer) if answer.strip() else []
            except StudyError as error:
                print(error)
            except EOFError:
                return []
    if answer is None:
        print("\nNothing was written. Add --choose with numbers, names or all: --choose 1,2")
        return []
    return deck.choose(answer)


def _list(deck: Deck) -> None:
    print(f"Numbers that can be made random in {deck.path.name} (solver: {deck.solver})\n")
    candidates: Sequence[Candidate] = deck.candidates
    width = max(len(candidate.name) for candidate in candidates)
    for number, one in enumerate(candidates, 1):
        print(f"{number:4}  {one.name:{width}}  {one.value:<11.6g}  {one.description}")


def _write(written: Mapping[str, bytes], directory: Path) -> None:
    """All or nothing, and never over a file of the user's."""
    if directory.exists() and not directory.is_dir():
        raise StudyError(f"{directory} is a file, not a folder")
    paths = {directory / name: content for name, content in sorted(written.items())}
    there = {path for path in paths if path.exists() or path.is_symlink()}
    for path in sorted(there, key=lambda path: path.name != STUDY_FILE):
        if path.name == STUDY_FILE or not path.is_file() or path.read_bytes() != paths[path]:
            raise StudyError(f"{path} exists already; nothing was written. Name another folder")
    print()
    for path in (path for path in paths if path not in there):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(paths[path])
        print(f"Wrote {path}")


def _quoted(path: Path) -> str:
    return f'"{path}"' if " " in str(path) else str(path)
