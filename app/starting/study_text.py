"""The text of a first study, for a person to read and finish."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from pfail.starting.candidates import OTHER_SCATTER, SCATTER, Candidate

STUDY_FILE = "study.toml"


def inline_table(keys: Mapping[str, Any]) -> str:
    return "{ " + ", ".join(f"{key} = {_value(value)}" for key, value in keys.items()) + " }"


def _value(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)  # For these, JSON is also TOML.


def study_text(
    title: str,
    solver: str,
    templates: Sequence[str],
    variables: Sequence[Candidate],
    outputs: Mapping[str, Mapping[str, Any]],
) -> str:
    taken = {variable.name for variable in variables}
    outputs = {f"{name}_read" if name in taken else name: keys for name, keys in outputs.items()}
    lines = [
        f"title = {_value(title)}",
        "",
        "# The means are the deck's own numbers. Each distribution and cov is only a first guess.",
        "[variables]",
        *(line for variable in variables for line in _variable_lines(variable)),
        "",
        "[model]",
        f"solver = {_value(solver)}",
        f"template = {_value(templates[0] if len(templates) == 1 else list(templates))}",
        "",
        "# `pfail read FILE` lists all that a result file offers.",
        "[outputs]",
        *(f"{name} = {inline_table(keys)}" for name, keys in outputs.items()),
        "",
        "# As it stands, the study finds how much the outputs scatter. For a failure probability,",
        '# fill in a limit state (failure is 0 or below), and delete the line kind = "scatter".',
        "# [limit_states]",
        f'# too_large = "LIMIT - {next(iter(outputs))}"',
        "",
        "[analysis]",
        'kind = "scatter"',
        "seed = 1",
        "max_runs = 200",
    ]
    return "\n".join(lines) + "\n"


def _variable_lines(variable: Candidate) -> list[str]:
    distribution, cov = SCATTER.get(variable.kind, OTHER_SCATTER)
    keys = {"distribution": distribution, "mean": variable.value, "cov": cov}
    remark = "".join(filter(str.isprintable, variable.description))
    return [f"# {remark}", f"{variable.name} = {inline_table(keys)}"]
