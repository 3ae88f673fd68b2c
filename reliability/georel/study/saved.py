"""Which saved work may be reused, and why the rest may not.

A piece of work is one analysis of one case. Its key holds all that is known beforehand: the code, the files,
the case and the options. What shows only when the model is called, which is the files that it reads and its
probes, is saved with the piece and compared before the piece is reused.
"""

import hashlib
import json
import sys
from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from georel.analyses.records import Record
from georel.errors import first_few
from georel.execution.checkpoints import Log, Store
from georel.program.files import digest
from georel.study.cases import Case
from georel.study.examination import Probes, agree
from georel.version import __version__

if TYPE_CHECKING:  # a worker need not import all that reads a study
    from georel.study.load import Study

_PACKAGES = ("numpy", "scipy", "SALib", "chaospy", "xarray", "dask", "highspy")
_LATEST, _PIECES, _TASKS = "latest", ".pieces", ".tasks"
_NEW = "new, unfinished or failed, or with other inputs or options"
_DAMAGED = "the saved work is damaged"
_OTHER_MARGINS = "the model now gives other margins for the same inputs"


def versions() -> dict[str, str]:
    python = ".".join(map(str, sys.version_info[:3]))
    return {"georel": __version__, "python": python, **{name: version(name) for name in _PACKAGES}}


def _package_hash(module: str) -> str:
    """Of every source file in the package that `module` belongs to."""
    top = sys.modules.get(module.partition(".")[0])
    file = Path(getattr(top, "__file__", None) or sys.modules[module].__file__ or "")
    found = hashlib.sha256()
    for source in sorted(file.parent.rglob("*.py")) if file.name == "__init__.py" else [file]:
        found.update(source.read_bytes())
    return found.hexdigest()


def _hash(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


def _changed(before: Mapping[str, str], now: Mapping[str, str]) -> str:
    names = sorted(name for name in {*before, *now} if before.get(name) != now.get(name))
    return f"{first_few(names, 3)} changed" if names else ""


class SavedWork:
    """With no store it keeps nothing. Make it before the model is called, and then `admit` the probes.

    `reused` counts pieces, and `redone` the reasons for doing others again. `unsteady` names the cases
    whose model changed during the run.
    """

    def __init__(self, study: "Study", store: Store | None) -> None:
        self._study, self.store = study, store
        module = (
            getattr(study.model.function, "__module__", "georel")
            if study.model.name and not study.model_file and not study.program
            else "georel"
        )
        self._code = {
            **{f"the version of {name}": found for name, found in versions().items()},
            **{f"the code of {m.partition('.')[0]}": _package_hash(m) for m in {"georel", module}},
            **{study.relative(file): found for file, found in study.model_hashes().items()},
            **getattr(study.model.function, "fingerprint", {}),
            **({"the surrogate's runs": study.shared.fit.digest} if study.shared else {}),
        }
        self._origin = _hash(sorted(self._code.items()))
        self._earlier = store is not None and any(store.folder.iterdir())
        self._latest = store.load(_LATEST) if store else {}
        self._pieces = Log(store, self._origin + _PIECES) if store else None
        self._begun = set[str]()
        self._digest = cache(lambda name: digest(study.folder / name))
        self._written: dict[str, list[str]] = defaultdict(list)
        self.reused, self.redone, self.unsteady = 0, Counter[str](), list[str]()

    def admit(self, probes: Mapping[str, Probes]) -> None:
        """`probes` are by case. They are empty if the model cannot be spared the calls."""
        study, file = self._study, self._study.model_file
        self.probes = probes
        names = {*file.files, *file.others} - self._code.keys() if file and self.store else ()
        self._files = {name: self._digest(name) for name in names}
        latest = {"code": self._code, "data": {study.relative(f): d for f, d in study.data_hashes.items()}}
        if self.store and latest != self._latest:
            self.store.save(_LATEST, latest)

    def _data(self, case: Case) -> dict[str, str]:
        return {self._study.relative(file): self._study.data_hashes[file] for file in case.files}

    def key(self, case: Case, kind: str, options: object) -> str:
        """It does not depend on which other cases there are."""
        return _hash(self._origin, case.definition, list(self._data(case).values()), kind, options)

    def _why_stale(self, case: str, entry: dict[str, Any]) -> str:
        """Why the entry is not of the model as it is now, or nothing if it is."""
        before, now = entry["probes"], self.probes[case]
        same = all(agree(before[name], now[name]) for name in before.keys() & now.keys())
        files = {name: self._digest(name) for name in entry["files"]}
        return _changed(entry["files"], files) or _OTHER_MARGINS * (not same)

    def _why_missing(self, case: Case) -> str:
        data, earlier = self._data(case), self._latest.get("data", {})
        why = _changed(self._latest.get("code", self._code), self._code)
        return why or _changed({name: earlier.get(name, now) for name, now in data.items()}, data)

    def recall(self, case: Case, key: str, counted: bool) -> Record | None:
        """The saved piece, if it is finished and still holds."""
        if self._pieces is None or not self._earlier:
            return None
        entry = json.loads(self._pieces.found.get(key, "{}"))
        why = self._why_stale(case.name, entry) if entry else self._why_missing(case)
        if entry and not why:
            if entry["record"]:
                self.reused += counted
                return Record(**entry["record"])
            self._begun.add(key)
        self.redone.update([why or (_DAMAGED if self._pieces.damaged else _NEW)] * counted)
        return None

    def save(self, case: str, key: str, record: Record | None) -> None:
        """Without a record, this marks the piece as begun."""
        if self.store and self._pieces and case not in self.unsteady:
            entry = {"files": self._files, "probes": self.probes[case], "record": record and vars(record)}
            self._pieces.add(key, json.dumps(entry).encode())
            self._written[case].append(key)
            if key in self._begun or key in self._pieces.found:
                self.store.remove(key + _TASKS)

    def tasks(self, case: str, key: str) -> Log | None:
        """The log of a piece's finished tasks. It is empty unless the same model began the piece."""
        if self.store is None or case in self.unsteady:
            return None
        if key not in self._begun:
            self.store.remove(key + _TASKS)
            self.save(case, key, None)
            self._begun.add(key)
        return Log(self.store, key + _TASKS)

    def revoke(self, case: str) -> None:
        """Let no later run reuse what this one does of the case."""
        self.unsteady.append(case)
        if self._pieces and self._written[case]:
            self._pieces.drop(self._written[case])
