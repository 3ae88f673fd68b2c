"""The default way to a failure probability: explore, choose a method, and check it against the exploration.

1. A pilot of plain samples. If failure is common, plain sampling finishes the job.
2. Three unlike searches for the failure regions, among them a short subset simulation.
3. A mixture over all that they found, reshaped by cross-entropy while that pays, is sampled afresh.
4. If its weights misbehave, or it cannot reach the failures that the chains found, plain sampling or
   repeated subset simulation takes over.

Each of those methods gives its own equation and reference. A failure region that all three searches miss is
missed, which takes one that is small and that the margin does not lead to.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from georel.contract import Array
from georel.events.event import Event
from georel.reliability import subset_simulation as subset
from georel.reliability.cross_entropy import Proposal
from georel.reliability.estimate import Estimate, any_of, bound, within_parts
from georel.reliability.exploration import Exploration, explore, with_short_cuts
from georel.reliability.importance_sampling import LEAST, Sampler
from georel.reliability.job import Job
from georel.reliability.mixture import Mixture
from georel.reliability.year_survey import survey
from georel.status import sentences

_PILOT = 1000
_MARGIN = 0.8
"""Sampling aims at this share of the target cov, since the cov is itself an estimate."""
_ATTEMPTS = 3
_BLIND, _PLAIN = 100_000, "Plain sampling, because {}."


def aim_of(event: Event, target_cov: float) -> float:
    """With a life or observations it is well inside a loose target, since results are then compared."""
    compared = event.timeline.life or event.timeline.observations
    return min(_MARGIN * target_cov, max(target_cov / 4, 0.012) if compared else np.inf)


@dataclass
class _Attempt:
    """The work on one limit state, whose weakest year is `year`."""

    job: Job
    index: int
    year: int
    target_cov: float
    start: int

    def __post_init__(self) -> None:
        self.aim = aim_of(self.job.event, self.target_cov)
        self.sampler = Sampler(self.job, self.index)
        self.exact = self.sampler.passage

    @property
    def spent(self) -> int:
        return self.job.evaluations - self.start

    def sample(self, mixture: Mixture | None, attempt: int, first: float, most: float, why: str) -> Estimate:
        before, key = self.spent, self.job.key("final", self.index, attempt)
        failures, passage = self.sampler.until(mixture, key, self.aim, first, most), self.sampler.passage
        failures.refuse_invalid(self.job.event)
        estimate = failures.with_history(before, self.spent)
        message = sentences(why, passage.words if passage else "", estimate.message)
        return replace(estimate, method="importance_sampling" if mixture else "monte_carlo", message=message)

    def plain(self, pf: float, why: str) -> Estimate:
        # Where most samples fail, β hangs on the few that do not.
        first = max(0.8 * (1 - pf) / pf, min(4 * pf / max(1 - pf, 1e-9), 16)) / self.aim**2
        return self.sample(None, _ATTEMPTS, 0 if self.exact else first, np.inf, _PLAIN.format(why))

    def blind(self) -> Estimate:
        why = "the margin gives the searches nothing to follow"
        found = self.sample(None, _ATTEMPTS + 1, _BLIND, _BLIND, _PLAIN.format(why))
        return self.plain(found.pf, why) if found.pf > 0 else found

    def unseen(self, ceiling: float) -> Estimate:
        """Nothing failed. `ceiling` is for the weakest year."""
        return bound(ceiling * len(self.job.event.years), self.spent, "subset_simulation")

    def chains(self, scout: subset.Run, why: str, least: float) -> Estimate:
        """Chains can miss a region that importance sampling saw, which showed pf to be at `least` this."""
        count = subset.population(self.job.event.one_year, subset.POPULATION)
        levels = min(len(scout.levels) + 3, subset.LEVELS)
        runs = int(min(4, self.sampler.affordable // (count * (levels + 1))))
        if runs or self.exact:
            found = subset.repeated(self.job, self.index, count, levels, runs or 1, _MARGIN * self.target_cov)
        else:
            scout.failures.refuse_invalid(self.job.event)
            found = scout.failures.with_history(0, scout.evaluations)
        message = sentences(f"Subset simulation, because {why}.", found.message)
        found = replace(found, method="subset_simulation", message=message, evaluations=self.spent)
        note = f"But importance sampling gave at least {least:.2g} (β {-ndtri(least):.2f})."
        return found.noted("suspect", note) if least > 1.2 * found.upper else found

    def adapted(self, found: Exploration, short_cuts: bool) -> tuple[Proposal, float]:
        """The proposal after its trial rounds, and the samples that it should need."""
        proposal, passage = found.proposal(self.job), self.exact
        if passage and short_cuts:
            passage = with_short_cuts(self.job, passage, found.modes, proposal)
        self.sampler = Sampler(self.job, self.index, passage)
        proposal.follow(self.sampler)
        needed = proposal.adapt(self.sampler, self.aim)
        if passage and proposal.trial:
            self.sampler.passage = passage = passage.tuned(proposal.trial)
            proposal.ordinary = 2.5 if passage.whole else proposal.ordinary
        return proposal, needed

    def weighted(self, found: Exploration, rival: float, short_cuts: bool = True) -> tuple[Estimate, str]:
        """Importance sampling, and what is wrong with it if anything is. `rival` is another method's cost.

        Where there is no estimate, its lower end is the least that the trial rounds showed pf to be.
        """
        proposal, needed = self.adapted(found, short_cuts)
        if needed > max(rival, 30 * LEAST) and rival < self.job.remaining and not self.exact:
            return Estimate(lower=proposal.found), "importance sampling would be slower"
        most = np.inf if self.exact and proposal.trial else max(5 * needed, 10 * LEAST)
        for attempt in range(_ATTEMPTS):
            first = min(0.8 * needed, 10 * LEAST)
            estimate = self.sample(proposal.mixture, attempt, first, most, proposal.describe())
            if self.sampler.contradicted:
                return self.weighted(found, rival, False)
            if (failures := estimate.failures) is None or not estimate.pf > 0:
                return Estimate(lower=proposal.found), "importance sampling found no failure"
            if estimate.cov <= self.target_cov or self.sampler.affordable < LEAST:
                break
            if not proposal.mend(failures) or attempt == _ATTEMPTS - 1:
                return estimate, "the importance weights did not settle"
        # With design points left unfound, nothing may be taken on trust beyond what the run itself met.
        assert failures is not None
        heaviest = failures.weights.max() if found.search.crowded else failures.weights.sum() / 5
        if proposal.unreached(heaviest) > 0.05:
            return estimate, "importance sampling did not reach every failure region"
        if (rough := found.rough) and np.log(rough.pf / estimate.upper) > max(4 * rough.cov, 0.4):
            return estimate, "importance sampling fell well below a first subset simulation"
        return estimate, ""

    def run(self, u: Array, values: Array) -> Estimate:
        job, share = self.job, float((values[self.index] <= 0).any(axis=0).mean())
        cheap = share * u.shape[1] >= 20 and 1 / share / self.aim**2 < min(30_000, job.remaining)
        if (share >= 0.2 or cheap) and not (job.event.timeline.life or job.event.timeline.observations):
            return self.plain(share, "failure is common")
        found = explore(job, self.index, self.year, (u, values), int(min(500, 0.05 * job.budget.limit)))
        estimate = self.chosen(found, share)
        accounted = len(job.event.years) * sum(ndtr(-mode.design.equivalent) for mode in found.modes)
        if found.modes and found.strays and estimate.lower > 5 * accounted:
            return estimate.noted("ok", "Most failures have no design point, so the inputs are not ranked.")
        return replace(estimate, modes=found.modes)

    def chosen(self, found: Exploration, share: float) -> Estimate:
        job, scout, rough = self.job, found.scout, found.rough
        if share >= 0.2 and not (self.exact and found.modes):
            return self.plain(share, "failure is common")
        if rough is None and (nearest := min((m.design.equivalent for m in found.modes), default=0)) > 30:
            message = f"The nearest design point is {nearest:.3g} standard deviations away."
            return replace(bound(1e-100, self.spent, "form"), message=message)
        if not (found.modes or rough or found.proposal(job).base):
            if scout is None:
                why = "the budget was too small to search for failure regions"
                return self.plain(1 / max(job.remaining, 2), why)
            blind = scout.ceiling > 3.7 / _BLIND and self.sampler.affordable > _BLIND
            return self.blind() if blind else self.unseen(scout.ceiling)
        by_chains = scout.evaluations * (rough.cov / self.aim) ** 2 if scout and rough else np.inf
        by_plain = 1 / rough.pf / self.aim**2 if rough else np.inf
        estimate, fault = Estimate(lower=0.0), "the fields have too many coordinates for design points"
        if found.searched:
            estimate, fault = self.weighted(found, min(by_plain, 2 * by_chains))
        if not fault:
            return estimate
        self.sampler = Sampler(job, self.index)
        if rough and by_plain < min(5 * by_chains, 0.8 * job.remaining):
            return self.plain(rough.pf, fault)
        if scout and rough and (np.isnan(estimate.pf) or by_chains < 2 * job.remaining):
            return self.chains(scout, fault, estimate.lower)
        if np.isnan(estimate.pf):
            return self.unseen(scout.ceiling if scout else 3.7 / _PILOT)
        return estimate.noted("suspect", f"But {fault}.")


def as_system(job: Job) -> Job:
    """Over a life, the limit states fail in different years, so the system needs samples of its own."""
    several = len(job.event.years) > 1 and len(job.event.names) > 1
    return job.on(replace(job.event, scales=survey(job).scales)) if several else job


def with_system(job: Job, estimates: list[Estimate], target_cov: float | None) -> list[Estimate]:
    """The estimates, ending with the system's if there are several: from its own samples, or from theirs."""
    if len(estimates) == 1:
        return estimates
    if job.event.scales:
        *estimates, own = estimates
        return [*estimates, replace(within_parts(own, estimates), evaluations=job.evaluations)]
    system = any_of(job.event.names, estimates).judged(target_cov)
    method = " + ".join(dict.fromkeys(e.method for e in estimates if e.pf > 0)) or estimates[0].method
    message = sentences("The limit states' own samples, with their overlap counted once.", system.message)
    return [*estimates, replace(system, method=method, message=message, evaluations=job.evaluations)]


def failure_probabilities(job: Job, target_cov: float, most: int, only: int | None = None) -> list[Estimate]:
    """For each limit state and then the system, or for `only` one of those, in about `most` evaluations."""
    names, end, estimates = job.event.names, job.evaluations + most, []
    job = as_system(job) if only in (None, len(names)) else job
    indices = range(len(names) + bool(job.event.scales))
    indices = indices if only is None or only not in indices else range(only, only + 1)
    weakest, start = survey(job).weakest, job.evaluations
    u = job.in_years(1).draw(job.key("pilot"), subset.population(job.event.one_year, min(_PILOT, most // 8)))
    pilots = {year: job.in_years(year).margins(u) for year in sorted({weakest[index] for index in indices})}
    shared = job.evaluations - start
    for index in indices:
        job.budget.limit = job.evaluations + (end - job.evaluations) // (indices.stop - index)
        job.budget.cut_short = False
        attempt = _Attempt(job, index, weakest[index], target_cov, job.evaluations - shared)
        estimate = attempt.run(u, pilots[weakest[index]]).judged(target_cov)
        if job.budget.cut_short and estimate.status == "ok" and estimate.method != "monte_carlo":
            note = "The budget ended before the search for failure regions did: raise max_evaluations."
            estimate = estimate.noted("imprecise", note)
        estimates.append(estimate)
    job.budget.limit = np.inf
    return with_system(job, estimates, target_cov)[0 if only is None else -1 :]
