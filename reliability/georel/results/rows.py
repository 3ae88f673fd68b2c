"""The tables that the terminal and the report share. Each lays them out in its own way."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtri

from georel.results.findings import Finding
from georel.results.group import Group, Interval
from georel.results.reading import Reading, label

BLANK = "-"
LOOKS = {"met": "good", "not met": "bad", "undecided": "unsure"}


class Cell(NamedTuple):
    """`title` is its column's. `look` is a class of the report's style sheet, and `note` is small print."""

    title: str
    text: str
    look: str = ""
    note: str = ""


Row: TypeAlias = list[Cell]


def columns(rows: Iterable[Row], without: str | None = None) -> list[tuple[Cell, ...]]:
    """The columns that hold anything, apart from one that is titled `without`."""
    filled = [own for own in zip(*rows, strict=True) if any(cell.text not in ("", BLANK) for cell in own)]
    return [own for own in filled if own[0].title != without]


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def figure(value: Any, spec: str = ".4g") -> str:
    if isinstance(value, str | bool):
        return str(value).lower() if isinstance(value, bool) else value
    if np.isnan(value):
        return BLANK
    return format(value, ",.0f" if spec == ".4g" and 1e4 <= abs(value) < 1e9 else spec)


def span(values: Any, spec: str) -> str:
    """From the least to the greatest, or one number where they read the same."""
    ends = [figure(end(values, axis=None), spec) for end in (np.fmin.reduce, np.fmax.reduce)]
    return " to ".join(dict.fromkeys(ends))


def beta_text(finding: Finding, equals: str = "") -> str:
    """β, or the bound on it where no sample failed or every one did."""
    beta, low, high = finding.beta_interval
    if finding.best and finding.best.status == "bound":
        return f"> {figure(low, '.2f')}"
    if beta == -np.inf and np.isfinite(high):
        return f"< {high:.2f}"
    return equals + figure(beta, ".2f")


def beta_range(finding: Finding) -> str:
    beta, low, high = finding.beta_interval
    return f"{low:.2f} to {high:.2f}" if np.isfinite(beta) and not np.isnan(low) else ""


def has_beta(finding: Finding) -> bool:
    return beta_text(finding) != BLANK


def have_factors(found: Iterable[Finding]) -> bool:
    return any(not np.isnan(finding.factor_of_safety) for finding in found)


def number(title: str, value: Any, spec: str = ".4g", note: str = "") -> Cell:
    return Cell(title, figure(value, spec), "word" if isinstance(value, str) else "number", note)


def probability(title: str, value: float, decimals: int = 2) -> Cell:
    return number(title, value, f".{decimals}e" if 0 < value < 0.1 else f".{decimals + 1}g")


def status(word: str) -> Cell:
    return Cell("status", word or BLANK, "" if word in ("ok", "") else "flag")


def verdict(reading: Reading, word: str) -> Cell:
    return Cell(f"β ≥ {reading.target or 0:g}", word or BLANK, f"verdict {LOOKS[word]}" if word else "")


def state(finding: Finding) -> Cell:
    return Cell("limit state", finding.limit_state, "name")


def case_cells(reading: Reading, case: dict[str, Any]) -> Row:
    return [Cell(reading.labelled(k), label(v), "number" * (not isinstance(v, str))) for k, v in case.items()]


def within(title: str, own: Interval) -> Row:
    ends = BLANK if np.isnan(own.lower) else f"{figure(own.lower)} to {figure(own.upper)}"
    return [number(title, own.value), Cell("95% interval", ends, "number")]


def _pf_cells(title: str, word: str, pf: float, lower: float, upper: float) -> Row:
    """The probability and its 95% interval."""
    low, high = (probability(title, end, 1).text for end in (lower, upper))
    value = Cell(title, f"< {high}", "number") if word == "bound" else probability(title, pf)
    ends = BLANK if word == "bound" or np.isnan(upper) else f"{low} to {high}"
    return [value, Cell("95% interval of pf", ends, "number")]


def best_estimate(finding: Finding, sectioned: bool = False) -> Row:
    """The pf and β to believe. `sectioned` adds the pf of one section."""
    best = finding.best
    word, *pf = (best.status, best.pf, best.lower, best.upper) if best else ("", np.nan, np.nan, np.nan)
    return [
        *_pf_cells(finding.period.after("pf"), word, *pf),
        probability("pf, one section", best.section if best and sectioned else np.nan, 1),
        Cell("β", beta_text(finding), "number strong"),
        Cell("95% interval of β", beta_range(finding) or BLANK, "number"),
        status(word),
    ]


def limit_states(reading: Reading, found: Sequence[Finding]) -> Iterable[Row]:
    factors = have_factors(found)
    sectioned = any(f.best and f.best.for_a_length for f in found)
    for f in found:
        factor, margin = number("factor of safety", f.factor_of_safety, ".2f"), number("margin", f.margin)
        nominal = factor if factors else margin
        yield [state(f), nominal, *best_estimate(f, sectioned), verdict(reading, f.verdict)]


def estimates(reading: Reading) -> Iterable[Row]:
    """Every analysis's pf, with its message."""
    for finding in reading.focus:
        for group in finding.holding("pf"):
            used, word = finding.best and finding.best.analysis == group.name, group["status"]
            beta = f"> {-ndtri(group['pf_upper']):.2f}" if word == "bound" else figure(group["beta"], ".2f")
            yield [
                state(finding),
                Cell("analysis", group.name, "strong" if used else ""),
                *_pf_cells(reading.life.after("pf"), word, *group.interval("pf")),
                Cell("β", beta, "number"),
                number("evaluations", group["evaluations"], ",.0f"),
                status(word),
                Cell("", group["message"]),
            ]


def years(reading: Reading) -> Iterable[Row]:
    for f in reading.focus:
        if f.best and reading.period.life:
            worst = [probability("highest annual pf", f.best.annual), number("in year", f.best.year, ".0f")]
            yield [state(f), probability(reading.life.after("pf"), f.best.life), *worst]


def updates(reading: Reading) -> Iterable[Row]:
    for f in reading.focus:
        if f.best and f.holding("pf_prior"):
            before = probability(reading.life.after("pf") + ", before the observations", f.best.prior)
            yield [state(f), before, probability("after them", f.best.life)]


def shifts(moved: Iterable[Group]) -> Iterable[Row]:
    for own in moved:
        row = [Cell("input", own["input"], "name"), Cell("at", own.get("shift_place", ""))]
        for when, word in (("prior", "before"), ("posterior", "after")):
            row += [number(f"{part} {word}", own[f"{when}_{part}"]) for part in ("mean", "std")]
        yield row


def quantiles(reading: Reading) -> Iterable[Row]:
    for finding in reading.focus:
        for level in finding.quantiles:
            margin = within("margin", level.interval("margin_quantile"))
            factor = within("factor of safety", level.interval("factor_of_safety_quantile"))
            yield [state(finding), number("quantile", level["quantile"], "g"), *margin, *factor]


def designs(reading: Reading, group: Group) -> Iterable[Row]:
    """A row for each case and target of a calibration."""
    for own in group.designs():
        yield [
            *case_cells(reading, own.case),
            number("target β", own["target_beta"], "g"),
            number(reading.labelled(group.options["solve_for"]), own["value"]),
            number("reduction factor", own["reduction_factor"], ".3f"),
            Cell("leading load", own.get("leading_load", "")),
            number("β by FORM", own["beta_form"], ".2f"),
            number("β reached", own["beta"], ".2f"),
            number("β by the rule", own["rule_beta"], ".2f"),
            number("customary β", own["customary_beta"], ".2f"),
            status(own["status"]),
        ]


def leading_loads(reading: Reading, group: Group) -> Iterable[Row]:
    """A row for each load of each design of a calibration with companions."""
    for design in group.designs() if "leading" in group else ():
        for name, own in design.by("leading").items():
            yield [
                *case_cells(reading, own.case),
                number("target β", own["target_beta"], "g"),
                Cell("leading load", name, "name"),
                number(reading.labelled(group.options["solve_for"]), own["leading_value"]),
                *(number(key, at["leading_partial_factor"], ".3f") for key, at in own.by("input").items()),
                number("its ψ", own["combination_factor"], ".3f"),
            ]


def rule(group: Group) -> Iterable[Row]:
    """For each target: the rule's factors, and the range of β that it gives in the cases."""
    if "rule_factor" not in group:
        return
    against, customary = group.rule["against"], group.rule["safety_factor"] or 0
    titles = [f"factor at {against} = {knot:.3g}" if against else "factor" for knot in group["rule_knot"]]
    for own, factors in zip(group.along("target_beta"), group.cases()[0]["rule_factor"], strict=True):
        yield [
            number("target β", own["target_beta"], "g"),
            *(Cell(t, figure(f, ".3f"), "number strong") for t, f in zip(titles, factors, strict=True)),
            Cell("β by the rule", span(own["rule_beta"], ".2f"), "number"),
            Cell(f"β by a safety factor of {customary:g}", span(own["customary_beta"], ".2f"), "number"),
        ]


def decisions(reading: Reading, group: Group) -> Iterable[Row]:
    """A row for each case of a `risk` analysis."""
    for own in group.cases():
        yield [
            *case_cells(reading, own.case),
            *within(reading.labelled(group.options["solve_for"]), own.interval("value")),
            *within("expected cost", own.interval("expected_cost")),
            probability("pf", own["pf"]),
            number(group.period.after("β"), own["beta"], ".2f"),
            status(own["status"]),
        ]


def mechanisms(finding: Finding) -> Iterable[Row]:
    for group in finding.holding("mechanism_share")[:1]:
        for own in sorted(
            group.along("failure_mechanism"), key=lambda own: -np.nan_to_num(own["mechanism_share"])
        ):
            if own["mechanism_share"] >= 0.005:
                yield [
                    Cell("mechanism", own["failure_mechanism"]),
                    number("share of pf", own["mechanism_share"], ".0%"),
                ]
