"""Every diagnostic of the numbers, with the many alike of a sweep gathered into one."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from georel.results.codes import name_of
from georel.results.findings import least_reliable_first
from georel.results.reading import Reading, case_name
from georel.results.rows import plural

_BY_SEVERITY = ("failed", "suspect", "warning", "unconverged", "imprecise", "bound")


@dataclass(frozen=True)
class Diagnostic:
    """One kind of note on one subject. `instances` holds each case's name with its own words."""

    subject: str
    instances: list[tuple[str, str]] = field(default_factory=list)

    @property
    def text(self) -> str:
        return self.instances[0][1]

    @property
    def where(self) -> str:
        first, more = self.instances[0][0], len(self.instances) - 1
        return first + (f", and alike in {plural(more, 'more case')}" if first and more else "")


def _notes(reading: Reading) -> Iterator[tuple[str, str, str]]:
    """The subject, the case and the words of every note on a limit state, a design or a decision."""
    for case in least_reliable_first(reading.cases):
        for finding in case:
            for note in finding.notes:
                subject = "all limit states" if note.startswith("failed") else finding.limit_state
                yield subject, case_name(finding.case), note
    solved = [(f"{g.name}, β = {d['target_beta']:g}", d) for g in reading.calibrations for d in g.designs()]
    solved += [(name_of(own), own) for group in reading.codes for own in group.designs()]
    solved += [(group.name, own) for group in reading.decisions for own in group.cases()]
    for subject, own in solved:
        name = case_name(own.case)
        if own["status"] != "ok" or own["message"]:
            yield subject, name, f"{own['status']}: " * (own["status"] != "ok") + own["message"]
        for about, key, words in ((subject, "rule", "rule"), (own.name, "customary", "customary factor")):
            if (state := own.get(f"{key}_status", "")) not in ("ok", ""):
                yield about, name, f"The check of β under the {words} is {state}."


def _warnings(reading: Reading) -> Iterator[tuple[str, str, str]]:
    """The problem's own warnings. One that every case has is given once, for no case in particular."""
    places: dict[str, dict[str, None]] = {line: {} for line in reading.tree.attrs["warnings"].splitlines()}
    for group in reading.having("warnings"):
        for own in group.cases():
            for line in own["warnings"].splitlines():
                places.setdefault(line, {})[case_name(own.case)] = None
    count = len(reading.groups[0].cases())
    for line, names in places.items():
        yield from (("warning", name, line) for name in (names if 0 < len(names) < count else [""]))


def _severity(text: str) -> int:
    """A status says how serious a note is. Warnings and disputes have none, and come after `suspect`."""
    status = re.match(rf"(?:\S+ is )?({'|'.join(_BY_SEVERITY)}):", text)
    return _BY_SEVERITY.index(status[1] if status else "warning")


def diagnostics(reading: Reading, warnings: bool = True) -> list[Diagnostic]:
    """The most serious first, and among equals those of the least reliable cases."""
    notes = [*_notes(reading), *(_warnings(reading) if warnings else [])]
    notes.sort(key=lambda note: _severity(note[2]))
    found: dict[tuple[str, str], Diagnostic] = {}
    for subject, case, text in dict.fromkeys(notes):
        kind = re.sub(r"(?<!\w)-?\d[\d.,]*(e[-+]?\d+)?", "", text) if case else text
        found.setdefault((subject, kind), Diagnostic(subject)).instances.append((case, text))
    return list(found.values())
