"""Solving the programme with HiGHS, section after section."""

from dataclasses import dataclass

import highspy
import numpy as np

from georel.contract import Array
from softground.limit_analysis.library import LEAST_ALIGNMENT, Library, merge
from softground.limit_analysis.programme import Programme, programme_for
from softground.limit_analysis.sections import Sections
from softground.limit_analysis.slips import Index

_OVERSTRESS = 2e-3  # allowed on a line left out, which also bounds the distance from the optimum
_ADDED = 300  # lines in one round
_KEPT = 2  # added lines carried to the next section, for each equation
_STILLNESS = 1e-5  # a token cost on the foundation's motion, so that it makes no idle movement
_REMEDIES = (("presolve", "on", "off"), ("solver", "ipm", "choose"))


@dataclass(frozen=True, eq=False)
class Solution:
    """The `reserves` of some sections, as `Library.reserves` gives them, and their mechanisms."""

    reserves: Array
    library: Library


def solve(sections: Sections) -> Solution:
    """The critical mechanisms of each section. Each solve starts from the one before."""
    programme = programme_for(sections.geometry)
    simplexes = _Simplex(programme, lifting=False), _Simplex(programme, lifting=True)
    reserves, libraries = [], []
    for index in range(len(sections)):
        section = sections.take(slice(index, index + 1))
        library, _ = _mechanisms(section, *simplexes)
        reserves.append(library.reserves(section))
        libraries.append(library)
    return Solution(np.hstack(reserves), merge(libraries))


def critical_slips(section: Sections) -> Array:
    """The size of every slip of the programme in the mechanism that governs one section."""
    programme = programme_for(section.geometry)
    simplexes = _Simplex(programme, lifting=False), _Simplex(programme, lifting=True)
    library, unknowns = _mechanisms(section, *simplexes)
    return np.asarray(np.abs(unknowns[int(library.reserves(section).argmin())][: len(programme.slips.bend)]))


def _mechanisms(section: Sections, pushing: "_Simplex", lifting: "_Simplex") -> tuple[Library, list[Array]]:
    unknowns = [pushing.solve(section)]
    weights = pushing.weights(unknowns[0])
    library = Library(weights, weights[:0])
    # Under a vertical load, lifting takes at least the load less the weight of the clay displaced.
    geometry = section.geometry
    excess = section.vertical[0] - max(section.unit_weight[0], 0) * geometry.base_width * geometry.base_level
    if section.horizontal[0] == 0 and excess > max(LEAST_ALIGNMENT * library.reserves(section)[0, 0], 0):
        return library, unknowns
    unknowns.append(lifting.solve(section))
    return Library(weights, lifting.weights(unknowns[1])), unknowns


class _Simplex:
    """The least net work of a mechanism that moves 1 along the load, or that rises 1 against it.

    HiGHS holds a few of the lines, each with a sign. Lines that its nodal forces overstress are added until
    none is left, so the answer is that of the whole programme.
    """

    def __init__(self, programme: Programme, lifting: bool) -> None:
        self._programme, self._lifting = programme, lifting
        self._highs = highspy.Highs()
        for option, value in (("output_flag", False), ("presolve", "off"), ("parallel", "off")):
            self._highs.setOptionValue(option, value)
        self._start()

    def _start(self) -> None:
        programme, slips = self._programme, self._programme.slips
        count, equations = programme.compatibility.shape
        self._highs.clearModel()
        zeros, nowhere = np.zeros(equations), np.zeros(equations, np.int32)
        self._highs.addRows(equations, zeros, zeros, 0, nowhere, nowhere[:0], zeros[:0])
        self._unknown: Index = np.zeros(0, np.intp)
        self._sign: Array = np.zeros(0)
        depth = len(programme.grid.z)
        steps = np.abs(np.subtract(np.divmod(slips.start, depth), np.divmod(slips.end, depth))).max(axis=0)
        neighbours = np.flatnonzero((steps == 1) & (slips.bend == 0))
        for unknowns in (np.arange(count - 3, count), neighbours):
            for sign in (1.0, -1.0):
                self._add(unknowns, np.full(len(unknowns), sign), np.zeros(count))
        self._add(np.arange(len(slips.bend), count - 3), np.ones(2 * programme.faces), np.zeros(count))
        self._permanent = len(self._unknown)
        # The first six columns are the motions, each way. The last row is their work along the load.
        most = 1.0 if self._lifting else 1 / LEAST_ALIGNMENT
        lower, upper = np.zeros(6), np.full(6, most)
        if self._lifting:
            upper[1], lower[4] = 0.0, 1.0
        self._highs.changeColsBounds(6, np.arange(6, dtype=np.int32), lower, upper)
        bounds = (-np.inf, LEAST_ALIGNMENT) if self._lifting else (1.0, 1.0)
        self._highs.addRow(*bounds, 0, nowhere[:0], zeros[:0])

    def solve(self, section: Sections) -> Array:
        """The value of every unknown in the critical mechanism."""
        soil, forces = section.soil()[:, 0], section.forces[:, 0]
        if not (np.isfinite(soil).all() and np.isfinite(forces).all()):
            raise ValueError("Limit analysis needs finite strengths, unit weights and loads.")
        costs = self._programme.work @ soil
        # Work along the load is the same for every pushed mechanism, and would only swamp the rest.
        costs[-3:] -= forces if self._lifting else forces - (section.load * section.direction)[:, 0]
        costs /= soil[:-1].mean() * section.geometry.leg_width + 1e-3 * np.abs(costs[-3:]).sum()
        unknowns = self._optimise(costs, section.direction[:, 0])
        if unknowns is None:
            self._start()
            unknowns = self._optimise(costs, section.direction[:, 0])
        if unknowns is None:
            status = self._highs.modelStatusToString(self._highs.getModelStatus())
            raise RuntimeError(f"The linear programme of limit analysis was not solved: {status}.")
        return unknowns

    def weights(self, unknowns: Array) -> Array:
        """A mechanism as a library of one row."""
        amounts = np.r_[np.abs(unknowns[:-3]), unknowns[-3:]]
        used = np.flatnonzero(amounts)
        row = np.r_[amounts[used] @ self._programme.work[used], unknowns[-3:]]
        return np.asarray(row[None] / np.abs(unknowns[-3:]).max())

    def _optimise(self, costs: Array, direction: Array) -> Array | None:
        highs, programme = self._highs, self._programme
        for column, value in enumerate(np.r_[direction, -direction]):
            highs.changeCoeff(programme.compatibility.shape[1], column, value)
        held = costs[self._unknown]
        held[:6] = held[:6] * self._sign[:6] + _STILLNESS
        highs.changeColsCost(len(held), np.arange(len(held), dtype=np.int32), held)
        while True:
            if not self._run():
                return None
            solution = highs.getSolution()
            lines, signs = self._overstressed(costs, np.asarray(solution.row_dual)[:-1])
            if not len(lines):
                break
            self._add(lines, signs, costs)
        unknowns = np.bincount(self._unknown, self._sign * solution.col_value, minlength=len(costs))
        self._forget(costs, np.asarray(solution.col_dual))
        return np.asarray(unknowns)

    def _run(self) -> bool:
        """Solve. On the rare basis where the simplex method stalls, go by other routes."""
        self._highs.run()
        solved = self._solved()
        for option, other, usual in _REMEDIES:
            if solved:
                break
            self._highs.clearSolver()
            self._highs.setOptionValue(option, other)
            self._highs.run()
            solved = self._solved()
            self._highs.setOptionValue(option, usual)
        return solved

    def _solved(self) -> bool:
        """Whether HiGHS is at the optimum. It reports "unknown" when only the token cost could still fall."""
        status, info = self._highs.getModelStatus(), self._highs.getInfo()
        if status == highspy.HighsModelStatus.kUnknown:
            return bool(
                0 <= info.max_primal_infeasibility < 1e-7 and info.max_dual_infeasibility < 3 * _STILLNESS
            )
        return bool(status == highspy.HighsModelStatus.kOptimal)

    def _overstressed(self, costs: Array, forces: Array) -> tuple[Index, Array]:
        """The most overstressed lines that HiGHS lacks, one at most between two nodes, and their signs."""
        slips, count = self._programme.slips, len(self._programme.slips.bend)
        shear = self._programme.compatibility @ forces
        stress = np.abs(shear) / (costs.clip(min=0) + 1e-6)
        stress[self._unknown[self._sign * shear[self._unknown] > 0]] = 0.0
        lines = np.flatnonzero(stress[:count] > 1 + _OVERSTRESS)
        lines = lines[np.argsort(-stress[lines], kind="stable")]
        _, first = np.unique(slips.start[lines] * len(slips.nodes) + slips.end[lines], return_index=True)
        lines = lines[np.sort(first)[: max(_ADDED, len(forces) // 2)]]
        return lines, np.sign(shear[lines])

    def _add(self, unknowns: Index, signs: Array, costs: Array) -> None:
        part, count = self._programme.compatibility[unknowns], len(unknowns)
        values = part.data * np.repeat(signs, np.diff(part.indptr))
        starts, rows = part.indptr[:-1].astype(np.int32), part.indices.astype(np.int32)
        bounds = np.zeros(count), np.full(count, np.inf)
        self._highs.addCols(count, costs[unknowns], *bounds, len(values), starts, rows, values)
        self._unknown, self._sign = np.r_[self._unknown, unknowns], np.r_[self._sign, signs]

    def _forget(self, costs: Array, reduced_costs: Array) -> None:
        """Drop the added lines that are furthest from slipping."""
        slack = (reduced_costs / (costs[self._unknown].clip(min=0) + 1e-6))[self._permanent :]
        surplus = np.argsort(slack, kind="stable")[_KEPT * self._programme.compatibility.shape[1] :]
        dropped = np.sort(surplus) + self._permanent
        self._highs.deleteCols(len(dropped), dropped.astype(np.int32))
        self._unknown, self._sign = np.delete(self._unknown, dropped), np.delete(self._sign, dropped)
