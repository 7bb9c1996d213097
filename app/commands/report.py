"""`pfail report`."""

import argparse

from pfail.errors import StudyError
from pfail.report.kind import ODDITIES
from pfail.report.page import write_report
from pfail.result import RESULT_FILE, Result


def main(arguments: argparse.Namespace) -> int:
    Result.load(arguments.directory)  # Its own complaints are more exact than the one below.
    try:
        print(write_report(arguments.directory))
    except ODDITIES:
        path = arguments.directory / RESULT_FILE
        raise StudyError(f"{path} is damaged; run the study again to rewrite it") from None
    return 0
