"""`georel fit`. The numerical modules load only when it runs."""

import json
import math
import sys
import tomllib
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from georel.errors import InputError
from georel.files.spelling import as_shown
from georel.site.options import Layout, cone_from

_DEFAULTS = (("trend", "linear"), ("distribution", "lognormal"))


def _option(panel: str, text: str) -> Any:
    return typer.Option(help=text, rich_help_panel=panel, show_default=False)


def _as_in_a_study(option: str, text: str | None) -> Any:
    """A number, rows or a table."""
    if text is None:
        return None
    with suppress(ValueError):
        return float(text)
    with suppress(tomllib.TOMLDecodeError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    example = "{ cov = [0.1, 0.5] }" if option == "prior" else "[[2, 17], [8, 18.5]]"
    raise InputError(f'--{option} cannot be read. Write it as in a study, such as "{example}".')


def _keys(typed: dict[str, Any]) -> dict[str, Any]:
    """The options that were given, as the keys of a study's input."""
    keys = {"data": typed.pop("files")} | typed
    for name in ("as_json", "plot", "averaging_length"):
        keys.pop(name, None)
    for name in {"unit_weight", "groundwater", "prior"} & set(keys):
        keys[name] = _as_in_a_study(name, keys[name])
    for name in {"data", "reference", "coordinates"} & set(keys):
        paths = [Path(own).as_posix() for own in ([keys[name]] if name == "coordinates" else keys[name])]
        keys[name] = paths if paths[1:] else paths[0]
    if "holes" in keys:
        keys["holes"] = ",".join(keys["holes"])
    if "theta" in keys:
        keys["scale_of_fluctuation"] = {"z": keys.pop("theta")}
    if {"top", "bottom"} & set(keys):
        keys["depth_range"] = [keys.pop("top", 0.0), keys.pop("bottom", math.inf)]
    return {name: own for name, own in keys.items() if (name, own) not in _DEFAULTS}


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
    datum: Annotated[float | None, _option("Fit", "Measure depths from this level, in m.")] = None,
    prior: Annotated[str | None, _option("Fit", "90% ranges, written as in a study.")] = None,
    averaging_length: Annotated[float, _option("Fit", "Of the characteristic value; 1 m by default.")] = 1.0,
    transformation_cov: Annotated[float | None, _option("Test", "The error that all readings share.")] = None,
    reference: Annotated[list[Path] | None, _option("Test", "Strengths that calibrate the readings.")] = None,
    vane_correction: Annotated[float | None, _option("Test", "The factor on a vane's strengths.")] = None,
    liquid_limit: Annotated[float | None, _option("Test", "In per cent, to correct a vane by.")] = None,
    plasticity_index: Annotated[float | None, _option("Test", "In per cent, to correct a vane by.")] = None,
    nkt: Annotated[float | None, _option("Cone", "The cone factor that turns resistance into su.")] = None,
    unit_weight: Annotated[
        str | None, _option("Cone", "Total, in kN/m3: a number, or rows by depth.")
    ] = None,
    groundwater: Annotated[str | None, _option("Cone", "Its depth, or rows of depth and pressure.")] = None,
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
    from georel.site.fitting.text import data_block

    layout = Layout(**{field.name: context.params[field.name] for field in fields(Layout)})
    result = fit_field(
        files,
        layout=layout,
        cone=cone_from(
            nkt=nkt,
            unit_weight=_as_in_a_study("unit-weight", unit_weight),
            area_ratio=area_ratio,
            water_depth=water_depth,
            groundwater=_as_in_a_study("groundwater", groundwater),
        ),
        holes=",".join(holes) if holes else None,
        coordinates=coordinates,
        depth_range=(top or 0.0, math.inf if bottom is None else bottom),
        spacing=spacing,
        trend=trend,
        distribution=distribution,
        scale_of_fluctuation=None if theta is None else {"z": theta},
        datum=datum,
        prior=_as_in_a_study("prior", prior),
        transformation_cov=transformation_cov,
        reference=reference or None,
        vane_correction=vane_correction,
        liquid_limit=liquid_limit,
        plasticity_index=plasticity_index,
        averaging_length=averaging_length,
    )
    if plot is not None:
        from georel.plot.site_fit import save

        save(result, plot)
    if as_json:
        print(json.dumps(result.to_dict() | {"study_block": result.to_toml()}, indent=2, allow_nan=False))
        return
    lines = [f"{result}\n"]
    if result.estimate is not None or result.strata:
        typed = {name: value for name, value in context.params.items() if value not in (None, (), [])}
        lines.append(f"To paste under [inputs]:\n\n{data_block(result, result.strata, _keys(typed))}\n")
        lines.append(f"Or, to take the best fit as certain, which understates pf:\n\n{result.to_toml()}\n")
    last = f"Plots: {plot}" if plot else "Add --plot fit.png to see the profile and the autocorrelation."
    print(as_shown("\n".join([*lines, last]), sys.stdout))
