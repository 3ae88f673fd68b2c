"""The first screen: is the target met, what governs, which inputs dominate, what to do, and diagnostics."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from georel.results import codes
from georel.results.diagnostics import Diagnostic
from georel.results.findings import MEASURES, RANKINGS, Finding, governing, overall
from georel.results.group import Group, costliest, worth_knowing
from georel.results.reading import Reading
from georel.results.rows import LOOKS, beta_range, beta_text, figure, has_beta, plural, span


@dataclass(frozen=True)
class Card:
    question: str
    answer: str
    detail: str = ""
    look: str = ""


def _beta(finding: Finding) -> str:
    return f"β\u00a0{beta_text(finding, '= ')}".replace("-", "−").replace("inf", "∞")


def _beta_words(finding: Finding) -> str:
    if not (finding.best and has_beta(finding)):
        return f"There is no β for {finding.limit_state}."
    interval = f" (95%: {ends})".replace("-", "−") if (ends := beta_range(finding)) else ""
    state = f", {finding.best.status}" * (finding.best.status != "ok")
    return f"{finding.limit_state}: {_beta(finding)}{interval}{state}."


def _target_card(reading: Reading) -> Card:
    target, last, count = reading.target, reading.focus[-1], len(reading.cases)
    if last.best is None:
        return Card("Reliability", "Not computed", "No analysis of the study gives a probability of failure.")
    detail = "Least reliable case, " * (count > 1 and has_beta(last)) + _beta_words(last)
    detail += " Given the observations." * bool(reading.observations)
    if target is None:
        answer = _beta(last) if has_beta(last) else "No result"
        return Card(reading.period.after("Reliability"), answer, f"{detail} The study sets no target.")
    counts, question = Counter(map(overall, reading.cases)), reading.period.after(f"Target β ≥ {target:g}")
    word = next(word for word in ("not met", "undecided", "met") if counts[word])
    if count == 1:
        return Card(question, word.capitalize(), detail, LOOKS[word])
    if counts[word] == count:
        return Card(question, f"{word.capitalize()} in all {count:,} cases", detail, LOOKS[word])
    rest = ", ".join(f"{own} in {counts[own]:,}" for own in LOOKS if counts[own] and own != word)
    answer = f"{word.capitalize()} in {counts[word]:,} of {count:,} cases"
    return Card(question, answer, f"{rest.capitalize()}. {detail}", LOOKS[word])


def _governing_card(reading: Reading) -> Card:
    question, finding = "Governing limit state", governing(reading.focus)
    rivals = [other for other in reading.focus[:-1] if other is not finding]
    if not (finding.best and has_beta(finding)):
        known = not np.isnan([f.factor_of_safety for f in reading.focus]).any()
        if known or not rivals:
            detail = f"By its factor of safety alone: {figure(finding.factor_of_safety, '.2f')}." * known
            return Card(question, finding.limit_state, detail)
        return Card(question, "Not known", "No limit state has a β.")
    if finding.best.status == "bound" and rivals:
        return Card(question, "Not known", "No failure of any limit state was seen.")
    close = [f.limit_state for f in rivals if not (f.best and f.best.high < finding.best.low)]
    notes = [_beta(finding) + " in the least reliable case" * (len(reading.cases) > 1) + "."]
    notes += [f"The results do not rule out {', '.join(close)}."] * bool(close)
    if rivals and len(reading.cases) > 1:
        leaders = [own for own in map(governing, reading.cases) if np.isfinite(own.beta)]
        count = sum(own.limit_state == finding.limit_state for own in leaders)
        some = " that have an estimate" * (len(leaders) < len(reading.cases))
        notes.append(f"It governs in {count:,} of {plural(len(leaders), 'case')}{some}.")
    return Card(question, finding.limit_state, " ".join(notes if rivals else [*notes, "It is the only one."]))


def _inputs_card(reading: Reading) -> Card:
    finding = governing(reading.focus)
    if not finding.rankings or not (leading := finding.rankings[0].leading(0.1, 3)):
        why = f"No analysis gave a ranking for {finding.limit_state}."
        tried = any(map(reading.having, RANKINGS))
        return Card("Dominant inputs", "Not ranked", why if tried else "Add form or sobol to the study.")
    ranking, answer = finding.rankings[0], "\n".join(leading)
    source = ranking.group.name + f", which is {ranking.status}" * (ranking.status != "ok")
    measure = MEASURES[ranking.measure]
    detail = f"{measure[0].upper()}{measure[1:]}, for {finding.limit_state} ({source})."
    return Card("Dominant inputs", answer, detail, "list" * (len(leading) > 1 or len(answer) > 16))


def _calibration_card(reading: Reading, group: Group) -> Card:
    by_factor, lines = len(group.cases()) > 1 and np.isfinite(group["reduction_factor"]).any(), []
    for own in group.along("target_beta")[:5]:
        values = own["reduction_factor" if by_factor else "value"]
        found = span(values, ".3f" if by_factor else ".4g") if np.isfinite(values).any() else "not reached"
        lines.append(group.period.after(f"β = {own['target_beta']:g}") + f": {found}")
    what = "reduction factor" if by_factor else reading.labelled(group.options["solve_for"])
    sound, count = int((group["status"] == "ok").sum()), group["status"].size
    detail = f"{sound:,} of {plural(count, 'design')} reached the target, checked by fresh sampling."
    return Card(f"{group.name}: {what}", "\n".join(lines), detail, "list" + " unsure" * (sound < count))


def _code_card(group: Group) -> Card:
    """The factors that were solved for at the last target, or else the range of β."""
    own = group.targets()[-1]
    found, word = codes.achieved(own), own["factor_status"]
    notes = [
        f"The target of {own['target_beta']:g} is met in {found.met:,} of {plural(found.cases, 'case')}."
    ] * ("verdict" in own)
    notes += [f"No design was found for {found.cases - found.designed:,}."] * (found.designed < found.cases)
    notes += [f"The factors are {word}."] * (word != "ok")
    look = " unsure" * bool(word != "ok" or np.any(own["status"] != "ok"))
    if not codes.is_solved(own):
        return Card(f"{group.name}: {own.period.after('β')}", found.span, " ".join(notes), look)
    lines = [
        f"{name}: {figure(at['factor'], '.3f')}"
        for name, at in own.by("factor_name").items()
        if at["factor_solved"]
    ]
    question = own.period.after(f"{group.name}: factors for β = {own['target_beta']:g}")
    return Card(
        question,
        "\n".join(lines[:5] + ["…"] * bool(lines[5:])),
        " ".join([f"β is {found.span}.", *notes]),
        "list" + look,
    )


def _decision_cards(reading: Reading, group: Group) -> list[Card]:
    """The best value, and what to find out first."""
    found = group.cases()
    shown, flagged = costliest(found), [own["status"] for own in found if own["status"] != "ok"]
    question = f"Least expected cost: {reading.labelled(group.options['solve_for'])}"
    look, where = " unsure" * bool(flagged), " in the costliest case" * (len(found) > 1)
    if np.isnan(shown["value"]):
        return [Card(question, "No result", f"{group.name} is {shown['status']}.", look)]
    beta = f"β\u00a0=\u00a0{shown['beta']:.2f}" if np.isfinite(shown["beta"]) else "no failure seen"
    notes = [f"It costs {figure(shown['expected_cost'])}{where}, with {group.period.after(beta)}."]
    if reading.target is not None and not reading.period.annual and shown["beta"] < reading.target:
        notes.append("That is below the target.")
    notes += [f"{group.name} is {word}." for word in flagged[:1]]
    best = Card(question, span(group["value"], ".4g"), " ".join(notes), look)
    if not (worth := worth_knowing(shown)[:3]):
        detail = "Knowing any one input would save too little to see."
        return [best, Card("Investigate next", "Nothing", detail)]
    lines = "\n".join(f"{name} {figure(float(f'{own.value:.3g}'))}" for name, own in worth)
    detail = f"The expected cost saved by knowing it before choosing{where}."
    return [best, Card("Investigate next", lines, detail, "list" + look)]


def _untested_tail(reading: Reading) -> str:
    """Words for a dominant bias whose design value lies below every test that it was fitted to."""
    finding = governing(reading.focus)
    for group in finding.holding("design_point"):
        leader = max(group.along("input"), key=lambda own: np.nan_to_num(own["importance"]))
        name, value = leader["input"], leader["design_point"]
        tests = reading.overview.get("biases", {}).get(name, {}).get("ratios")
        if tests and value < min(tests):
            return (
                f"But {finding.limit_state} fails mainly by {name} falling to {value:.2g}, and the least "
                f"of its {len(tests)} tests is {min(tests):.2g}: pf rests on the fitted tail."
            )
    return ""


def _diagnostics_card(reading: Reading, found: Sequence[Diagnostic]) -> Card:
    question, tail = "Reasons for doubt", _untested_tail(reading) if reading.cases else ""
    if found:
        detail = f"The most serious are below. {tail.replace('But', 'Also,', 1)}"
        return Card(question, f"{len(found):,} to read", detail, "unsure")
    if tail:
        return Card(question, "An untested tail", f"Every status is ok. {tail}", "unsure")
    return Card(question, "None found", "Every status is ok, with no warning. The model's own limits remain.")


def have_intervals(found: Sequence[Finding]) -> list[bool]:
    """For each finding with a β, whether it was sampled."""
    return [not np.isnan(f.best.upper) for f in found if f.best and has_beta(f)]


def cards(reading: Reading, found: Sequence[Diagnostic]) -> list[Card]:
    made = [card(reading) for card in (_target_card, _governing_card, _inputs_card) if reading.cases]
    made += [card for group in reading.decisions for card in _decision_cards(reading, group)]
    made += [_calibration_card(reading, group) for group in reading.calibrations]
    made += [_code_card(group) for group in reading.codes]
    return [*made, _diagnostics_card(reading, found)]
