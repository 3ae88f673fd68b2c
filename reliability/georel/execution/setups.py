"""Cluster set-ups: the YAML files that say how to get workers."""

import json
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from georel.errors import InputError, located, suggest
from georel.files import shipped
from georel.files.text import read_text
from georel.validation import known_keys, positive, whole

QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster"}
CERTIFICATES = ("tls_ca_file", "tls_client_cert", "tls_client_key")
_SECURITY = (*CERTIFICATES, "tls_scheduler_cert", "tls_scheduler_key", "tls_worker_cert", "tls_worker_key")
_KINDS = ("local", "scheduler", "jobqueue")
_MOST_THREADS, _MOST_WORKERS = 1024, 10_000
_PROCESSES_A_CORE, _PROCESSES_ANYWHERE = 4, 32
_ADDRESS = re.compile(r"[a-z+]+://.+|[\w.\-\[\]:]+:\d+")


@dataclass(frozen=True)
class Setup:
    """`kind` is threads, local, scheduler, slurm or pbs. `workers` is the most to ask for."""

    kind: str
    options: dict[str, Any] = field(default_factory=dict)
    workers: int | None = None
    warnings: tuple[str, ...] = ()

    def counted(self, workers: int | None) -> int | None:
        """How many workers to use, if `workers` are asked for in place of its own."""
        if (workers := self.workers if workers is None else whole("workers", workers)) is None:
            return None
        local = max(_PROCESSES_A_CORE * (os.cpu_count() or 1), _PROCESSES_ANYWHERE)
        most = {"threads": _MOST_THREADS, "local": local}.get(self.kind, _MOST_WORKERS)
        if workers > most:
            raise InputError(f"workers is {workers:,}, and the limit for {self.kind} is {most:,}. Use fewer.")
        return workers


def _table(name: str, value: object, keys: tuple[str, ...] | None = None) -> dict[str, Any]:
    if not isinstance(value, dict | None):
        raise InputError(f"{name} must hold keys and values, not {value!r}.")
    table = {str(key).replace("-", "_"): item for key, item in (value or {}).items()}
    known_keys(table, table if keys is None else keys, name)
    return table


def _seconds(walltime: object) -> int:
    """A wall time written as [days-]hours:minutes:seconds."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", str(walltime))
    if match is None:
        raise InputError(f'walltime must be in quotes and in full, as in "01:00:00", not {walltime!r}.')
    return sum(int(part or 0) * unit for part, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True))


def _file(name: str, given: object, folder: Path) -> str:
    path = folder / os.path.expanduser(str(given))
    if not isinstance(given, str) or not os.path.isfile(path):
        raise InputError(f"{name}: there is no file {path}. Paths start at the set-up's folder.")
    return os.path.abspath(path)


def _address_in(text: str) -> str | None:
    """The address, if this is the file that a scheduler writes with --scheduler-file."""
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        if _ADDRESS.fullmatch(address := json.loads(text)["address"]):
            return str(address)
    return None


def _scheduler(given: object, folder: Path) -> dict[str, Any]:
    options = _table("scheduler", given, ("address", "scheduler_file", "timeout", *CERTIFICATES))
    for key in options.keys() - {"address", "timeout"}:
        options[key] = _file(f"scheduler.{key}", options[key], folder)
    if file := options.pop("scheduler_file", None):
        if "address" in options:
            raise InputError("scheduler: give address or scheduler_file, not both.")
        options["address"] = _address_in(read_text(Path(file)))
        if options["address"] is None:
            raise InputError(f"scheduler.scheduler_file: {file} holds no scheduler's address.")
    if not _ADDRESS.fullmatch(str(options.get("address"))):
        raise InputError("scheduler.address must be an address, as in tcp://127.0.0.1:8786.")
    if options.keys() & set(CERTIFICATES):
        for key in CERTIFICATES[:2]:
            if key not in options:
                raise InputError(f"scheduler.{key} is missing.")
        if "://" not in options["address"]:
            options["address"] = f"tls://{options['address']}"
        elif options["address"].startswith("tcp://"):
            raise InputError("scheduler.address must start with tls://, since certificates are given.")
    positive("scheduler.timeout", options.get("timeout", 1))
    return options


def _queue(given: object, folder: Path) -> tuple[str, dict[str, Any]]:
    queues = _table("jobqueue", given, tuple(QUEUES))
    if len(queues) != 1:
        raise InputError("jobqueue must hold exactly one of slurm and pbs.")
    ((kind, table),) = queues.items()
    options = {key: value for key, value in _table(f"jobqueue.{kind}", table).items() if value is not None}
    for key in ("cores", "memory", "walltime"):
        if key not in options:
            raise InputError(f"jobqueue.{kind}.{key} is missing.")
    seconds, extra = _seconds(options["walltime"]), list(options.get("worker_extra_args", []))
    if not any(str(argument).startswith("--lifetime") for argument in extra):
        extra += ["--lifetime", f"{int(0.85 * seconds)}s", "--lifetime-stagger", f"{int(0.05 * seconds)}s"]
    if kind == "pbs":  # which has no days
        options["walltime"] = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    cores = whole(f"jobqueue.{kind}.cores", options["cores"])
    processes = whole(f"jobqueue.{kind}.processes", options.get("processes", cores))
    if cores > _MOST_THREADS:
        raise InputError(f"jobqueue.{kind}.cores is for one job, and its limit is {_MOST_THREADS:,}.")
    if processes > cores:
        raise InputError(f"jobqueue.{kind}.processes cannot be more than cores.")
    if isinstance(options.get("security"), dict):
        name = f"jobqueue.{kind}.security"
        files = _table(name, options["security"], _SECURITY)
        options["security"] = {key: _file(f"{name}.{key}", file, folder) for key, file in files.items()}
    own = _table("scheduler_options", options.get("scheduler_options"))
    # Dask allows no failure, since georel retries by itself and learns from each death.
    options["scheduler_options"] = {"allowed_failures": 0, "dashboard_address": "127.0.0.1:0", **own}
    return kind, options | {"cores": cores, "processes": processes, "worker_extra_args": extra}


def _from_file(text: str, folder: Path) -> Setup:
    if address := _address_in(text):
        return Setup("scheduler", {"address": address})
    try:
        top = _table("the file", yaml.safe_load(text), (*_KINDS, "workers"))
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"it is not valid YAML: {' '.join(str(error).split())}") from None
    workers = None if top.get("workers") is None else whole("workers", top["workers"])
    if sum(kind in top for kind in _KINDS) != 1:
        raise InputError(f"give exactly one of {', '.join(_KINDS)}.")
    if "jobqueue" in top:
        kind, options = _queue(top["jobqueue"], folder)
        idle = f"jobqueue.{kind}.n_workers has no effect. Set workers, at the top of the set-up."
        return Setup(kind, options, workers, (idle,) * bool(options.get("n_workers")))
    if "local" in top:
        options = _table("local", top["local"], ("threads_per_worker", "memory_limit"))
        if whole("local.threads_per_worker", options.get("threads_per_worker") or 1) > _MOST_THREADS:
            raise InputError(f"local.threads_per_worker has a limit of {_MOST_THREADS:,}.")
        return Setup("local", options, workers)
    return Setup("scheduler", _scheduler(top["scheduler"], folder), workers)


def read_setup(given: str) -> Setup:
    """From "threads", the name of a shipped set-up, a YAML file, or a scheduler's address or file."""
    if given == "threads":
        return Setup("threads")
    path = shipped.setups().get(given, Path(given))
    if path.suffix.lower() not in (".yaml", ".yml", ".json") and not path.is_file():
        if _ADDRESS.fullmatch(given):
            return Setup("scheduler", {"address": given})
        raise InputError(
            f"The cluster '{given}' is no set-up, YAML file or address such as tcp://host:8786. "
            + suggest(given, ["threads", *shipped.setups()])
        )
    text = read_text(path)
    with located(str(path)):
        setup = _from_file(text, path.parent)
    copy = Path(path.name)
    if given in shipped.setups() and copy.is_file() and copy.read_bytes() != path.read_bytes():
        note = f"'{given}' is the shipped set-up, so your {copy} is not used. To use it: --cluster {copy}"
        return replace(setup, warnings=(*setup.warnings, note))
    return setup
