"""What every format's reader fills in: a table, and the part that each column plays."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from georel.errors import InputError
from georel.files.table import Table
from georel.site.options import Layout

Kind = Literal["su", "qc", "qt", "other"]
DAMAGED = "the row is cut short or damaged"
DUTCH_GRID = "RD, XYID 31000"
ROLES = {
    "depth": "below the ground",
    "value": "what is fitted",
    "hole": "the hole's name",
    "x": "east",
    "y": "north",
    "grid": "the name of the system that x and y are in",
    "level": "of the ground",
    "datum": "the name of what the level is measured from",
    "top": "the depth of predrilling",
    "water_table": "the depth of the groundwater",
    "water_depth": "of free water over the ground",
    "qt": "the corrected cone resistance",
    "u2": "the pore pressure behind the cone",
    "fs": "the sleeve friction",
    "friction_ratio": "fs over the cone resistance, in per cent",
    "area_ratio": "the cone's net area ratio",
    "tilt": "the cone's angle from the vertical, in degrees",
    "zero_before": "what the unloaded cone read before the test",
    "zero_after": "and after it",
}


@dataclass
class Source:
    """Filled as the file `name` is read. `prefer_cone` settles a file that holds both cone and other tests.

    `columns` maps `ROLES` to the table's columns: depth and value, and the others that the file has.
    `series` names the test, where the format tells more of it than its `kind`. `unconfined` marks values
    that are compressive strengths, and so twice su. `unused` names a table's other columns.
    """

    name: str
    layout: Layout
    prefer_cone: bool
    format: str = "table"
    series: str = ""
    kind: Kind = "other"
    unconfined: bool = False
    unused: tuple[str, ...] = ()
    columns: dict[str, str] = field(default_factory=dict)
    units: dict[str, str | None] = field(default_factory=dict)
    rows: list[tuple[int, dict[str, str]]] = field(default_factory=list)
    left_out: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def table(self) -> Table:
        """A table with the columns of `units`, from the (line, cells by column) `rows`, unless one is set."""
        data = tuple(tuple(row.get(name, "") for _, row in self.rows) for name in self.units)
        lines, decimal = tuple(line for line, _ in self.rows), self.layout.decimal or "."
        return Table(self.name, tuple(self.units), tuple(self.units.values()), lines, data, decimal)

    def error(self, text: str) -> InputError:
        return InputError(f"{self.name}: {text}")
