"""`pfail schema`."""

import argparse

from pfail.json_data import json_text
from pfail.study.schema import study_schema


def main(arguments: argparse.Namespace) -> int:
    print(json_text(study_schema()))
    return 0
