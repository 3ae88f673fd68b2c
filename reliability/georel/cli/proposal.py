"""What the commands show of a study's table of runs."""

import shlex
from pathlib import Path

from georel.cli.tables import bullets, open_console, table, text
from georel.files import cells
from georel.study.load import load_study
from georel.study.proposal import proposed


def propose(path: Path, count: int) -> None:
    study, console = load_study(path), open_console()
    found, again = proposed(study, count), shlex.quote(str(path))
    first, *reasons = found.attrs["message"].splitlines()
    console.print(text(first, "bold"), *(text(f"- {line}") for line in reasons), sep="\n", soft_wrap=True)
    bullets(console, "Warnings", found.attrs["warnings"].splitlines())
    assert study.runs is not None
    if added := found.sizes.get("row", 0):
        rows = zip(*(own.values.tolist() for own in found.values()), strict=True)
        console.print(table(list(map(str, found)), [[cells.text(cell) for cell in row] for row in rows]))
        check = " They are only a further check, and may be left blank." * found.attrs["settled"]
        console.print(
            text(f"\nAdded {added} row{'s' * (added > 1)} to {study.runs.file}.{check}"), soft_wrap=True
        )
    if folders := [Path(own) for own in found.attrs["folders"].splitlines()]:
        names = folders[0].name + f" to {folders[-1].name}" * (len(folders) > 1)
        console.print(text(f"Wrote their input files to {folders[0].parent}, in {names}."), soft_wrap=True)
    then = f"georel run {again}" if found.attrs["settled"] else f"georel propose {again}"
    fill = f"run them, fill in {', '.join(study.runs.outputs)}, save and close the table, and then: "
    console.print(text(f"Next: {fill * bool(added and not found.attrs['settled'])}{then}"), soft_wrap=True)
