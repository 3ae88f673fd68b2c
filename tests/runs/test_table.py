"""A table of runs as people save it, and what is said of its rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import georel as gr
from footing_runs import BEARING, INPUTS, VARIANCES, capacity, grid, pf, problem, study
from support import agrees, one, write


def nominal(table, **options):
    return one(gr.evaluate(problem(table, **options)))


def with_cell(value, row=9, column="capacity"):
    table = grid().astype(object)
    table.loc[row, column] = value
    return table


SAVED = {
    "semicolons": lambda t: t.to_csv(index=False, sep=";", decimal=","),
    "tabs": lambda t: t.to_csv(index=False, sep="\t", lineterminator="\r\n"),
    "title": lambda t: "Footing study, 12 May\n\n" + t.to_csv(index=False),
    "empty rows": lambda t: t.to_csv(index=False).replace("\n", "\n,,\n\n"),
    "headings": lambda t: t.set_axis(["Su (kPa)", "WIDTH [m]", "Capacity, kN/m"], axis=1).to_csv(index=False),
    "own columns": lambda t: t.assign(note="by AB, checked").iloc[::-1, ::-1].to_csv(),
    "remarks": lambda t: t.to_csv(index=False) + "second batch to follow,,\nmean,4.5,700\nSource: AB, 2024\n",
    "statistics": lambda t: pd.concat(
        [t, t.agg(["mean", "std"]).set_axis(["Keskiarvo", "Std dev"])]
    ).to_csv(),
    "runs with such names": lambda t: t.rename({0: "min", 13: "mean", 27: "max"}).to_csv(),
}


@pytest.mark.parametrize("form", SAVED)
def test_it_reads_as_people_save_it(form, tmp_path):
    found = nominal(write(tmp_path / "runs.csv", SAVED[form](grid())))
    assert found.runs == 28 and found.status == "ok"
    assert found.resistance == pytest.approx(capacity(20, 4), rel=1e-3)


def test_a_workbook_with_other_sheets(tmp_path):
    with pd.ExcelWriter(file := tmp_path / "runs.xlsx") as book:
        pd.DataFrame({"mesh": [1, 2], "nodes": [300, 900]}).to_excel(book, sheet_name="meshes")
        grid().to_excel(book, sheet_name="results", startrow=3, startcol=2)
    assert nominal(file).resistance == pytest.approx(capacity(20, 4), rel=1e-3)


def test_the_file_is_read_again_when_it_has_changed(tmp_path):
    built = problem(file := write(tmp_path / "runs.csv", grid().to_csv()))
    before = one(gr.evaluate(built)).resistance.item()
    grid().eval("capacity = 2 * capacity").to_csv(file)
    assert one(gr.evaluate(built)).resistance == pytest.approx(2 * before, rel=1e-3)


@pytest.mark.parametrize("cell", [None, "", "-", "TBD", "running", "in progress"])
def test_a_blank_output_is_still_to_do(cell):
    found = nominal(with_cell(cell))
    assert found.runs == 27 and found.status == "ok" and "(line 10)" in found.warnings


@pytest.mark.parametrize(
    ("cell", "column", "words"),
    [
        ("failed", "capacity", "line 10: the run has 'failed'.*on_invalid"),
        ("12O.5", "capacity", "line 10, column 'capacity': '12O.5' is not a number"),
        ("#DIV/0!", "capacity", "'#DIV/0!' is not a number"),
        ("ca. 255", "capacity", "'ca. 255' is not a number"),
        ("inf", "capacity", "'inf' is not a number"),
        ("n/a", "capacity", "'n/a' is not a number"),
        (">500", "capacity", "'>500' is not a number"),
        (None, "width", "line 10, column 'width': it is blank"),
        ("13?", "su", r"column 'su': '13\?' is not a number"),
    ],
)
def test_a_cell_that_is_no_number_is_named(cell, column, words):
    with pytest.raises(gr.InputError, match=words):
        nominal(with_cell(cell, column=column))


def test_runs_that_failed_count_as_failures_if_asked():
    """The solver gives up below 11 kPa, and the footing would stand there."""
    table = grid([6, 8, 10, 10.6, 10.9, 11.1, 11.5, 13, 18, 25, 35, 48], [4]).astype(object)
    table.loc[table.su < 11, "capacity"] = "no convergence"
    found = one(gr.failure_probability(problem(table, INPUTS | {"load": 100.0}, "failure")))
    variance = VARIANCES[0] / 0.81
    truth = norm.cdf((np.log(11 / 20) + variance / 2) / np.sqrt(variance))
    assert found.pf_lower < truth < found.pf_upper < 2 * truth and found.invalid_share > 0.99
    assert "line 1 ('no convergence')" in found.warnings


def test_repeats_count_once_if_they_agree_and_are_named_if_not():
    table = pd.concat([grid(), grid().iloc[[9]]], ignore_index=True).assign(depth=1.0)
    assert nominal(table).runs == 28 and nominal(table).status == "ok"
    table.loc[28, ["capacity", "depth"]] = 340.0, 2.0
    found = nominal(table)
    assert found.status == "suspect" and "lines 10 and 29 have the same inputs" in found.message.item()
    assert "323.5 and 340" in found.warnings and "list 'depth'" in found.warnings


@pytest.mark.parametrize(("cell", "column"), [(3235.0, "capacity"), (353.2, "capacity"), (31.0, "su")])
def test_a_slip_in_typing_is_named_until_it_is_confirmed(cell, column):
    found = nominal(table := with_cell(cell, column=column))
    assert found.status == "suspect" and found.warnings.count("mistyped") == 1
    assert "line 10 looks mistyped" in found.message.item()
    assert "mistyped" not in nominal(pd.concat([table, table.iloc[[9]]])).warnings


def test_a_code_in_place_of_a_number_is_named():
    assert "line 10: capacity is -9999, which looks like a code" in nominal(with_cell(-9999.0)).warnings


def test_a_column_in_another_unit_is_refused(command, tmp_path):
    write(tmp_path / "runs.csv", grid().rename(columns={"su": "su (MPa)"}).to_csv())
    done = command("run", study(tmp_path))
    assert done.status == 2 and "'su' is in MPa, but the input is in kPa" in done.err
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (grid().assign(Capacity=1.0), "could be the column 'capacity' or 'Capacity'"),
        (
            grid().rename(columns={"capacity": "capacity (kPa)"}),
            "is in kPa, but what it is checked against is in kN/m",
        ),
        (grid().assign(capacity="failed"), "every run so far has failed"),
    ],
)
def test_a_column_that_cannot_serve(table, words):
    with pytest.raises(gr.InputError, match=words):
        gr.evaluate(replace(problem(table, on_invalid="failure"), units={"load": "kN/m"}))


@pytest.mark.parametrize(("width", "status"), [(4.0, "ok"), (3.0, "suspect")])
def test_a_column_that_is_not_listed_must_agree_with_the_study(width, status):
    table, states = grid(range(6, 50, 4), [4]), {"bearing": "capacity - load - 10 * width"}
    runs = gr.Runs(table, inputs=["su"], outputs=["capacity"], limit_states=states)
    assert one(gr.form(gr.Problem(runs, INPUTS | {"width": width}))).status == status


def test_an_input_that_is_text():
    table = pd.concat(
        [grid().assign(soil="tresca"), grid().eval("capacity = capacity / 2").assign(soil="hs")]
    )
    runs = gr.Runs(table, inputs=["su", "width", "soil"], outputs=["capacity"], limit_states=BEARING)
    found = {soil: one(gr.evaluate(gr.Problem(runs, INPUTS | {"soil": soil}))) for soil in ("hs", "cam clay")}
    assert found["hs"].resistance == pytest.approx(capacity(20, 4) / 2, rel=5e-3)
    assert (
        found["cam clay"].status == "suspect"
        and "no run has soil = cam clay" in found["cam clay"].message.item()
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"inputs": ["su", "widht"]}, "'widht' is not an input. Did you mean 'width'"),
        ({"inputs": ["su", "su"]}, "holds 'su' twice"),
        ({"inputs": []}, "from 1 to 50 columns"),
        ({"outputs": ["capacity", "load"]}, "'load' is the name of an input"),
        ({"outputs": ["capacity (kN)"]}, "without its unit"),
        ({"outputs": ["capacity", "tilt"]}, "there is no column 'tilt'"),
        ({"limit_states": {"g": "su - load"}}, "none uses an output"),
        ({"file": grid().assign(capacity=np.nan)}, "no finished run yet"),
        ({"file": pd.concat([grid()] * 72)}, "limit is 2,000"),
        ({"file": "runs.ods"}, "Save it as xlsx or CSV"),
        ({"file": "nowhere.csv"}, "no such file. To start it, run georel propose"),
    ],
)
def test_a_bad_definition_is_refused(change, words):
    given = {
        "file": grid(),
        "inputs": ["su", "width"],
        "outputs": ["capacity"],
        "limit_states": BEARING,
    } | change
    with pytest.raises(gr.InputError, match=words):
        gr.evaluate(gr.Problem(gr.Runs(**given), INPUTS))


def test_a_field_needs_points():
    field = gr.RandomField(INPUTS["su"], {"z": 1.0})
    built = gr.Problem(problem(grid()).model, INPUTS | {"su": field}, domain=gr.Domain(depth=3.0))
    with pytest.raises(gr.InputError, match="'su' is a field, so the model needs points"):
        gr.evaluate(built)


@pytest.mark.slow
def test_a_large_old_study_is_used_whole():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"su": rng.uniform(5, 50, 1200), "width": rng.uniform(3, 6, 1200)})
    found = gr.failure_probability(problem(table.assign(capacity=capacity(table.su, table.width))))
    assert found.runs == 1200 and agrees(found, pf())
