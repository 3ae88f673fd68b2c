"""One limit state: its inputs ranked, its margin's distribution, and how the estimate of pf settled."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from georel.plot import style
from georel.plot.described import Described, described
from georel.results.findings import MEASURES, Ranking, governing, weight
from georel.results.reading import Absent, Result, choose, read, with_unit

_LEAST_INPUTS, _MOST_INPUTS = 5, 12


def worth_showing(ranking: Ranking) -> list[tuple[str, float]]:
    """The first five inputs, and up to twelve that have half a percent of the first one's weight."""
    count = sum(value >= 0.005 * ranking.inputs[0][1] for _, value in ranking.inputs)
    return ranking.inputs[: min(max(count, _LEAST_INPUTS), _MOST_INPUTS)]


def importance(
    result: Result, ax: Axes | None = None, *, limit_state: str | None = None, analysis: str | None = None
) -> Axes:
    """The inputs that matter most to a limit state, with 95% intervals where `analysis` has them."""
    reading = read(result)
    finding = reading.finding(limit_state)
    rankings = {ranking.group.name: ranking for ranking in finding.rankings if ranking.inputs[0][1] > 0}
    if not rankings:
        raise Absent(f"No analysis ranks the inputs of {finding.limit_state}. Run form or sobol.")
    ranking = rankings[choose("analysis", analysis, list(rankings))]
    group, variable, inputs = ranking.group, ranking.variable, ranking.group.by("input")
    names, values = zip(*worth_showing(ranking), strict=True)
    ax, scale = style.new_axes(ax), 1 if variable == "mu_star" else 100
    value, lower, upper = scale * np.transpose([inputs[name].interval(variable) for name in names])
    style.bars(ax, value, lower, upper, "total" if "first_order" in group else "")
    if "first_order" in group:
        first = [scale * inputs[name]["first_order"] for name in names]
        ax.barh(np.arange(len(names)), first, 0.3, color=style.BLUE, label="first order")
    style.rows(ax, names, [weight(variable, value) for value in values])
    notes = [group.name] + [ranking.status] * (ranking.status != "ok")
    notes += [f"top {len(names)} of {len(ranking.inputs)}"] * (len(ranking.inputs) > len(names))
    notes += [f"fit error {group['loo_error']:.1%}"] * ("loo_error" in group)
    x = with_unit(MEASURES[ranking.measure], "%" if scale > 1 else reading.margin_unit(finding.limit_state))
    title = f"{finding.limit_state} ({', '.join(notes)})"
    return style.finish(ax, title, x, case=finding.case, grid="x")


def margin(
    result: Described, ax: Axes | None = None, *, limit_state: str | None = None, of: str | None = None
) -> Axes:
    """A histogram `of` a limit state's "factor_of_safety", if it has one, or its "margin".

    It is at the weakest section. Given a problem, it samples the model.
    """
    reading = described(result, sampled=True)
    histograms = reading.part("margins", "The analyses ran the model too few times to draw its margin.")
    first = [governing(reading.focus).limit_state] if reading.cases else []
    name = choose("limit_state", limit_state, [name for name in (*first, *histograms) if name in histograms])
    own, what, limit, unit = histograms[name], "margin", 0, reading.margin_unit(name)
    if choose("of", of, ["factor_of_safety"] * ("factor" in own) + ["margin"]) != "margin":
        own, what, limit, unit = own["factor"], "factor of safety", 1, ""
    if not own["edges"]:
        raise Absent(f"No sampled margin of {name} is finite.")
    ax, edges = style.new_axes(ax), np.array(own["edges"])
    shares = 100 * np.array(own["counts"]) / own["samples"]
    ax.stairs(shares, edges, fill=True, color=style.SKY)
    ax.axvline(limit, color=style.RED, linewidth=1.1)
    if np.isfinite(own["nominal"]):
        ax.axvline(own["nominal"], color=style.INK, ls=":", linewidth=1.1, label="at nominal values")
    low, high = ax.get_xlim()
    low = min(low, limit - 0.08 * (high - low))
    ax.axvspan(low, limit, color=style.RED, alpha=0.25, linewidth=0, label=f"failure: {limit} or less")
    ax.set_xlim(low, high)
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    title = f"{name}: {own['failures']:,} of {own['samples']:,} samples fail"
    return style.finish(ax, title, with_unit(what, unit), "share of samples (%)", case=reading.overview_case)


def convergence(result: Result, ax: Axes | None = None, *, limit_state: str | None = None) -> Axes:
    """Each sampling analysis's pf and 95% interval as the evaluations mounted, for one limit state."""
    reading = read(result)
    finding, traces, by_surrogate = reading.finding(limit_state), {}, True
    for group in finding.holding("history_pf"):
        trace = np.array([group["history_evaluations"], *group.interval("history_pf")])
        if (usable := (trace[:2] > 0).all(axis=0)).any():
            traces[group.name] = trace[:, usable]
            by_surrogate &= group["method"] == "active_learning"
    if not traces:
        raise Absent(f"No sampling analysis recorded the progress of {finding.limit_state}.")
    ax = style.new_axes(ax)
    for number, (name, (count, pf, lower, upper)) in enumerate(traces.items()):
        colour, marker = style.colour(number), style.marker(number)
        ax.fill_between(count, lower, upper, color=colour, alpha=0.2, linewidth=0)
        ax.vlines(count[-1], lower[-1], upper[-1], color=colour)
        ax.plot(count, pf, color=colour, linewidth=1.2, marker=marker, markevery=[-1], markersize=4)
        style.key(ax, name, color=colour, linestyle="-", linewidth=1.2, marker=marker, markersize=4)
    count, pf, lower, upper = np.hstack(list(traces.values()))
    if count.max() > 8 * count.min() and not by_surrogate:
        style.log_scale(ax, "x", count.min() / 1.7, count.max() * 1.7)
    else:
        ax.locator_params(axis="x", nbins=4, integer=True)
        ax.xaxis.set_major_formatter("{x:,.0f}")
    style.log_scale(ax, "y", max(lower.min(), pf.min() / 30) / 1.7, min(upper.max(), pf.max() * 30) * 1.7)
    ax.fill_between([], [], color=style.GREY, alpha=0.3, linewidth=0, label="95% interval")
    x, y = "calls of the model" if by_surrogate else "model evaluations", "probability of failure"
    y = reading.life.after("pf") if reading.life.life else y
    return style.finish(ax, f"{finding.limit_state}: convergence", x, y, case=finding.case)
