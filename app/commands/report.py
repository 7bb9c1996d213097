"""`pfail report`."""

import argparse

from pfail.report.page import write_report


def main(arguments: argparse.Namespace) -> int:
    print(write_report(arguments.directory))
    return 0
