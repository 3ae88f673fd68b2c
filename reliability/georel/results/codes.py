"""What `partial_factors` found, as the tables that the terminal and the report share."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from georel.results.group import Group
from georel.results.reading import Reading
from georel.results.rows import BLANK, LOOKS, Cell, Row, case_cells, figure, number, span, status


class Achieved(NamedTuple):
    """β over the cases that have a design: its range in words, and its weighted mean."""

    span: str
    mean: float
    cases: int
    designed: int
    met: int


def is_solved(group: Group) -> bool:
    """Whether any factor was solved for."""
    return bool(np.any(group["factor_solved"]))


def name_of(at_target: Group) -> str:
    target = at_target["target_beta"]
    return at_target.name + f", β = {target:g}" * (
        is_solved(at_target) and "target_beta" in at_target.dataset.dims
    )


def sets(reading: Reading) -> list[Group]:
    """Each set of factors: one for each target of an analysis that solves for any, and else one."""
    return [own for group in reading.codes for own in group.targets()[: None if is_solved(group) else 1]]


def achieved(at_target: Group) -> Achieved:
    betas, designed = np.ravel(at_target["beta"]), np.isfinite(at_target["value"])
    weights, known = np.resize(at_target.get("case_weight", 1.0), len(betas)), np.isfinite(betas)
    mean = betas[known] @ weights[known] / total if (total := weights[known].sum()) else np.nan
    met = int(np.sum(np.asarray(at_target.get("verdict", "")) == "met"))
    return Achieved(span(betas, ".2f"), mean, len(betas), int(np.sum(designed)), met)


def comparison(reading: Reading) -> Iterable[Row]:
    """A row for each set of factors."""
    for own in sets(reading):
        found, target = achieved(own), own["target_beta"]
        yield [
            Cell("analysis", own.name, "name"),
            Cell("factors", "solved for" if is_solved(own) else "held"),
            number("target β", target, "g"),
            Cell(own.period.after("β"), found.span, "number strong"),
            number("weighted mean", found.mean if found.cases > 1 else np.nan, ".2f"),
            Cell(
                "target met in", f"{found.met:,} of {found.cases:,}" if "verdict" in own else BLANK, "number"
            ),
            number("cases with no design", found.cases - found.designed or np.nan, ",.0f"),
            status(own["factor_status"]),
        ]


def factors(group: Group) -> Iterable[Row]:
    """A row for each factor, without a resistance factor that is held at 1."""
    for own in group.along("factor_name"):
        solved, targets = bool(own["factor_solved"]), own.targets()[: None if is_solved(group) else 1]
        if solved or own["factor_name"] != "resistance_factor" or np.any(own["factor"] != 1):
            titles = [f"for β = {at['target_beta']:g}" if is_solved(group) else "value" for at in targets]
            yield [
                Cell("factor", own["factor_name"], "name"),
                Cell("what it does", own["factor_meaning"]),
                *(
                    Cell(t, figure(at["factor"], ".3f"), "number" + " strong" * solved)
                    for t, at in zip(titles, targets, strict=True)
                ),
                Cell("held", "held" * (is_solved(group) and not solved)),
            ]


def designs(reading: Reading, group: Group) -> Iterable[Row]:
    """A row for each case and target."""
    for own in group.designs():
        word = own.get("verdict", "")
        yield [
            *case_cells(reading, own.case),
            number("weight", own["case_weight"] if np.ptp(group["case_weight"]) > 0 else np.nan, ".3g"),
            number("target β", own["target_beta"] if len(group.targets()) > 1 else np.nan, "g"),
            number(reading.labelled(group.options["solve_for"]), own["value"]),
            Cell("governed by", own.get("governs", "")),
            number("β by FORM", own["beta_form"], ".2f"),
            number("β", own["beta"], ".2f"),
            Cell("target", word, f"verdict {LOOKS[word]}" if word in LOOKS else ""),
            status(own["status"]),
        ]
