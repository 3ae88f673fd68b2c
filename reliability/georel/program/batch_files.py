"""Windows runs a batch file through cmd, which reads its arguments as commands unless they are quoted."""

import os
import re
from collections.abc import Sequence

from georel.errors import InputError

_PLAIN = re.compile(r"[\w#$*+\-./:=?@\\]+")
_UNQUOTABLE = re.compile(r'["%!\r\n]')
"""cmd acts on these even between quotes."""


def is_batch_file(program: str) -> bool:
    """Windows ignores dots and spaces at the end of a name."""
    return program.rstrip(". ").lower().endswith((".bat", ".cmd"))


def _quoted(item: str) -> str:
    if found := _UNQUOTABLE.search(item):
        raise InputError(
            f"command: Windows would interpret the {found[0]!r} in {item!r}, since the program is a batch "
            "file. Pass that text in a template, or name the solver's .exe."
        )
    if _PLAIN.fullmatch(item):
        return item
    return '"' + re.sub(r"(\\+)\Z", r"\1\1", item) + '"'  # or the solver would take \" for a quote


def command_line(command: Sequence[str]) -> str:
    """One that runs a batch file with each argument as text. /s takes off only the outer quotes."""
    cmd = os.environ.get("SYSTEMROOT", r"C:\Windows") + r"\System32\cmd.exe"
    items = [command[0].replace("/", "\\"), *command[1:]]
    return f'"{cmd}" /d /v:off /s /c "{" ".join(map(_quoted, items))}"'
