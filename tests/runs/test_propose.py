"""Proposing runs: the round trip, the user's file, and each run's folder."""

import io
import json
import os
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.chart import LineChart, Reference
from openpyxl.worksheet.table import Table
from scipy.stats import norm

import georel as gr
from footing_runs import BEARING, INPUTS, capacity, fill, grid, pf, problem, study
from georel.files import appending
from georel.files.table import read_table
from georel.inputs.expressions import parse
from georel.inputs.families import FAMILIES
from support import ROOT, agrees, one, write

PUBLIC = {
    own["name"]: own for own in json.loads((ROOT / "benchmarks/data/reliability_problems.json").read_text())
}


def test_the_round_trip(command, tmp_path, no_report):
    path = study(tmp_path)
    assert "no finished runs yet" in command("check", path).out
    first = command("propose", path, "--count", 9)
    assert first.status == 0 and "Not settled" in first.out and "Added 9 rows" in first.out
    rows = pd.read_csv("runs.csv")
    assert list(rows) == ["run", "su", "width", "capacity"] and rows.capacity.isna().all()
    assert rows.su[0] == 20 and rows.su.min() < 10 and rows.su.max() > 38 and set(rows.width) == {4}
    assert "no finished run yet" in command("run", path).err
    fill("runs.csv")
    assert "Not settled" in command("propose", path).out
    near = fill("runs.csv").su[9:]
    assert (np.abs(np.log(capacity(near, 4) / 230)) < 0.6).sum() >= 5  # where some load can fail it
    before = (tmp_path / "runs.csv").read_bytes()
    assert "Settled after 17 runs: you can stop" in command("propose", path, "--count", 0).out
    assert (tmp_path / "runs.csv").read_bytes() == before
    assert agrees(gr.run_study(path, "out")["failure_probability"].to_dataset(), pf())


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["RP22", "RP24", "RP28", "cantilever_2d", "nataf_column", "nataf_beam", "five"]
)
def test_forty_runs_in_five_batches(name, tmp_path):
    five = {"inputs": {n: {"distribution": "lognormal", "mean": 1.0, "std": 0.15} for n in "abcde"}}
    entry = PUBLIC.get(name) or five | {
        "expression": "a * tan(0.5 * b) + sqrt(c) - 0.6 * d**2 / (1 + 0.2 * e) - 0.2"
    }
    inputs = {
        n: FAMILIES[dict(own).pop("distribution")](**{k: v for k, v in own.items() if k != "distribution"})
        for n, own in entry["inputs"].items()
    }
    runs = gr.Runs(file := tmp_path / "runs.csv", inputs=list(inputs), outputs=["g"], limit_states={"g": "g"})
    ours, exact = (
        gr.Problem(own, inputs, correlations=entry.get("correlation", ()))
        for own in (runs, entry["expression"])
    )
    for _ in range(5):
        gr.propose(ours, 8)
        fill(file, lambda rows: parse(entry["expression"])({n: rows[n].to_numpy() for n in inputs}), "g")
    found, truth = (one(gr.failure_probability(own, target_cov=0.02)) for own in (ours, exact))
    assert found.runs == 40 and found.pf == pytest.approx(entry.get("pf", truth.pf.item()), rel=0.2)
    for order in ("first_order", "total_order"):
        assert np.abs(gr.sobol(ours, 2**14)[order] - gr.sobol(exact, 2**14)[order]).max() < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_step_between_two_runs_is_not_taken_for_a_slope(seed, tmp_path):
    inputs = {
        "su": gr.LogNormal(mean=40, cov=0.2),
        "h": gr.Gumbel(mean=2, cov=0.2),
        "load": gr.Gumbel(mean=90, cov=0.1),
    }
    runs = gr.Runs(
        file := tmp_path / "runs.csv", inputs=["su", "h"], outputs=["capacity"], limit_states=BEARING
    )
    while not gr.propose(built := gr.Problem(runs, inputs), 0).settled and len(
        gr.propose(built, seed=seed).run
    ):
        if len(fill(file, lambda rows: 5.14 * rows.su * np.where(rows.h > 3.6, 0.5, 1))) >= 56:
            break
    truth = gr.monte_carlo(gr.Problem("5.14 * su * (1 - 0.5 * (h > 3.6)) - load", inputs), 10**6).pf.item()
    assert 0.5 < gr.failure_probability(built).pf.item() / truth < 2


def test_runs_cover_a_sweep_and_keep_clear_of_those_still_to_do(tmp_path):
    path = study(tmp_path, rest="[sweep]\nwidth = [3.0, 4.5, 6.0]")
    first, second = gr.propose(path, 6), gr.propose(path, 6)
    assert "still to do" in second.warnings and second.run.values.tolist() == list(range(7, 13))
    rows = pd.read_csv(tmp_path / "runs.csv")
    assert set(first.width.values) == {3, 4.5, 6} and not rows.duplicated(["su", "width"]).any()


def test_the_run_that_would_help_comes_first():
    found = gr.propose(problem(grid([16, 19, 22, 26, 30, 35])), 2)
    assert not found.settled and "outside the runs" in found.message and 9 < found.su[0] < 11.5


@pytest.mark.parametrize(
    ("options", "encoding"),
    [
        ({"sep": ";", "decimal": ",", "lineterminator": "\r\n"}, "cp1252"),
        ({"sep": "\t"}, "utf-16"),
        ({"decimal": ","}, "utf-8-sig"),
    ],
)
def test_a_text_table_keeps_every_byte_and_its_own_manner(options, encoding, tmp_path):
    table = grid().assign(note="Müller's; 2nd mesh")[["note", "capacity", "width", "su"]]
    before = ("Études de côte\n\n" + table.to_csv(index=False, **options)).rstrip().encode(encoding)
    (file := tmp_path / "runs.csv").write_bytes(before)
    file.chmod(0o664)
    (link := tmp_path / "link.csv").symlink_to(file)
    new = gr.propose(problem(link), 3)
    assert file.read_bytes().startswith(before) and link.is_symlink() and file.stat().st_mode & 0o777 == 0o664
    options.pop("lineterminator", "")
    after = pd.read_csv(file, skiprows=2, encoding=encoding, **options)
    assert after.su[28:].tolist() == new.su.values.tolist() and after.capacity[28:].isna().all()


def test_a_workbook_keeps_its_charts_formulas_and_formats(tmp_path):
    sheet = (book := openpyxl.Workbook()).create_sheet("runs")
    sheet.append(["Footing study"])
    sheet.append(["Run", "su", "width", "capacity", "per metre"])
    for line, row in enumerate(grid().itertuples(), 3):
        sheet.append([row.Index + 1, *row[1:], f"=D{line}/C{line}"])
    sheet["E31"], sheet["B30"].number_format, sheet["B31"].number_format = "=D31/C31", "0.00", "d-mmm"
    (chart := LineChart()).add_data(Reference(sheet, 4, 3, 4, 30))
    sheet.add_chart(chart, "G2")
    book.save(file := tmp_path / "runs.xlsx")
    before = zipfile.ZipFile(io.BytesIO(file.read_bytes()))
    new = gr.propose(problem(file), 2)
    with zipfile.ZipFile(file) as after:
        changed = [name for name in before.namelist() if before.read(name) != after.read(name)]
    sheet = openpyxl.load_workbook(file)["runs"]
    assert changed == ["xl/worksheets/sheet2.xml"] and sheet["B31"].number_format == "0.00"
    assert [cell.value for cell in sheet[31]] == [29, new.su[0], 4, None, "=D31/C31"] and sheet[
        "A32"
    ].value == 30


def test_a_table_with_only_its_headings_is_added_to(tmp_path):
    heading = "My study\nsu (kPa);width;notes;capacity\n"
    gr.propose(problem(file := write(tmp_path / "runs.csv", heading)), 2)
    assert file.read_text().startswith(heading + "20;4;;\n")
    (book := openpyxl.Workbook()).active.append(["su", "width", "notes", "capacity"])
    book.create_sheet("Lab data").append(["vane", 18.5])
    book.save(file := tmp_path / "runs.xlsx")
    gr.propose(problem(file), 2)
    book = openpyxl.load_workbook(file)
    assert book["Lab data"]["B1"].value == 18.5 and [c.value for c in book.active[2]] == [20, 4, None, None]


@pytest.mark.parametrize(("below", "first"), [("formula", 32), ("merged", 33), ("table", 30)])
def test_new_rows_keep_clear_of_what_lies_below_a_sheet_s_table(below, first, tmp_path):
    grid().to_excel(file := tmp_path / "runs.xlsx", index=False)
    sheet = (book := openpyxl.load_workbook(file)).active
    sheet.add_table(Table(displayName="runs", ref="A1:C29"))
    if below == "formula":
        sheet["C31"] = "=AVERAGE(C2:C29)"
    elif below == "merged":
        sheet.merge_cells("A30:C32")
    book.save(file)
    new = gr.propose(problem(file), 2)
    sheet = openpyxl.load_workbook(file).active
    assert [sheet.cell(first + row, 1).value for row in (0, 1)] == new.su.values.tolist()
    assert sheet.tables["runs"].ref == ("A1:C31" if below == "table" else "A1:C29")


def test_runs_that_were_made_with_another_constant(tmp_path):
    deck, file = write(tmp_path / "deck.txt", "{{ su }} {{ depth }}"), tmp_path / "runs.csv"
    gr.propose(built := problem(file, INPUTS | {"depth": 1.5}, templates=[deck]), 8)
    fill(file)
    assert one(gr.evaluate(built)).status == "ok"
    found = one(gr.evaluate(built.with_value("depth", 2.0)))
    assert found.status == "suspect" and "with depth = 1.5, but the study now has 2" in found.message.item()


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(["runs.csv", "runs.tsv", "runs.xlsx"]),
    st.sampled_from([".", ","]),
    st.lists(st.floats(-1e6, 1e6).map(lambda own: round(own, 3)), min_size=2, max_size=6),
    st.sampled_from(["=1+1", "a,b;c", 'say "x"', "<&>", "軟弱"]),
)
def test_rows_that_are_added_read_back(tmp_path_factory, name, decimal, values, word):
    file, rows = tmp_path_factory.mktemp("t") / name, [{"a": own, "b": word} for own in values]
    file.write_bytes(appending.new_table(file, ["a", "b", "c"], rows[:1], None, decimal))
    table = read_table(file, expect="abc")
    file.write_bytes(appending.with_rows(file.read_bytes(), table, rows[1:]))
    table = read_table(file, expect="abc")
    assert table.numbers("a").tolist() == values
    assert set(table.texts("b")) == {"'" * (word[0] == "=" and name != "runs.xlsx") + word}


@pytest.mark.parametrize("lock", ["~$runs.csv", ".~lock.runs.csv#"])
def test_a_table_that_is_open_is_left_alone(lock, command, tmp_path):
    before = write(tmp_path / "runs.csv", grid().to_csv()).read_bytes()
    write(tmp_path / lock, "")
    done = command("propose", study(tmp_path))
    assert (
        done.status == 1
        and "is open in a spreadsheet" in done.err
        and (tmp_path / "runs.csv").read_bytes() == before
    )


@pytest.mark.parametrize("trouble", [PermissionError(13, "Access is denied"), KeyboardInterrupt()])
def test_nothing_is_lost_if_writing_is_cut_short(trouble, tmp_path, monkeypatch):
    file, deck = (
        write(tmp_path / "runs.csv", grid().to_csv(index=False)),
        write(tmp_path / "deck.txt", "{{ su }}"),
    )
    built, before, replace = problem(file, templates=[deck]), file.read_bytes(), os.replace

    def stopped(draft, path):
        if str(path).endswith("runs.csv"):
            raise trouble
        replace(draft, path)

    with monkeypatch.context() as patch, pytest.raises((gr.RunError, KeyboardInterrupt)):
        patch.setattr("pathlib.Path.replace", stopped)
        gr.propose(built, 2)
    assert file.read_bytes() == before
    new = gr.propose(built, 2)
    assert [
        float(own.read_text()) for own in sorted(tmp_path.glob("runs/*/deck.txt"))
    ] == new.su.values.tolist()


def test_a_table_that_is_saved_meanwhile_is_left_alone(tmp_path):
    with pytest.raises(gr.RunError, match="saved by someone else"):
        appending.replace_table(file := write(tmp_path / "runs.csv", "theirs"), b"as it was read", b"ours")
    assert file.read_text() == "theirs"


def test_each_run_gets_its_files_and_a_changed_row_gets_new_ones(tmp_path):
    write(tmp_path / "deck.txt", "{{ su }} {{ width / 2 }} {{ depth }}")
    write(tmp_path / "mesh.txt", "nodes")
    options = {"templates": ["deck.txt"], "files": ["mesh.txt"], "folder": tmp_path}
    built = problem("runs.csv", INPUTS | {"depth": 1.5}, **options)
    new = gr.propose(built, 3)
    assert (tmp_path / "runs/003/deck.txt").read_text() == f"{new.su[2].item()} 2.0 1.5"
    assert (tmp_path / "runs/003/mesh.txt").read_text() == "nodes"
    write(tmp_path / "runs/002/deck.txt", "edited by hand")
    pd.read_csv(file := tmp_path / "runs.csv").assign(su=[20, 10, new.su[2].item()]).to_csv(file, index=False)
    assert gr.propose(built, 0).folders == str(tmp_path / "runs/002-2")
    assert (tmp_path / "runs/002-2/deck.txt").read_text() == "10.0 2.0 1.5"
    assert (tmp_path / "runs/002/deck.txt").read_text() == "edited by hand"
    with pytest.raises(gr.InputError, match="a template uses 'depth', which is not the same in every run"):
        gr.propose(built, sweep={"depth": [1.0, 2.0]})


@pytest.mark.slow
def test_a_field_goes_as_its_table_of_points(tmp_path):
    """The capacity follows a weighted geometric mean of the points, so pf has a closed form."""
    z, variance = np.linspace(0.1, 3.9, 20), np.log1p(0.3**2)
    weights = np.exp(-z) / np.exp(-z).sum()
    write(tmp_path / "deck.txt", "{% for p in points %}{{ p.su }}\n{% endfor %}")
    options = {"templates": ["deck.txt"], "points": {"id": range(20), "z": z}, "folder": tmp_path}
    runs = gr.Runs("runs.csv", inputs=["su"], outputs=["capacity"], limit_states=BEARING, **options)
    field = gr.RandomField(gr.LogNormal(mean=20, cov=0.3), {"z": 1.5})
    built = gr.Problem(runs, {"su": field, "load": INPUTS["load"]})

    def solver(rows):
        strengths = [np.loadtxt((tmp_path / name).with_name("deck.txt")) for name in rows.su]
        assert np.array_equal(strengths[-1], pd.read_csv(tmp_path / rows.su.iloc[-1]).su)
        return 24 * np.exp(np.log(strengths) @ weights)

    for _ in range(5):
        gr.propose(built, 10)
        fill(tmp_path / "runs.csv", solver)
    spread = np.sqrt(
        variance * weights @ np.exp(-2 * np.abs(z - z[:, None]) / 1.5) @ weights + np.log1p(0.15**2)
    )
    assert agrees(
        gr.failure_probability(built),
        norm.sf((np.log(480 / 230 * np.hypot(1, 0.15)) - variance / 2) / spread),
    )


@pytest.mark.parametrize(
    ("text", "count", "words"),
    [
        ('[model]\nlimit_states.g = "a"\n[inputs]\na = 1.0', 8, "no table of runs"),
        (None, -1, "count must be a whole number"),
        (None, 10**6, "count may be at most 500"),
    ],
)
def test_what_cannot_be_proposed(text, count, words, command, tmp_path):
    done = command(
        "propose", write(tmp_path / "other.toml", text) if text else study(tmp_path), "--count", count
    )
    assert done.status == 2 and words in done.err and not (tmp_path / "runs.csv").exists()
