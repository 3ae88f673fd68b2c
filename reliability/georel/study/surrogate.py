"""What a study tells the one surrogate that all its cases and analyses share."""

from pathlib import Path

from georel.analyses.partial_factors import case_weights
from georel.analyses.scope import Scope
from georel.program.call import CallStore
from georel.runs.function_calls import Saving
from georel.study.load import Study
from georel.version import __version__


def scope_of(study: Study) -> Scope:
    """Of its sound cases."""
    weights = dict(
        zip((case.name for case in study.cases), case_weights(study.dimensions).tolist(), strict=True)
    )
    problems = {case.name: case.problem for case in study.cases if not case.error}
    analyses = [(own.kind, own.options) for own in study.analyses.values()]
    return Scope(problems, analyses, study.table.seed, [weights[name] for name in problems])


def saving_for(study: Study, out: Path | None, fresh: bool, retry_failed: bool) -> Saving:
    """A function's calls are saved in the output folder, as a program's are."""
    store, table = None if out is None else CallStore(out.absolute() / "calls"), study.table.model
    if store and fresh:
        store.clear()
    code = [
        {study.relative(file): found for file, found in study.model_hashes().items()},
        table.model_dump(include={"name", "function", "limit_states", *(table.model_extra or {})}),
        __version__ * bool(table.name),
        study.python.code if study.python else "",
        getattr(study.model.function, "fingerprint", {}),
    ]
    return Saving(store, ascii(code), study.folder, study.model_file, retry_failed)
