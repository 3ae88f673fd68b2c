"""A table of coordinates places the holes, by their names or by those of their files."""

import json

import pytest

import georel as gr
from georel.study.load import load_study
from site_samples import FILES

TABLE = (
    "ID,UTM32-E,UTM32-N,NN2000-Z,DESCRIPTION\nQ57,500030.5,7000040.25,12.5,b\nQ55,500000.5,7000000.25,12,a\n"
)
PLACES = {"55": (500000.5, 7000000.25), "57": (500030.5, 7000040.25)}


@pytest.fixture
def site(tmp_path):
    for hole in PLACES:
        text = FILES["vane.std"].replace("B1", hole).replace(".25\n", f".{hole}\n")
        (tmp_path / f"Q{hole}.std").write_text(text)

    def places(table=TABLE, **options):
        (tmp_path / "c.csv").write_text(table, encoding="utf-8")
        read = gr.fit_field(sorted(tmp_path.glob("*.std")), coordinates=tmp_path / "c.csv", **options).read
        return {hole: (read.x[rows[0]], read.y[rows[0]]) for hole, rows in read.by_hole().items()}

    return places


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE.replace("Q5", "5"),
        "Survey\n\nNorthing [m];Easting [m];Hole\n7000000,25;500000,5;q-55\n7000040,25;500030,5;Q57.std\n",
        "hole,x_cm,y_cm\nQ55,50000050,700000025\nQ57,50003050,700004025\nQ99,,\n",
    ],
)
def test_holes_are_found_by_either_name(site, table):
    assert site(table) == {hole: pytest.approx(place, abs=1e-6) for hole, place in PLACES.items()}


def test_files_whose_headers_all_give_one_name(site, tmp_path):
    for path in tmp_path.glob("*.std"):
        path.write_text(path.read_text().replace(f"HK={path.stem[1:]}", "HK=1"))
    assert list(site().values()) == list(PLACES.values())


def test_holes_and_positions_take_a_files_name_too(site):
    short = TABLE.replace("Q57", "Q58")
    assert site(short, holes="Q55") == {"55": PLACES["55"]}
    assert site(short, positions={"Q57": [500001, 7000002]})["57"] == (500001, 7000002)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.replace("Q57", "Q58"), "no position for hole 57"),
        (TABLE.replace("Q57", "Q5-7"), "no position for hole 57"),
        (TABLE.replace("500030.5,7000040.25", "0,0"), "no position for hole 57"),
        (TABLE + "55,500100,7000000,12,c\n", r"lines 3 \(Q55\) and 4 \(55\) put hole 55 in different places"),
        ("hole,latitude,longitude\nQ55,63.3,10.4\n", "not in degrees"),
        (TABLE.replace("500030.5", "about 5"), "line 2, column 'UTM32-E'"),
    ],
)
def test_refusals(site, table, message):
    with pytest.raises(gr.InputError, match=message):
        site(table)


def test_the_command_and_the_study(site, command, tmp_path):
    site()
    shown = command("fit", "Q55.std", "Q57.std", "--coordinates", "c.csv", "--json")
    assert "The ground level is 12 to 12.5 m" in " ".join(json.loads(shown.out)["notes"])
    (tmp_path / "s.toml").write_text(
        'model.limit_states.g = "at(su, 3) - 5"\ndomain = { depth = 6.0, length = 50.0, width = 70.0 }\n'
        '[inputs.su]\ndata = ["Q55.std", "Q57.std"]\ncoordinates = "c.csv"\ncondition = true\n'
        "origin = [500000.5, 7000000.25]\nscale_of_fluctuation = { x = 30.0, y = 30.0, z = 1.0 }\n"
    )
    study = load_study(tmp_path / "s.toml")
    read = study.cases[0].problem.inputs["su"].measurements
    assert (read.x[0], read.y[0], read.x[-1], read.y[-1]) == (0, 0, 30, 40)
    assert "c.csv" in {path.name for path in study.data_hashes}
