"""The model of a problem that is run on a surrogate, and what all the designs and cases of it share."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any

import cloudpickle

from georel.contract import Model, Signature
from georel.errors import InputError
from georel.problem.signature import Adaptable, signature_of
from georel.validation import known_keys, whole

BUDGET, BATCH = 112, 8
MOST_RUNS = 2000


@dataclass(eq=False)
class Shared:
    """One surrogate, with its runs. `source` is a table of runs, or else the model that is called.

    `fit` is what the runs so far give. While it is `held`, analyses take it as it is, and in a `trial` they
    leave out its error. `fits` keeps that of a table by a hash of its runs, which were read from `files`.
    `calls` holds the runs that were made, by what decides their outputs, and `saving` says where a study
    keeps a function's.
    """

    source: Any
    settings: Mapping[str, Any] = field(default_factory=dict)
    max_evaluations: int = BUDGET
    batch: int = BATCH
    fit: Any = None
    held: bool = False
    trial: bool = False
    fits: dict[str, Any] = field(default_factory=dict)
    files: Sequence[Path] = ()
    calls: dict[str, list[Any]] = field(default_factory=dict)
    saving: Any = None

    def __getstate__(self) -> dict[str, Any]:
        """A worker needs only the fit."""
        return vars(self) | {"fits": {}, "calls": {}, "saving": None}


def shared_for(given: object, model: object, settings: Mapping[str, Any]) -> Shared | bool:
    """From the argument `surrogate`. A copy of a problem keeps the original's, unless its model differs."""
    if isinstance(given, Shared):
        same = given.source is model and given.settings is settings
        return given if same else Shared(model, settings, given.max_evaluations, given.batch)
    if given is False:
        return False
    if given is not True and not isinstance(given, Mapping):
        raise InputError(f"surrogate must be true, false, or a table of its options, not {given!r}.")
    known_keys(options := {} if given is True else given, ("max_evaluations", "batch"), "surrogate")
    most = whole("surrogate.max_evaluations", options.get("max_evaluations", BUDGET), 4, MOST_RUNS)
    return Shared(model, settings, most, whole("surrogate.batch", options.get("batch", BATCH), 1, 200))


def _label(value: object) -> str:
    """Text as it is, and any other constant by a hash of it."""
    if isinstance(value, str):
        return value
    with suppress(Exception):
        return hashlib.sha256(cloudpickle.dumps(value)).hexdigest()[:8]
    return f"{id(value):x}"


class SurrogateModel:
    """A fast, vectorised model, once `shared` has a fit. `solver` is the model that it stands for, if any.

    `labels` name the constants that are not numbers, such as a choice of soil model.
    """

    def __init__(
        self, shared: Shared, signature: Signature, inputs: Mapping[str, Any], solver: Model | None = None
    ) -> None:
        self.shared, self.signature, self.solver = shared, signature, solver
        self.labels = {
            name: _label(own)
            for name, own in {**signature.defaults, **inputs}.items()
            if not isinstance(own, Real) and not type(own).__module__.startswith("georel.")
        }

    def __call__(self, /, **values: Any) -> dict[str, Any]:
        if self.shared.fit is None:
            raise InputError("The surrogate has no runs yet. Run an analysis first.")
        return dict(self.shared.fit.limit_states(self, values))

    def for_inputs(self, inputs: Mapping[str, Any]) -> Model:
        source: Adaptable = self.shared.source
        return source.for_inputs(inputs)

    @property
    def warnings(self) -> Sequence[str]:
        own = getattr(self.solver and self.solver.function, "warnings", ())
        return [*own, *(self.shared.fit.warnings if self.shared.fit else ())]


def surrogate_of(function: Callable[..., Any]) -> SurrogateModel | None:
    return function if isinstance(function, SurrogateModel) else None


def on_surrogate(model: Model, shared: Shared, inputs: Mapping[str, Any]) -> Model:
    """A table of runs is on a surrogate already."""
    if surrogate_of(model.function):
        return model
    if model.prepare is not None:
        raise InputError("surrogate: this model builds a fast surrogate of its own. Leave the key out.")
    function = SurrogateModel(shared, signature_of(model.function), inputs, model)
    return replace(model, function=function, vectorized=True, block=None)
