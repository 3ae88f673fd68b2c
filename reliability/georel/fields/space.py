"""The standard normal space of a problem: who owns each coordinate, and how blocks of it are drawn."""

import hashlib
import zlib
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from georel.contract import Array
from georel.fields.source import CONTRAST, FORMS, POINTS, Source, slices
from georel.inputs.nataf import Group

Key = tuple[int | str, ...]
"""Names one stream of random numbers: the seed, then what it is for, then the block number."""


def generator(key: Key) -> np.random.Generator:
    seed, *rest = (zlib.crc32(part.encode()) if isinstance(part, str) else int(part) for part in key)
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=rest)))


class _Hashed(ISeedSequence):
    """A key's hash as a generator's state. The samples of every seed rest on it."""

    def __init__(self, key: Key) -> None:
        self._text = ascii([str(part) if isinstance(part, str) else int(part) for part in key]).encode()

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        word = np.dtype(dtype).newbyteorder("<")
        digest = hashlib.shake_128(self._text).digest(n_words * word.itemsize)
        return np.frombuffer(digest, word).astype(dtype)


def _blend(parts: list[tuple[Array, float]]) -> Array:
    (first, weight), *others = parts
    return sum((w * values for values, w in others), weight * first) if others else first


def swapped(
    normals: Mapping[str, Array], others: Mapping[str, Array], names: Iterable[str]
) -> dict[str, Array]:
    """The inputs' normals, with those of `names` taken from `others`, in every form that they have."""
    keys = (name + form for name in names for form in FORMS if name + form in others)
    return {**normals, **{key: others[key] for key in keys}}


def copy_of(normals: Mapping[str, Array], names: Iterable[str], label: str) -> dict[str, Array]:
    """The normals of the copies that `Space.with_copies` made, under the inputs' own names."""
    keys = ((name + form, f"{name}/{label}{form}") for name in names for form in FORMS)
    return {own: normals[copy] for own, copy in keys if copy in normals}


def _slices(sizes: Mapping[str, int]) -> dict[str, slice]:
    return dict(zip(sizes, slices([*sizes.values()]), strict=True))


@dataclass(frozen=True, eq=False)
class Space:
    """Independent standard normals, as arrays of (coordinate, sample)."""

    sources: Mapping[str, Source]
    groups: tuple[Group, ...]
    nested: bool = False
    """Whether a longer draw starts with the samples of a shorter one, so that saved calls serve again."""

    @cached_property
    def owners(self) -> dict[str, slice]:
        return _slices({name: source.size for name, source in self.sources.items()})

    @cached_property
    def dimension(self) -> int:
        return sum(source.size for source in self.sources.values())

    @cached_property
    def nodes(self) -> int:
        """How many values one sample of all the inputs holds."""
        return sum(own.nodes for source in self.sources.values() for own in source.structures)

    @cached_property
    def kriging_size(self) -> int:
        """How many values the largest field's kriging matrices hold."""
        given = (own.conditioning.neighbourhoods for own in self.sources.values() if own.conditioning)
        return max((sum(len(own.rows) ** 2 for own in each) for each in given), default=0)

    @cached_property
    def section(self) -> Callable[[int], "SectionSpace"]:
        """The space of a section, by its number. Only a few are kept, since their bases can be large."""
        return lru_cache(maxsize=4)(partial(SectionSpace, self))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "section"}

    def with_copies(self, names: Collection[str], labels: Collection[str]) -> "Space":
        """This space, followed by an independent draw of these inputs for each label, named "input/label"."""
        if not (names and labels):
            return self
        sources = {f"{name}/{label}": self.sources[name] for label in labels for name in names}
        groups = [
            replace(group, names=tuple(f"{name}/{label}" for name in group.names))
            for label in labels
            for group in self.groups
            if group.names[0] in names
        ]
        return Space({**self.sources, **sources}, (*self.groups, *groups), self.nested)

    @cached_property
    def mixing(self) -> dict[str, list[tuple[str, float]]]:
        """For each input, the sources that its normal is made of, with their weights."""
        mixing = {name: [(name, 1.0)] for name in self.sources}
        for group in self.groups:
            for name, row in zip(group.names, group.factor, strict=True):
                mixing[name] = [(other, float(w)) for other, w in zip(group.names, row, strict=True) if w]
        return mixing

    @cached_property
    def independent_sets(self) -> dict[str, tuple[str, ...]]:
        """The inputs by label, with those that are correlated joined as "a + b"."""
        linked = {name: group.names for group in self.groups for name in group.names}
        sets = [tuple(n for n in self.sources if n in linked.get(name, (name,))) for name in self.sources]
        return {" + ".join(names): names for names in sets}

    def rows(self, names: tuple[str, ...]) -> list[int]:
        return [row for name in names for row in range(self.owners[name].start, self.owners[name].stop)]

    def draw(self, key: Key, count: int) -> Array:
        """A block of samples. Each input has its own stream, so changing one leaves the others alone."""
        u = np.empty((self.dimension, count))
        for name, rows in self.owners.items():
            seed: Any = _Hashed((*key, name))
            rng = np.random.Generator(np.random.SFC64(seed))
            if self.nested:
                u[rows] = rng.standard_normal(u[rows].T.shape).T
            else:
                rng.standard_normal(out=u[rows])
        return u

    def normals(self, u: Array) -> dict[str, Array]:
        """Each input's correlated normals, as (x, z, y, sample).

        A field may have more `FORMS`. Any rows of `u` beyond this space's own are left alone.
        """
        return self.correlated(
            {name: own.normals(u[self.owners[name]]) for name, own in self.sources.items()}
        )

    def correlated(self, own: Mapping[str, Mapping[str, Array]]) -> dict[str, Array]:
        """The inputs' normals from their sources' `own`, which are by form."""
        mixed = {}
        for name, parts in self.mixing.items():
            mixed[name] = _blend([(own[other][""], weight) for other, weight in parts])
            if any(POINTS in own[other] for other, _ in parts):
                mixed[name + POINTS] = _blend([(own[n].get(POINTS, own[n][""]), w) for n, w in parts])
            for form in (CONTRAST, CONTRAST + POINTS) if CONTRAST in own[name] else ():
                if form in own[name]:
                    mixed[name + form] = dict(parts)[name] * own[name][form] if parts[1:] else own[name][form]
        return mixed

    def expected(self, u: Array, other: "Space") -> Array:
        """The mean of the same inputs' coordinates on another grid, given these."""
        return np.concatenate(
            [source.expected(u[self.owners[n]], other.sources[n]) for n, source in self.sources.items()]
        )


class SectionSpace:
    """The smaller standard normal space that one section depends on."""

    def __init__(self, space: Space, section: int) -> None:
        self._space = space
        self._bases = {name: source.section_basis(section) for name, source in space.sources.items()}
        self.owners = _slices({name: basis.size for name, basis in self._bases.items()})
        self.dimension = sum(basis.size for basis in self._bases.values())

    def lift(self, v: Array) -> Array:
        """The likeliest points of the whole space at which this section has the coordinates `v`."""
        return np.concatenate([own.lift(v[self.owners[name]]) for name, own in self._bases.items()])

    def project(self, u: Array) -> Array:
        return np.concatenate([own.project(u[self._space.owners[n]]) for n, own in self._bases.items()])

    def normals(self, v: Array) -> dict[str, Array]:
        """As those of the whole space, at this section alone."""
        own = {name: basis.normals(v[self.owners[name]]) for name, basis in self._bases.items()}
        return self._space.correlated(own)
