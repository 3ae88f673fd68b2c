"""Small site files of every format, all with the same readings, and synthetic soundings."""

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

DEPTHS = [1.25, 2.25, 3.25, 4.25, 5.25, 6.25]
VALUES = [11.25, 14.75, 13.25, 18.75, 17.25, 21.75]
PAIRS = list(zip(DEPTHS, VALUES, strict=True))


def rows(pattern, pairs=PAIRS):
    return "".join(pattern.format(z=z, v=v) + "\n" for z, v in pairs)


def ags(*groups):
    lines = [line for group in groups for line in [*group.strip().split("\n"), ""]]
    return "\r\n".join(",".join(f'"{cell}"' for cell in line.split("|")) if line else "" for line in lines)


def bro(pairs=PAIRS, system=28992, predrilled=0.0):
    """Of a record's 25 places, the first is the length, the fourth qc, and the third from the end u2."""
    records = "".join(f"{z},{z},-999999,{v},{'-999999,' * 18}0.2,-999999,-999999;" for z, v in pairs)
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<dispatchDataResponse xmlns="urn:cpt" xmlns:c="urn:common"><dispatchDocument><CPT_O>
<c:broId>B1</c:broId>
<deliveredLocation><c:location srsName="urn:ogc:def:crs:EPSG::{system}">
<c:pos>5000.0 7000.0</c:pos></c:location></deliveredLocation>
<conePenetrometerSurvey>
<c:trajectory><c:predrilledDepth uom="m">{predrilled}</c:predrilledDepth></c:trajectory>
<c:conePenetrometer><c:coneSurfaceQuotient uom="1">0.75</c:coneSurfaceQuotient></c:conePenetrometer>
<c:conePenetrationTest><c:cptResult><c:values>{records}</c:values></c:cptResult></c:conePenetrationTest>
<c:dissipationTest><c:disResult><c:values>1.0,0.5,-999999,0.2,-999999;</c:values></c:disResult>
</c:dissipationTest></conePenetrometerSurvey></CPT_O></dispatchDocument></dispatchDataResponse>
"""


LOCA = "GROUP|LOCA\nHEADING|LOCA_ID|LOCA_NATE|LOCA_NATN\nUNIT||m|m\nTYPE|ID|2DP|2DP\nDATA|B1|5000.0|7000.0"
IVAN_HEAD = "GROUP|IVAN\nHEADING|LOCA_ID|IVAN_DPTH|IVAN_IVAN\nUNIT||m|kPa\nTYPE|ID|2DP|X\n"
IVAN = IVAN_HEAD + rows("DATA|B1|{z}|{v}")
SCPT = (
    "GROUP|SCPG\nHEADING|LOCA_ID|SCPG_TESN|SCPG_CAR\nUNIT|||\nDATA|B1|1|0.75\n\n"
    "GROUP|SCPT\nHEADING|LOCA_ID|SCPG_TESN|SCPT_DPTH|SCPT_RES|SCPT_PWP2\nUNIT|||m|MN/m2|kN/m2\n"
) + rows("DATA|B1|1|{z}|{v}|200")
HOLE = "**HOLE\n*HOLE_ID|*HOLE_NATE|*HOLE_NATN\n<UNITS>|m|m\nB1|5000.0|7000.0"
IVAN3 = "**IVAN\n*HOLE_ID|*IVAN_DPTH|*IVAN_IVAN\n<UNITS>|m|kN/m2\n" + rows("B1|{z}|{v}")
STCN = "**STCN\n*HOLE_ID|*STCN_DPTH|*STCN_RES|*STCN_PWP2|*?STCN_CAR\n<UNITS>|m|MN/m2|kN/m2|\n"
STCN += rows("B1|{z}|{v}|200|0.75")
GEF_HEAD = (
    "#GEFID= 1, 1, 0\n#TESTID= B1\n#COLUMN= 3\n#COLUMNINFO= 1, m, lengte, 1\n#COLUMNINFO= 2, MPa, u2, 6\n"
    "#COLUMNINFO= 3, MPa, conus, 2\n#COLUMNVOID= 3, 999.0\n#LASTSCAN= 6\n#XYID= 31000, 5000.0, 7000.0\n"
    "#MEASUREMENTVAR= 3, 0.75, -, netto\n"
)
INFRA = "FO 2.5 Logger 1\nKJ ETRS-GK25 N2000\nTY 12 Quay\n"


def infra(method, body, name="B1", place="7000.0 5000.0 2.5"):
    """One investigation. Its place is north, east and level."""
    return f"TT {method} 1 {name} - -\nXY {place} 01062020 9\nAL 0.5 - -\n{body}-1 MS\n"


FILES = {
    "vane.csv": "hole,depth (m),su (kPa)\n" + rows("B1,{z},{v}"),
    "cone.tsv": "Depth_m\tqc_MPa\tu2_kPa\n" + rows("{z}\t{v}\t200"),
    "vane.ags": ags(LOCA, IVAN),
    "cone.ags": ags(SCPT, LOCA),
    "marked.gef": GEF_HEAD + "#COLUMNSEPARATOR= ;\n#RECORDSEPARATOR= !\n#EOH=\n" + rows("{z};0.2;{v};!"),
    "spaced.gef": GEF_HEAD.replace("=", " =") + "#EOH =\n" + rows("  -{z}  2.0e-001  {v}"),
    "vane.std": "$\nHM=13,HK=B1\n#\n" + rows("D={z},SV=8.0,AS={v}"),
    "cone.cpt": "$\nHM=107A,HK=B1\n£\nIE=0.75\n#\n"
    + rows("D={z},Q={v},U=200,%123 ,T=hard, grey")
    + "#$\n11:Tilt\n",
    "vane3.ags": ags(HOLE, IVAN3),
    "cone3.ags": ags(HOLE, STCN),
    "cone.xml": bro(),
    "vane.tek": INFRA + infra("SI", "HM soft 2 m\n" + rows("  {z}  {v}  2.5  -  -")),
    "cone.tek": INFRA + infra("CU/CPTU", rows("{z} 30.5 - {v} 200 Sa")),
}


def scatter(rng, depth, theta=0.4, std=0.12):
    """Factors with a median of 1, correlated down evenly spaced depths."""
    phi = np.exp(-2 * (depth[1] - depth[0]) / theta)
    shocks = rng.standard_normal(len(depth)) * np.r_[1, np.full(len(depth) - 1, np.sqrt(1 - phi**2))]
    return np.exp(std * lfilter([1], [1, -phi], shocks))


def sounding(sand=(), seed=0):
    """A cone in clay with su = 10 + 1.5 z for Nkt = 15 and a unit weight of 17, and sand in these ranges."""
    z = np.arange(1, 321) / 20
    inside = np.any([(z > top) & (z <= bottom) for top, bottom in [(0, 0), *sand]], axis=0)
    net = np.where(inside, 8000, 15 * (10 + 1.5 * z)) * scatter(np.random.default_rng(seed), z)
    friction, excess = net * np.where(inside, 0.005, 0.03), np.where(inside, 0, 0.6 * net)
    return pd.DataFrame(
        {"depth (m)": z, "qt (kPa)": net + 17 * z, "fs (kPa)": friction, "u2 (kPa)": 10 * z + excess}
    )


def rough_sounding(seed, *, seam=None, crust=False, rod=1.0, step=0.02, name="A"):
    """A cone in clay with su = 12 + 1.5 z for Nkt = 15 and a unit weight of 17, with all that real ones have.

    The clay varies on two scales, and the cone averages over 0.08 m. There are stones, and dips at rod
    changes. `seam` is the top and the bottom of a layer of half the strength. The column `true` is su.
    """
    rng, z = np.random.default_rng(seed), np.arange(step, 18, step)
    su = (12 + 1.5 * z) * scatter(rng, z, 3.0, 0.08) * scatter(rng, z, 0.15, 0.06)
    su += crust * 50 * np.exp(-z / 0.9)
    su *= np.where((z > seam[0]) & (z <= seam[1]), 0.5, 1) if seam else 1
    net = 15 * uniform_filter1d(su, max(round(0.08 / step), 1)) * np.exp(0.01 * rng.standard_normal(len(z)))
    for depth in rng.uniform(3, 17, 4):
        net *= 1 + rng.uniform(1, 3) * np.exp(-(((z - depth) / 0.04) ** 2))
    qt = net + 17 * z
    for depth in np.arange(0.76, 17.9, rod):
        row = round(depth / step) + rng.integers(-1, 2)
        qt[row : row + 2] *= 1 - rng.uniform(0.15, 0.5) * np.array([1, 0.4])
    table = {"hole": name, "depth (m)": z, "qt (kPa)": qt, "fs (kPa)": 0.45 * su, "u2 (kPa)": 10 * z + 9 * su}
    return pd.DataFrame(table | {"true": su})
