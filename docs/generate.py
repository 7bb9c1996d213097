"""Writes the pages that follow from the code: `python -m docs.generate`."""

import json
from pathlib import Path

from pfail.engine.registry import KINDS, method_names
from pfail.study.schema import option_schemas, study_schema

HEAD = """\
# Options of the methods

These keys go under `[analysis]`, beside the [common ones](study-file.md#analysis). The page is
written by `make generated` from the methods' own descriptions.
"""
NEEDED = "\N{EM DASH}"


def pages() -> dict[str, str]:
    options = HEAD + "".join(_kind_section(kind) for kind in KINDS)
    return {"options.md": options, "study.schema.json": json.dumps(study_schema(), indent=1) + "\n"}


def _kind_section(kind: str) -> str:
    methods = method_names(kind)
    users: dict[tuple[str, str, str], list[str]] = {}
    for method in methods:
        for row in _rows(option_schemas(kind, method)):
            users.setdefault(row, []).append(method)
    lines = [
        f'\n## `kind = "{kind}"`\n',
        f"Methods: {', '.join(f'`{name}`' for name in methods)}.\n",
        "| key | methods | default | meaning |\n| --- | --- | --- | --- |",
    ]
    for (key, default, meaning), names in sorted(users.items(), key=lambda item: item[0][0]):
        takers = "all" if len(names) == len(methods) else ", ".join(names)
        lines.append(f"| `{key}` | {takers} | {default} | {meaning} |")
    return "\n".join(lines) + "\n"


def _rows(options: dict, prefix: str = ""):
    for key, schema in options.items():
        default = f"`{json.dumps(schema['default'])}`" if "default" in schema else NEEDED
        meaning = " ".join(schema.get("description", "").split()).replace("|", "\\|")
        branches = schema.get("anyOf", [schema])
        if choices := [f"`{one}`" for branch in branches for one in branch.get("enum", ())]:
            meaning += f" One of {', '.join(choices)}."
        yield prefix + key, default, meaning
        for branch in branches:
            yield from _rows(branch.get("properties", {}), f"{prefix}{key}.")
            for member, mark in (("additionalProperties", ".NAME."), ("items", "[].")):
                if isinstance(inner := branch.get(member), dict):
                    yield from _rows(inner.get("properties", {}), prefix + key + mark)


if __name__ == "__main__":
    for name, text in pages().items():
        (Path(__file__).parent / name).write_text(text, encoding="utf-8")
