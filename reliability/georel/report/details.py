"""The tables that only the report has, and its choice of what to draw."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from georel.contract import SYSTEM
from georel.plot.betas import MOST_ROWS, is_numeric, varied
from georel.plot.fields import design_fields
from georel.plot.reliability import worth_showing
from georel.plot.style import MOST_SERIES
from georel.results import rows
from georel.results.diagnostics import Diagnostic
from georel.results.findings import Finding, governing, least_reliable_first, overall, weight
from georel.results.group import Group
from georel.results.reading import Reading
from georel.results.rows import BLANK, Cell, Row, number
from georel.status import error_sentence, sentences

PRINTED_ROWS = 48
MOST_NAMED = 5
"""Limit states that get columns of their own in the table of the cases."""
_LEAST_SHARE = 0.01
"""Below this share of the design point, only the first field has its weak zone drawn."""


def drawn_limit_states(reading: Reading) -> list[Finding]:
    """The limit states that may get figures: the governing one first, and never the system."""
    if not reading.cases:
        return []
    first = governing(reading.focus)
    rest = [f for f in reading.focus if f is not first and f.limit_state != SYSTEM]
    return [first, *sorted(rest, key=lambda f: np.nan_to_num(f.beta, nan=np.inf))]


def drawn_fields(reading: Reading, ranked: list[Finding]) -> tuple[Finding | None, list[str], list[str]]:
    """The first of `ranked` with fields at its design point, the fields, and those worth a weak zone."""
    known = reading.overview.get("fields", {})
    finding = next(filter(design_fields, ranked), None)
    at_design = design_fields(finding) if finding else {}
    layers = {name for own in reading.overview.get("layers", {}).values() for name in own["names"]}
    names = [name for name in dict.fromkeys([*at_design, *known]) if name in known and name not in layers]
    names.sort(key=lambda name: "z" not in known[name]["places"])
    zones = [n for n in names if n in at_design and (n == names[0] or at_design[n].share >= _LEAST_SHARE)]
    return finding, sorted(names, key=lambda name: name not in zones), zones


def bars(finding: Finding) -> list[int]:
    """How many the figure of each ranking has."""
    return [len(worth_showing(ranking)) for ranking in finding.rankings]


def sweep_heights(reading: Reading) -> dict[str, float]:
    """For each key that varies, the height in points that its figure needs."""
    lengths, heights = {key: len(reading.swept[key]) for key in varied(reading)}, {}
    for key, length in lengths.items():
        listed = not is_numeric(key, reading.swept[key]) and length <= MOST_ROWS
        series = len(reading.focus) if len(lengths) == 1 else int(np.prod(list(lengths.values()))) // length
        row = max(12.0, 5.0 * series * (series <= MOST_SERIES))
        heights[key] = min(length * row + 20, 480) if listed else 130.0
    return heights


def cases(reading: Reading) -> Iterable[Row]:
    """A row for each case. Of many, the least reliable come first."""
    names = [finding.limit_state for finding in reading.focus[:-1]]
    for case in least_reliable_first(reading.cases) if len(reading.cases) > PRINTED_ROWS else reading.cases:
        row, leader = rows.case_cells(reading, case[0].case), governing(case)
        if reading.focus[-1].best is None:
            row += [Cell("governs", leader.limit_state), number("margin", leader.margin)]
            row += [number("factor of safety", leader.factor_of_safety, ".2f")]
            yield [*row, rows.status("failed" if np.isnan(leader.margin) else "")]
            continue
        governs = leader.limit_state if np.isfinite(leader.beta) else BLANK
        if len(names) > MOST_NAMED:
            row.append(Cell("governs", governs))
        else:
            betas = {finding.limit_state: rows.beta_text(finding) for finding in case}
            row += [Cell(f"β {n}", betas.get(n, BLANK), "number" + " strong" * (n == governs)) for n in names]
        yield [*row, *rows.best_estimate(case[-1]), rows.verdict(reading, overall(case))]


def surface(reading: Reading) -> str:
    """The word for z = 0."""
    return str(reading.overview.get("model", {}).get("surface", "ground surface"))


def limit_states(reading: Reading) -> Iterable[Row]:
    """Those of the least reliable case, each over what the model says of its factor of safety."""
    said = reading.overview.get("explanations", {}) if reading.focus[0].case == reading.overview_case else {}
    for finding, row in zip(reading.focus, rows.limit_states(reading, reading.focus), strict=True):
        yield [*row, Cell("", said.get(finding.limit_state, ""))]


def inputs(reading: Reading) -> Iterable[Row]:
    listed = [str(name) for name, own in reading.groups[0].dataset.coords.items() if own.dims == ("case",)]
    swept = {key.removesuffix("_swept").partition(".")[0] for key in (*reading.swept, *listed)}
    solved = {group.options.get("solve_for") for group in reading.groups}
    deep = {name for name, own in reading.overview.get("fields", {}).items() if "z" in own["places"]}
    for name, row in reading.inputs.items():
        notes = ["varies between the cases"] * (name in swept) + ["solved for"] * (name in solved)
        look = "faint" * (row["definition"] in ("default", "constant"))
        meaning, remark = row["description"], row.get("remark", "")
        yield [
            Cell("input", name, "name"),
            Cell("meaning", meaning or remark, "small"),
            number("nominal", row["nominal"], ".6g", f"at the {surface(reading)}" * (name in deep)),
            Cell("unit", row["unit"], "unit"),
            Cell("definition", row["definition"], look, ", ".join(notes)),
            Cell("", remark if meaning else ""),
        ]


def posteriors(reading: Reading) -> Iterable[Row]:
    for name, parameters in reading.overview["posteriors"].items():
        for own in parameters:
            row = [Cell("input", name, "name"), Cell("parameter", own["name"])]
            for which in ("prior", "posterior"):
                low, median, high = own[which]
                row += [
                    number(f"{which} median", median, ".2g"),
                    Cell(f"{which}, 90%", f"{low:.3g} to {high:.3g}", "number"),
                ]
            yield [
                *row,
                Cell("decided by", *(("the prior", "strong") if own["prior_decides"] else ("the readings",))),
            ]


def fitted_parameters(reading: Reading) -> Iterable[Row]:
    for name, fit in reading.overview["fits"].items():
        for key, (best, *ends) in fit["parameters"].items():
            band = Cell("5% to 95%", " to ".join(f"{end:.4g}" for end in ends) or BLANK, "number")
            if best or key != "location":
                yield [
                    Cell("input", name, "name"),
                    Cell("distribution", fit["family"]),
                    Cell("parameter", key),
                    number("best fit", best),
                    band,
                ]


def slices(reading: Reading) -> Iterable[Row]:
    """Without the loads that no slice bears."""
    columns = [own for own in reading.overview["slices"]["columns"] if any(own[2])]
    for index in range(len(columns[0][2])):
        row = [Cell("slice", str(index + 1), "number")]
        for symbol, unit, values in columns:
            title, value = f"{symbol} ({unit})" if unit else symbol, values[index]
            digits = (
                3 if unit == "m" and symbol == "b" else 2 if not unit or max(map(abs, values)) < 100 else 1
            )
            row.append(
                Cell(title, value) if not unit else number(title, round(value, digits) + 0, f".{digits}f")
            )
        yield row


def with_design_point(finding: Finding) -> Group | None:
    return next((g for g in finding.holding("design_point") if np.isfinite(g["design_point"]).any()), None)


def design_point(reading: Reading, group: Group) -> Iterable[Row]:
    known = reading.inputs if group.case == reading.overview_case else {}
    fields = group.get("field", [])
    for own in sorted(group.along("input"), key=lambda own: -np.nan_to_num(own["importance"], nan=-1)):
        name, share = own["input"], own["importance"]
        row: dict[str, Any] = known.get(name, {})
        varies = np.ptp(reading.overview.get("fields", {}).get(name, {}).get("median", 0.0)) > 0
        yield [
            Cell("input", name, "name"),
            Cell("unit", row.get("unit", "")),
            number("nominal", "varies" if varies and row else row.get("nominal", np.nan)),
            Cell("at the design point", rows.figure(own["design_point"]) + " †" * (name in fields), "number"),
            Cell("share", weight("importance", share) if share >= 0 else BLANK, "number"),
        ]


def partial_factors(reading: Reading, group: Group) -> Iterable[Row]:
    """A row for each design, or for each input if one case has many inputs."""
    if not np.isfinite(group["partial_factor"]).any():
        return
    if not reading.swept and len(group["input"]) > 4:
        for name, own in group.by("input").items():
            targets = own.by("target_beta").items()
            factors = [number(f"β = {target:g}", at["partial_factor"], ".3f") for target, at in targets]
            yield [Cell("input", name, "name"), *factors]
        return
    for own in group.designs():
        factors = [number(name, at["partial_factor"], ".3f") for name, at in own.by("input").items()]
        yield [*rows.case_cells(reading, own.case), number("target β", own["target_beta"], "g"), *factors]


def instances(diagnostics: Iterable[Diagnostic]) -> list[Row]:
    """Every note, case by case."""
    notes = [(own.subject, case, text) for own in diagnostics for case, text in own.instances]
    return [[Cell("about", subject, "name"), Cell("note", text, "", case)] for subject, case, text in notes]


def preparation(group: Group) -> str:
    """What is known of the error of a model that is run through a surrogate."""
    names = ("correction", "resistance_error", "pf_factor", "layout_error", "library_error")
    correction, error, factor, layout, library = (group.get(f"preparation_{name}", 0.0) for name in names)
    parts = f"The layout of slip lines overstates it by {layout:.1%}, and the library by {library:.1%}."
    lead = "The model was run through a fast surrogate, whose resistance was checked near failure."
    return sentences(lead, parts * bool(layout), error_sentence(correction, error, factor))
