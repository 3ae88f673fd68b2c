"""`georel fit`. The numerical modules load only when it runs."""

import json
import math
import sys
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from georel.files.spelling import as_shown
from georel.site.options import Layout, cone_from


def _option(panel: str, text: str) -> Any:
    return typer.Option(help=text, rich_help_panel=panel, show_default=False)


def fit(
    context: typer.Context,
    files: Annotated[
        list[Path],
        typer.Argument(help="CSV, TSV, xlsx, AGS, GEF, SGF, Infra or BRO XML files.", readable=False),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    plot: Annotated[
        Path | None, typer.Option(help="Save the profile and autocorrelation to this image.")
    ] = None,
    holes: Annotated[list[str] | None, _option("Fit", "Use only these holes, separated by commas.")] = None,
    coordinates: Annotated[Path | None, _option("Fit", "A table of hole, easting and northing.")] = None,
    top: Annotated[float | None, _option("Fit", "Leave out readings above this depth, in m.")] = None,
    bottom: Annotated[float | None, _option("Fit", "Leave out readings below this depth, in m.")] = None,
    spacing: Annotated[float | None, _option("Fit", "Keep one reading in each such length, in m.")] = None,
    trend: Annotated[str, _option("Fit", "linear (the default) or constant.")] = "linear",
    distribution: Annotated[str, _option("Fit", "lognormal (the default) or normal.")] = "lognormal",
    theta: Annotated[float | None, _option("Fit", "Hold the vertical scale of fluctuation, in m.")] = None,
    nkt: Annotated[float | None, _option("Cone", "The cone factor that turns resistance into su.")] = None,
    unit_weight: Annotated[float | None, _option("Cone", "The soil's total unit weight, in kN/m3.")] = None,
    area_ratio: Annotated[float | None, _option("Cone", "The net area ratio, if not the file's.")] = None,
    water_depth: Annotated[float | None, _option("Cone", "Water over the bed, if zeroed above it.")] = None,
    depth: Annotated[str | None, _option("File", "The column of depths.")] = None,
    value: Annotated[str | None, _option("File", "The column, AGS heading or SGF code to fit.")] = None,
    test: Annotated[str | None, _option("File", "What an unknown column holds: su, qu or other.")] = None,
    hole: Annotated[str | None, _option("File", "The column of hole names.")] = None,
    x: Annotated[str | None, _option("File", "The column of eastings, or of offsets.")] = None,
    y: Annotated[str | None, _option("File", "The column of northings, or of chainages.")] = None,
    depth_unit: Annotated[str | None, _option("File", "The depths' unit, if not the file's.")] = None,
    value_unit: Annotated[str | None, _option("File", "The values' unit, if not the file's.")] = None,
    sheet: Annotated[str | None, _option("File", "The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, _option("File", "The text encoding, such as cp1250.")] = None,
    decimal: Annotated[str | None, _option("File", "The decimal mark: . or ,")] = None,
) -> None:
    """Fit a random field to site data."""
    from georel.site.fitting.fit import fit_field

    layout = Layout(**{field.name: context.params[field.name] for field in fields(Layout)})
    result = fit_field(
        files,
        layout=layout,
        cone=cone_from(nkt, unit_weight, area_ratio, water_depth),
        holes=",".join(holes) if holes else None,
        coordinates=coordinates,
        depth_range=(top or 0.0, math.inf if bottom is None else bottom),
        spacing=spacing,
        trend=trend,
        distribution=distribution,
        scale_of_fluctuation=None if theta is None else {"z": theta},
    )
    if plot is not None:
        from georel.plot.site_fit import save

        save(result, plot)
    if as_json:
        print(json.dumps(result.to_dict() | {"study_block": result.to_toml()}, indent=2, allow_nan=False))
        return
    lines = [f"{result}\n"]
    if result.estimate is not None or result.strata:
        lines.append(f"To paste under [inputs]:\n\n{result.to_toml()}\n")
        layer, whole = 'a layer as { data = "FILE", depth_range = [...] }', 'the input as { data = "FILE" }'
        form = layer if result.strata else whole
        lines.append(f"Or give {form}, and the study carries the uncertainty of the trend too.")
    last = f"Plots: {plot}" if plot else "Add --plot fit.png to see the profile and the autocorrelation."
    print(as_shown("\n".join([*lines, last]), sys.stdout))
