"""The shape of a study file, and the analyses that it may name."""

import inspect
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

import georel
from georel.analyses.options import checked
from georel.errors import InputError, located, suggest

_PUBLIC = Path(georel.__file__).with_suffix(".pyi").read_text("utf-8")
ANALYSES = tuple(n for n in re.findall(r"from \.analyses\.\w+ import ([a-z_]+)", _PUBLIC) if n != "sample")
"""Those that a study may name: the public functions of `analyses`, apart from `sample`."""
_DEFAULT_ANALYSES = ("evaluate", "failure_probability", "form", "sobol")
_FEWER_ANALYSES = ("evaluate", "failure_probability")
"""The default for a program, a service life or observations, where each analysis costs more."""
PROGRAM_KEYS = ("command", "templates", "points", "outputs", "timeout", "error_pattern", "calls")
RUNS_KEYS = ("templates", "points", "files", "limit_states")
TOP_KEYS = ("title", "seed", "target_beta", "time_limit", "service_life", "target_period")


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class FileTable(Table):
    encoding: str | None = None
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None

    @property
    def reading(self) -> dict[str, Any]:
        """How to read the file that it names."""
        return self.model_dump(include=set(FileTable.model_fields))


class RunsTable(FileTable):
    file: Any
    inputs: list[str]
    outputs: list[str]


class ModelTable(Table):
    """Any other key is a setting of a named model."""

    model_config = ConfigDict(extra="allow")

    name: str | None = None
    function: str | None = None
    limit_states: dict[str, Any] | None = None
    on_invalid: Literal["error", "failure"] = "error"
    vectorized: bool = True
    files: list[str] = []
    command: list[str] | None = None
    templates: list[str] | None = None
    points: str | None = None
    outputs: dict[str, Any] | None = None
    timeout: float | None = None
    error_pattern: str | None = None
    calls: str | None = None
    runs: RunsTable | None = None
    surrogate: Any = None


class DomainTable(Table):
    depth: float | None = None
    width: float | None = None
    length: float | None = None
    sections: float | None = None
    spacing: dict[str, float] = {}
    averaging_length: float | None = None


class CorrelationTable(Table):
    between: list[str] = Field(min_length=2, max_length=2)
    rho: float | None = None
    rank: float | None = None


class CasesTable(FileTable):
    file: str
    weight: str | None = None


class BiasTable(FileTable):
    tests: str
    measured: str
    predicted: str
    against: str | None = None
    statistical_uncertainty: bool = True
    censored: str | None = None
    site: str | None = None


class RuleTable(Table):
    against: str | None = None
    points: int = Field(default=3, ge=2, le=12)
    fit: Literal["closest", "never_below"] = "closest"
    safety_factor: float | None = Field(default=None, gt=0)


class StudyTable(Table):
    title: str = ""
    seed: int = Field(default=0, ge=0)
    target_beta: float | None = Field(default=None, ge=-8, le=8)
    time_limit: float | None = Field(default=None, gt=0, le=1e8)
    service_life: float | None = None
    target_period: Literal["life", "annual"] | None = None
    model: ModelTable
    domain: DomainTable = DomainTable()
    inputs: dict[str, Any] = {}
    correlations: list[CorrelationTable] = []
    observations: list[dict[str, Any]] = []
    sweep: dict[str, Any] = {}
    cases: CasesTable | None = None
    analyses: dict[str, dict[str, Any]] = {}


def _keys_at(table: Any, path: tuple[Any, ...]) -> list[str]:
    for key in (key for key in path if isinstance(key, str)):
        annotation = table.model_fields[key].annotation
        table = next(t for t in (annotation, *get_args(annotation)) if hasattr(t, "model_fields"))
    return list(table.model_fields)


def validated(kind: Any, raw: object, where: str = "") -> Any:
    """`raw` as a `kind` of table. An unknown key is reported first, since it often explains a missing one."""
    try:
        return kind.model_validate(raw)
    except ValidationError as invalid:
        error = min(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
    *path, last = error["loc"] or ("",)
    key = (where + "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in error["loc"])).strip(".")
    if error["type"] == "extra_forbidden":
        if path and last in TOP_KEYS:
            raise InputError(f"{key}: unknown key here. Move '{last}' above the first [table].")
        raise InputError(f"{key}: unknown key. {suggest(str(last), _keys_at(kind, tuple(path)))}")
    if error["type"] == "missing":
        raise InputError(f"{key} is missing. Add it.")
    tabular = error["type"] in ("model_type", "dict_type")
    wanted = "be a table" if tabular else error["msg"].partition("should ")[2]
    hint = f" Write [[{key}]] with double brackets." if key in ("correlations", "observations") else ""
    if key.startswith("model.command"):
        hint = ' There is no shell: give each argument as a text of its own, as in ["ccx", "footing"].'
    raise InputError(f"{key} should {wanted or error['msg']}, not {error['input']!r}.{hint}")


def _refuse_nul(value: object, where: str) -> None:
    """No file name and no results file can hold one."""
    if isinstance(value, str) and "\0" in value:
        shown = where.replace("\0", " ")
        raise InputError(f"{shown} holds a NUL character (\\u0000). Remove it.")
    if isinstance(value, dict):
        for key, item in value.items():
            _refuse_nul([key, item], f"{where}.{key}".lstrip("."))
    elif isinstance(value, list):
        for item in value:
            _refuse_nul(item, where)


def refuse_settings(model: ModelTable) -> None:
    """For a model that takes none."""
    for key in sorted(model.model_extra or {}, key=lambda key: key not in TOP_KEYS):
        if key in TOP_KEYS:
            raise InputError(f"model.{key}: unknown key here. Move '{key}' above the first [table].")
        raise InputError(f"model.{key}: unknown key. {suggest(key, ModelTable.model_fields)}")


def _check_kind(model: ModelTable) -> None:
    if model.name is None or set(TOP_KEYS).intersection(model.model_extra or {}):
        refuse_settings(model)
    if model.command is None:
        for key in (key for key in PROGRAM_KEYS if getattr(model, key) is not None):
            if not (model.runs and key in RUNS_KEYS):
                raise InputError(
                    f"model.{key} belongs to an external program, so the model needs a command too."
                )
    alone = model.limit_states if model.command is None and model.runs is None else None
    if sum(kind is not None for kind in (model.name, model.function, model.command, model.runs, alone)) != 1:
        raise InputError(
            "model: give exactly one of name, function and limit_states, or a command or runs with its "
            "limit_states."
        )
    if model.runs and model.surrogate not in (None, True):
        raise InputError(
            "model.surrogate: a table of runs always has a surrogate, and no options. Leave it out."
        )


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"\(at line (\d+)", str(error))
        number = int(place[1]) if place else len(text.rstrip().split("\n"))
        line = text.split("\n")[number - 1]
        fix = "Check its quotes, brackets and commas; text needs quotes, and decimals a point."
        if "escape" in str(error).lower() or "hex value" in str(error):
            fix = "Write a path with / in place of \\."
        elif set(line) & set("“”‘’"):
            fix = 'Use straight quotes (").'
        elif set(line) & set("\u00a0\u3000"):
            fix = "It holds a no-break or full-width space. Type a plain one in its place."
        shown = line.strip()[:100]
        raise InputError(f"it is not valid TOML: {error}. Line {number} reads: {shown}\n{fix}") from None


def checked_study(raw: Mapping[str, Any], own_model: bool = False) -> StudyTable:
    """`own_model` says that the model comes from Python, and not from its table."""
    try:
        _refuse_nul(raw, "")
    except RecursionError:
        raise InputError("its tables or lists are nested too deeply.") from None
    study: StudyTable = validated(StudyTable, raw)
    if not own_model:
        _check_kind(study.model)
    if study.target_period and study.service_life is None:
        raise InputError("target_period says which years the target is for, so it needs a service_life.")
    return study


def parse_study(text: str) -> StudyTable:
    return checked_study(parse_toml(text))


@dataclass(frozen=True)
class Analysis:
    """An analysis's kind, its checked options, and its design rule if it has one."""

    kind: str
    options: dict[str, Any]
    rule: RuleTable | None


def read_analyses(study: StudyTable, program: bool) -> dict[str, Analysis]:
    costly = program or study.service_life is not None or study.observations
    tables = study.analyses or {name: {} for name in (_FEWER_ANALYSES if costly else _DEFAULT_ANALYSES)}
    return {name: _analysis(name, table, study) for name, table in tables.items()}


def _analysis(name: str, table: dict[str, Any], study: StudyTable) -> Analysis:
    options = dict(table)
    kind = options.pop("analysis", name)
    if not isinstance(kind, str) or kind not in ANALYSES:
        raise InputError(
            f"analyses.{name}: unknown analysis. {suggest(str(kind), ANALYSES)} "
            'A table with a name of your own needs analysis = "...".'
        )
    if not name.replace("-", "_").isidentifier():
        raise InputError(
            f"analyses.{name}: a name must be letters, digits, _ and -, and start with a letter."
        )
    rule = options.pop("rule", None) if kind == "calibrate" else None
    parameters = dict(list(inspect.signature(getattr(georel, kind)).parameters.items())[1:])
    parameters.pop("weights", None)  # they are a column of the cases
    for key in options.keys() - parameters.keys():
        known = [*parameters, *["rule"] * (kind == "calibrate")]
        hint = suggest(key, known) if known else "It has no options."
        raise InputError(f"analyses.{name}.{key}: {kind} has no such option. {hint}")
    inherited = {"seed": study.seed, "target_beta": study.target_beta, "target_period": study.target_period}
    options = {k: v for k, v in inherited.items() if k in parameters and v is not None} | options
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in options:
            raise InputError(f"analyses.{name}.{key} is missing. Add it.")
    with located(f"analyses.{name}"):
        options = checked(kind, options)
    given = None if rule is None else validated(RuleTable, rule, f"analyses.{name}.rule")
    return Analysis(kind, options, given)
