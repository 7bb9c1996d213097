"""report.html."""

from pathlib import Path

from pfail.json_data import replacing
from pfail.report.notebook import notebook_html
from pfail.result import REPORT_FILE, Result


def write_report(directory: Path) -> Path:
    path = Path(directory) / REPORT_FILE
    body = notebook_html(Result.load(directory).to_dict())
    with replacing(path) as draft:
        draft.write_text(f'<!DOCTYPE html><meta charset="utf-8">{body}', encoding="utf-8")
    return path
