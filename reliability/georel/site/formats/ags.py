"""AGS3 and AGS4: which of a file's groups holds strengths, and what the other groups say about them."""

import re
from collections.abc import Iterable, Mapping

from georel.errors import suggest
from georel.files import cells
from georel.site.formats.ags_groups import AGS3_GROUP, Group, read_groups
from georel.site.formats.source import DAMAGED, Kind, Source
from georel.site.options import Layout

SUFFIXES = (".ags",)
# In order of preference: heading, what it is, and the unit that the AGS dictionaries give it.
_SERIES: dict[str, tuple[str, Kind, str]] = {
    "IVAN_IVAN": ("field vane", "su", "kPa"),
    "LVAN_VNPK": ("laboratory vane", "su", "kPa"),
    "CLSS_VNPK": ("laboratory vane", "su", "kPa"),
    "TRIT_CU": ("triaxial, total stress", "su", "kPa"),
    "TRIX_CU": ("triaxial, total stress", "su", "kPa"),
    "TRIX_STCU": ("triaxial, total stress", "su", "kPa"),
    "TRIG_CU": ("triaxial, total stress", "su", "kPa"),
    "SCPT_RES": ("cone resistance", "qc", "MPa"),
    "SCPT_QT": ("corrected cone resistance", "qt", "MPa"),
    "CPTT_QC": ("cone resistance", "qc", "MPa"),
    "CPTT_QT": ("corrected cone resistance", "qt", "MPa"),
    "STCN_RES": ("cone resistance", "qc", "MPa"),
    "STCN_QT": ("corrected cone resistance", "qt", "MPa"),
    "TRET_CU": ("triaxial, effective stress", "su", "kPa"),
    "LFCN_FCPK": ("fall cone", "su", "kPa"),
    "CLSS_HVP": ("hand vane", "su", "kPa"),
    "TRIX_HALF": ("triaxial, total stress", "su", "kPa"),
    "TRIT_HALF": ("triaxial, total stress", "su", "kPa"),
    "LUCT_UCS": ("unconfined compression", "su", "kPa"),
}
# A cone's readings, with the group that describes its pushes and the headings of u2, u1, fs and Rf.
_CONES = {
    "SCPT": ("SCPG", "PWP2", "PWP1", "FRES", "FRR"),
    "CPTT": ("CPTG", "U2", "U1", "FS", "RF"),
    "STCN": ("STCN", "PWP2", "PWP1", "FRES", "FRR"),
}
_AGS3_UNITS = {"STCN_FRES": "kPa", "STCN_PWP2": "kPa"}
_PENETROMETERS = ("IPEN_IPEN", "IVAN_IPEN", "LPEN_PPEN", "CLSS_PPEN")
_SPECIMEN = ("LOCA_ID", "HOLE_ID", "SAMP_TOP", "SAMP_REF", "SAMP_TYPE", "SAMP_ID", "SPEC_REF", "SPEC_DPTH")
_DISTURBED = re.compile("REM|RECO|COMP|DIST", re.IGNORECASE)
_CONTENTS = {
    "holes": "HOLE LOCA",
    "descriptions of strata": "GEOL",
    "samples": "SAMP",
    "standard penetration tests": "ISPT",
    "dynamic probe readings": "DPRB",
    "classification tests": "CLSS LLPL LNMC",
    "gradings": "GRAD GRAT",
    "consolidation tests": "CONG",
    "shear box tests": "SHBG",
    "triaxial tests": "TRIG TREG",
    "rock tests": "ROCK RUCS RPLT",
    "core runs": "CORE",
    "chemical tests": "CNMT GCHM ERES",
    "water strikes": "WSTK WSTG",
}
_ABOUT_THE_FILE = ("PROJ", "TRAN", "DICT", "ABBR", "UNIT", "TYPE", "CODE", "FILE")


def recognises(text: str) -> bool:
    """Whether the text begins as an AGS file, of version 4 or 3, does."""
    version_4 = re.search(r'^\s*"?GROUP"?\s*[,;\t].*\n\s*"?HEADING"?\s*[,;\t]', text[:5000], re.M)
    group = AGS3_GROUP.search(text[:5000])
    return bool(version_4 or (group and re.match(r'\s*"?\*\??\w', text[group.end() : group.end() + 100])))


def read(text: str, source: Source) -> None:
    """The preferred series of strengths, or the heading or group that `layout.value` names."""
    version, groups = read_groups(text)
    if not groups:
        raise source.error("no AGS group was found.")
    _halve_deviator_stress(groups)
    counts = {name: groups[name[:4]].count(name) for name in _SERIES if name[:4] in groups}
    offered = {name: count for name, count in counts.items() if count}
    name, value = _choose(groups, offered, source)
    group, layout, notes = groups[name], source.layout, source.notes
    source.format, source.units, source.rows = f"AGS{version}", group.units, group.rows
    source.series, source.kind, usual_unit = _SERIES.get(value, (value, "other", ""))
    if others := [f"{other} ({count} rows)" for other, count in offered.items() if other != value]:
        notes.append(f"Also in the file, for the option value: {', '.join(others)}.")
    if value.endswith("_HALF"):
        notes.append(f"{value} is half the deviator stress at failure, {name}_DEVF, of the undrained tests.")

    depth = _depth(group, name, source)
    for heading, unit in {value: usual_unit, **(_AGS3_UNITS if name == "STCN" else {})}.items():
        if heading in group.units and not group.units[heading] and unit:
            group.units[heading] = unit
            notes.append(f"{heading} states no unit, so AGS{version}'s usual {unit} is taken.")
    place = "HOLE" if "HOLE_ID" in group.units else "LOCA"
    columns = {"depth": depth, "value": value, "hole": (layout.hole or f"{place}_ID").upper()}
    if name in _CONES:
        push, *channels = _CONES[name]
        u2, u1, fs, rf = (f"{name}_{channel}" for channel in channels)
        pushes = {"area_ratio": f"{push}_CAR", "top": f"{push}_PED", "water_table": f"{push}_WAT"}
        columns |= {"qt": f"{name}_QT", "u2": u2, "fs": fs, "friction_ratio": rf, **pushes}
        if push != name and push in groups:
            _join(group, groups[push], (f"{place}_ID", f"{push}_TESN"), pushes.values())
        if group.count(u1) and not group.count(u2):
            notes.append(f"{u1} is the pore pressure on the cone's face, not u2, and is not used.")
    elif name in ("TRIT", "TRET", "TRIX", "TRIG"):
        notes += _specimens(groups, name, value)
    elif value == "LUCT_UCS" and layout.test == "other":
        source.series, source.kind = value, "other"
    elif value == "LUCT_UCS":
        source.rows = [
            (line, row) for line, row in group.rows if not _DISTURBED.match(row.get("LUCT_TYPE", ""))
        ]
        source.unconfined = True
        source.left_out["a remoulded or compacted specimen"] = len(group.rows) - len(source.rows)
    if places := groups.get(place):
        columns |= _places(group, places, place, layout, notes)
    source.columns = {role: h for role, h in columns.items() if h in group.units or vars(layout).get(role)}
    used = {*source.columns.values(), value.replace("_HALF", "_DEVF"), depth.replace("SPEC_DPTH", "SAMP_TOP")}
    if twice := sorted(group.repeated & used):
        raise source.error(
            f"the heading {twice[0]} stands over two columns that differ, so either could be meant. Rename "
            "or remove one."
        )
    source.left_out[DAMAGED] = len(group.damaged)
    source.warnings += [f"Line {line} does not match the headings of {name}." for line in group.damaged[:1]]


def _specimen(row: Mapping[str, str]) -> tuple[str | None, ...]:
    return tuple(map(row.get, _SPECIMEN))


def _halve_deviator_stress(groups: Mapping[str, Group]) -> None:
    """Where triaxial tests state no su, add a heading for it. AGS3 keeps drained ones there too."""
    general = groups.get("TRIG", Group())
    kinds = {_specimen(row): row.get("TRIG_TYPE", "").upper() for _, row in general.rows}
    for name in ("TRIX", "TRIT"):
        group = groups.get(name, Group())
        if f"{name}_DEVF" not in group.units or group.count(f"{name}_CU"):
            continue
        group.units[f"{name}_HALF"] = group.units[f"{name}_DEVF"]
        for _, row in group.rows:
            kind = kinds.get(_specimen(row), "")
            stress = cells.number(row.get(f"{name}_DEVF", ""))
            if stress is not None and (name == "TRIT" or re.match("Q?U|Q$|QM", kind)):
                row[f"{name}_HALF"] = f"{stress / 2:.10g}"


def _choose(groups: dict[str, Group], offered: dict[str, int], source: Source) -> tuple[str, str]:
    """The group and the heading to read."""
    if (wanted := source.layout.value) is None:
        if not offered:
            raise source.error(_holdings(groups))
        if source.layout.test == "qu" and "LUCT_UCS" in offered:
            return "LUCT", "LUCT_UCS"
        heading = min(offered, key=lambda name: source.prefer_cone and name[:4] not in _CONES)
        return heading[:4], heading
    wanted = wanted.strip().lstrip("*?").upper()
    for heading in offered:
        if wanted in (heading, heading[:4]):
            return heading[:4], heading
    for name, group in groups.items():
        if wanted in group.units:
            return name, wanted
    known = [*offered, *(heading for group in groups.values() for heading in group.units)]
    raise source.error(f"there are no readings of '{wanted}'. {suggest(wanted, known)}")


def _holdings(groups: Mapping[str, Group]) -> str:
    """What a file with no strengths has instead."""
    words = {name: f"{what} in " for what, names in _CONTENTS.items() for name in names.split()}
    filled = [name for name, group in groups.items() if group.rows and name not in _ABOUT_THE_FILE]
    filled.sort(key=lambda name: name not in words)
    held = [f"{words.get(name, '')}{name[:20]} ({len(groups[name].rows):,})" for name in filled[:40]]
    text = (
        f"no vane, compression or cone test in it gives a strength. It holds {', '.join(held) or 'no data'}."
    )
    for heading in (*_SERIES, *_PENETROMETERS):
        group = groups.get(heading[:4], Group())
        entries = [row[heading] for _, row in group.rows if row.get(heading)]
        if group.count(heading):
            text += f" The option value = {heading} takes its {group.count(heading)} penetrometer readings."
        elif entries:
            text += f" {heading} has only entries such as '{entries[0][:30]}'."
    damaged = [group.damaged[0] for name, group in groups.items() if group.damaged]
    return text + (f" Line {min(damaged)} is damaged, and was not read." if damaged else "")


def _depth(group: Group, name: str, source: Source) -> str:
    """The heading of the depths. A specimen with no depth of its own takes its sample's."""
    usual = [f"{name}_DPTH", "SPEC_DPTH", "SAMP_TOP", f"{name}_TOP", f"{name}_PLEN"]
    choices = [source.layout.depth.upper()] if source.layout.depth else usual
    depths = [heading for heading in choices if heading in group.units]
    if not depths:
        raise source.error(f"group {name} has no {choices[0]}. {suggest(choices[0], group.units)}")
    if depths[:2] != ["SPEC_DPTH", "SAMP_TOP"]:
        return depths[0]
    if not group.count("SPEC_DPTH"):
        return "SAMP_TOP"
    if len({group.units[heading] or "m" for heading in depths[:2]}) == 1:
        # Laboratories also write 0 there, or the distance from the top of the sample.
        lacking = 0
        for _, row in group.rows:
            if not row["SPEC_DPTH"] or _number(row["SPEC_DPTH"]) < _number(row["SAMP_TOP"]) - 0.25:
                row["SPEC_DPTH"] = row["SAMP_TOP"]
                lacking += 1
        if lacking:
            rows = f"{lacking} rows with no SPEC_DPTH, or one above it"
            source.notes.append(f"SAMP_TOP is the depth of {rows}.")
    return "SPEC_DPTH"


def _number(text: str) -> float:
    found = cells.number(text)
    return float("nan") if found is None else found


def _specimens(groups: Mapping[str, Group], name: str, value: str) -> list[str]:
    """Notes on triaxial tests that are not one test of one undisturbed specimen."""
    tested = [_specimen(row) for _, row in groups[name].rows if cells.is_number(row.get(value, ""))]
    parent = "TREG" if name == "TRET" else "TRIG"
    remoulded = {
        _specimen(row)
        for _, row in groups.get(parent, Group()).rows
        if _DISTURBED.match(row.get(f"{parent}_COND", ""))
    }
    notes = []
    if repeats := len(tested) - len(set(tested)):
        notes.append(f"{repeats} rows are further stages of a specimen, and count as repeated readings.")
    if count := sum(specimen in remoulded for specimen in tested):
        notes.append(f"{count} rows are of remoulded or disturbed specimens ({parent}_COND), and are kept.")
    return notes


def _places(group: Group, places: Group, place: str, layout: Layout, notes: list[str]) -> dict[str, str]:
    """Copy each hole's position, level and water depth into its rows, and give their roles."""
    national = places.count(f"{place}_NATE") >= max(places.count(f"{place}_LOCX"), 1)
    east, north = (f"{place}_{axis}" for axis in (("NATE", "NATN") if national else ("LOCX", "LOCY")))
    level = f"{place}_GL" if places.count(f"{place}_GL") else f"{place}_LOCZ"
    columns = {"x": (layout.x or east).upper(), "y": (layout.y or north).upper()}
    columns |= {"water_depth": f"{place}_WDEP", "grid": "grid", "datum": "datum"}
    columns |= {"level": level} if places.count(level) else {}
    places.units.update(grid=None, datum=None)
    holes = {row.get(f"{place}_ID") for _, row in group.rows}
    leaning = []
    for _, row in places.rows:
        if national and _number(row.get(east, "")) == _number(row.get(north, "")) == 0:  # stands for unknown
            row[east] = row[north] = ""
        stated = row.get(f"{place}_GREF", "") if national else f"local {row.get(f'{place}_LREF', '')}"
        row.update(grid="" if layout.x else stated.strip().upper(), datum=f"({level})")
        if row.get(f"{place}_ID") in holes and 10 < _number(row.get(f"{place}_INCL", "")) < 80:
            leaning.append(row[f"{place}_ID"][:40])
    if leaning:
        names = ", ".join(leaning[:10])
        notes.append(f"Depths are along the hole in {names}, which {place}_INCL shows to lean.")
    _join(group, places, (f"{place}_ID",), columns.values())
    return columns


def _join(group: Group, parent: Group, keys: tuple[str, ...], headings: Iterable[str]) -> None:
    """Copy `headings` from each row's parent into it, with their units."""
    present = {heading: parent.units[heading] for heading in headings if heading in parent.units}
    group.units.update(present)
    group.repeated.update(parent.repeated & {*present, *keys})
    by_key = {tuple(map(row.get, keys)): row for _, row in parent.rows}
    for _, row in group.rows:
        if found := by_key.get(tuple(map(row.get, keys))):
            row.update({heading: found.get(heading, "") for heading in present})
