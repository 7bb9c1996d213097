"""Checks a whole study, before any solver time is spent, and builds what will carry it out."""

from dataclasses import dataclass
from numbers import Real
from pathlib import Path

from pfail.adapters.contract import Model
from pfail.cluster.settings import ClusterSettings
from pfail.engine.errors import InputError
from pfail.engine.experiment import OnFailure
from pfail.engine.probability import RandomVector
from pfail.engine.problem import Problem
from pfail.engine.registry import KINDS_WITHOUT_SYSTEM
from pfail.study.analysis import Analysis, read_analysis, read_cut_sets
from pfail.study.correlation import read_pairs
from pfail.study.design import read_design
from pfail.study.model import ArrayFunction, read_model
from pfail.study.names import Names, in_working_order, parse_formulas
from pfail.study.sections import Study, folder_of
from pfail.study.variables import StudyVariables, read_variables

MOST_VARIABLES = 10_000


@dataclass(frozen=True)
class Plan:
    study: Study
    problem: Problem
    model: Model | ArrayFunction | None
    analysis: Analysis
    variables: StudyVariables

    @property
    def solver(self) -> Model | None:
        """The model, if its runs go through the scheduler and the store."""
        return None if isinstance(self.model, ArrayFunction) else self.model

    @property
    def on_failure(self) -> OnFailure:
        return self.study.model.on_failure if self.study.model else "bound"

    @property
    def max_runs(self) -> int:
        if self.study.analysis.max_runs is not None:
            return self.study.analysis.max_runs
        usual = 10**4 if self.solver else 10**6 if self.model else 10**8
        return max(usual, getattr(self.analysis.options, "samples", None) or 0)

    @property
    def cluster(self) -> ClusterSettings:
        if self.study.cluster is not None:
            return self.study.cluster
        return ClusterSettings(
            kind="local" if self.solver and self.solver.uses_folder else "serial"
        )

    def unused_variables(self) -> list[str]:
        problem = self.problem
        formulas = [problem.formulas, problem.limit_states, self.analysis.formulas()]
        used = {name for table in formulas for formula in table.values() for name in formula.names}
        used.update(self.model.inputs if self.model else ())
        for name, variable in reversed(problem.variables.variables.items()):
            if name in used:
                used.update(variable.names)
        stated = (*self.variables.variables, *problem.design_variables)
        return [name for name in stated if name not in used]

    def warnings(self) -> list[str]:
        in_system = {name for cut in self.problem.cuts for name in cut}
        return self.variables.warnings() + [
            f"The limit state '{name}' is in no cut set of analysis.system, so it does not count."
            for name in self.problem.limit_states
            if name not in in_system
        ]


def make_plan(study: Study, results: Path | None) -> Plan:
    """Raises `InputError` or `ModelError`. `results` is the study's output folder."""
    folder = folder_of(study)
    _check_size(len(study.variables))
    variables = read_variables(study.variables, folder)
    _check_size(len(variables.variables))
    design_variables = read_design(study.design, folder)
    analysis = read_analysis(study.analysis)

    constants = _numeric_constants(study)
    given: dict[str, float] = getattr(analysis.options, "given", {})
    design = {**given, **{name: variable.start for name, variable in design_variables.items()}}
    names = Names()
    names.define("analysis", given)
    names.define("constants", constants)
    names.define("constants", study.constants.keys() - constants.keys(), numbers=False)
    names.define("variables", variables.variables)
    names.define("design", design_variables)
    names.define("outputs", study.outputs)

    vector = RandomVector(
        variables.variables,
        correlation=read_pairs(study.correlation, folder),
        correlation_kind=study.correlation.kind,
        given={**constants, **design},
    )
    texts = {name: entry for name, entry in study.outputs.items() if isinstance(entry, str)}
    problem = Problem(
        variables=vector,
        constants=constants,
        design_variables=design_variables,
        design=design,
        formulas=in_working_order(parse_formulas("outputs", texts)),
        limit_states=parse_formulas("limit_states", study.limit_states),
        cut_sets=read_cut_sets(study.analysis, list(study.limit_states)),
    )
    _check_question(problem, analysis.kind)

    integers = [name for name, one in (vector.variables | design_variables).items() if one.integer]
    model = read_model(study, folder, [*vector.names, *design], integers, {})
    names.define(
        "model", [name for name in (model and model.outputs) or () if name not in study.outputs]
    )
    names.check(
        {f"outputs.{name}": formula for name, formula in problem.formulas.items()}
        | {f"limit_states.{name}": formula for name, formula in problem.limit_states.items()}
        | analysis.formulas(),
        open_ended=model is not None and model.outputs is None,
    )
    return Plan(study, problem, model, analysis, variables)


def _numeric_constants(study: Study) -> dict[str, float]:
    """The constants that formulas can use; text and lists are for decks."""
    return {
        name: float(value) for name, value in study.constants.items() if isinstance(value, Real)
    }


def _check_size(count: int) -> None:
    if count > MOST_VARIABLES:
        raise InputError("variables", f"there are {count}, and the limit is {MOST_VARIABLES}")


def _check_question(problem: Problem, kind: str) -> None:
    if not problem.limit_states and kind not in KINDS_WITHOUT_SYSTEM:
        example = 'such as yielding = "strength - stress"'
        raise InputError("limit_states", f"a {kind} analysis needs at least one, {example}")
    if problem.dimension == 0 and kind not in ("optimize", "plastic"):
        raise InputError("variables", f"a {kind} analysis needs at least one random variable")
