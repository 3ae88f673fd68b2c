"""A run's results on a terminal."""

from rich.console import Console

from georel.cli.tables import bullets, table, text
from georel.results.reading import Reading
from georel.results.summary import summary

_COLOURS = {"verdict good": "green", "verdict bad": "bold red", "verdict unsure": "yellow"}


def print_summary(reading: Reading, console: Console) -> None:
    console.print(text("Results", "bold"))
    for part in summary(reading):
        if part.bullets:
            bullets(console, part.heading, part.bullets)
        elif part.columns:
            cells = [[text(cell.text, _COLOURS.get(cell.look, "")) for cell in own] for own in part.columns]
            console.print(table([own[0].title for own in part.columns], zip(*cells, strict=True)))
        else:
            console.print(text(f"\n{part.heading}", "bold") if part.heading else text(part.remark))
