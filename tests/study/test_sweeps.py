"""Sweeps, lists of cases and design rules."""

import csv
from pathlib import Path

import numpy as np
import pytest

import georel as gr
from support import write

BASE = """\
[model]
limit_states = { g = { resistance = "factor * R", load = "S" } }
[inputs]
factor = 1.0
R = { distribution = "normal", mean = 25.0, std = 4.0 }
S = { distribution = "normal", mean = 10.0, std = 3.0 }
"""


def run(folder, text, base=BASE):
    return gr.run_study(write(folder / "study.toml", base + text))


def test_a_sweep_over_a_constant_a_mean_and_a_parameter(tmp_path):
    form = run(tmp_path, '[sweep]\nfactor = [1, 2]\nR = [20, 25, 30]\n"S.cov" = [0.1, 0.2]\n[analyses.form]')[
        "form"
    ]
    assert form["beta"].dims == ("factor", "R", "S.cov", "limit_state")
    exact = (form["factor"] * form["R"] - 10) / np.hypot(4 * form["factor"], 10 * form["S.cov"])
    assert form["beta"].values[..., 0] == pytest.approx(exact.values, abs=1e-4)


def test_cases_share_their_random_numbers(tmp_path):
    means = np.linspace(18, 18.1, 30).round(4).tolist()
    pf = run(tmp_path, f"[sweep]\nR = {means}\n[analyses.monte_carlo]\nsamples = 20000")["monte_carlo"].pf
    assert (np.diff(pf.values[:, 0]) <= 0).all()
    assert pf[0] > pf[-1]


def test_a_sweep_over_theta_and_the_domain(tmp_path):
    base = BASE.replace("* R", "* average(R, 0, 10)").replace(
        "4.0", "4.0, scale_of_fluctuation = { z = 1.0 }"
    )
    sweep = (
        '[domain]\ndepth = 10\n[sweep]\n"R.scale_of_fluctuation.z" = [2.0, 1e6]\n"domain.depth" = [10, 12]\n'
    )
    form = run(tmp_path, sweep + "[analyses.form]", base)["form"]
    exact = 15 / np.sqrt(9 + 16 * np.array([[0.18, 0.18], [1, 1]]))
    assert form["beta"].values[..., 0] == pytest.approx(exact, abs=0.005)


def test_a_list_of_cases_from_a_spreadsheet(tmp_path):
    write(
        tmp_path / "cases.csv",
        "\ufeffQuay wall options;;\n\n Case ;FACTOR;R.std\nnorth;1,5;\nsouth;1,0;2,5\n",
    )
    form = run(tmp_path, '[cases]\nfile = "cases.csv"\n[sweep]\nS = [5, 10]\n[analyses.form]')["form"]
    assert form["beta"].sel(case="north", S=10).item() == pytest.approx(27.5 / np.hypot(6, 3), abs=1e-4)
    assert form["beta"].sel(case="south", S=5).item() == pytest.approx(20 / np.hypot(2.5, 3), abs=1e-4)


def test_a_swept_name_that_an_analysis_also_uses(tmp_path):
    base = BASE.replace('"S"', '"load"').replace("\nS =", "\nload =")
    nominal = run(tmp_path, "[sweep]\nload = [5, 10]\n[analyses.evaluate]", base)["evaluate"]
    assert nominal["factor_of_safety"].sel(load_swept=5).item() == 5


@pytest.mark.parametrize("cause", ["model", "input"])
def test_a_failed_case_is_recorded_and_the_others_finish(command, cause):
    base = BASE.replace("factor * R", "sqrt(factor) * R")
    sweep = "factor = [-1.0, 1.0, 4.0]" if cause == "model" else '"R.std" = [-1.0, 4.0, 2.0]'
    write(
        Path("study.toml"),
        f"target_beta = 1.0\n{base}[sweep]\n{sweep}\n[analyses.monte_carlo]\n[analyses.form]",
    )
    ran = command("run", "study.toml")
    assert ran.status == 1
    assert "1 of 3 cases failed" in ran.err
    form = gr.open_results("results/study")["form"].to_dataset().squeeze()
    assert form.status.values.tolist() == ["failed", "ok", "ok"]
    assert ("NaN" if cause == "model" else "std must be positive") in form.message.values[0]
    assert np.isnan([form.pf[0], form.beta[0]]).all()
    assert form.beta[1] == pytest.approx(3)
    assert ",undecided,failed," in Path("results/study/summary.csv").read_text("utf-8").splitlines()[1]


def test_each_case_has_its_own_warnings(tmp_path, no_report):
    rows = "".join(f"{size},10,{10 + size + (-1) ** size}\n" for size in range(1, 9))
    write(tmp_path / "tests.csv", "size,predicted,measured\n" + rows)
    bias = 'bias = { tests = "tests.csv", measured = "measured", predicted = "predicted", against = "size" }'
    sizes, analysis = [4, *range(20, 70), 5], "[analyses.monte_carlo]\nsamples = 2000"
    text = f"{BASE.replace('factor *', 'factor * bias *')}size = 4\n{bias}\n[sweep]\nsize = {sizes}\n"
    tree = gr.run_study(write(tmp_path / "study.toml", text + analysis), tmp_path / "out")
    with (tmp_path / "out" / "summary.csv").open(encoding="utf-8-sig") as file:
        warnings = {int(row["size"]): row["warnings"] for row in csv.DictReader(file)}
    assert "size =" not in warnings[4] + warnings[5] and "no effect" not in warnings[4]
    for size in range(20, 70):
        own = tree["monte_carlo"].warnings.sel(size=size).item()
        assert f"size = {size}," in own and warnings[size] == " ".join(own.splitlines())


@pytest.mark.parametrize(
    ("text", "idle"),
    [
        ('[sweep]\nfactor = [1, 2]\n"R.nominal" = [20, 25]\n[analyses.form]', "R.nominal"),
        ('[sweep]\nfactor = [1, 2]\n"R.nominal" = [20, 25]\n[analyses.evaluate]\n[analyses.form]', None),
        ('[cases]\nfile = "cases.csv"\n[analyses.evaluate]', "S.std"),
        ('[cases]\nfile = "cases.csv"\n[analyses.form]', None),
        (
            '[cases]\nfile = "cases.csv"\n[analyses.calibrate]\nsolve_for = "factor"\nbetween = [0.5, 2]\n'
            "target_beta = 1.5\ntarget_cov = 0.1",
            "factor",
        ),
    ],
)
def test_a_key_or_column_with_no_effect_is_named(tmp_path, text, idle):
    write(tmp_path / "cases.csv", "factor,S.std\n1,2\n1,3\n2,1\n")
    said = [line for line in run(tmp_path, text).attrs["warnings"].splitlines() if "no effect" in line]
    assert [f"'{idle}'" in line for line in said] == [True] * bool(idle)


@pytest.mark.parametrize(
    ("table", "sweep", "words"),
    [
        ("", 'R = [20, 30]\n"R.mean" = [22, 24]', "both R and R.mean"),
        ("", '"R.cov" = [0.1, 0.2]\n"R.std" = [1, 2]', "both R.cov and R.std"),
        ("", "R = [20, 20.0]", "holds a value twice"),
        ("", "R = {}", "must be a list"),
        ("", "\n".join(f'"R.k{n}" = [1]' for n in range(21)), "21 keys, and the limit is 20"),
        ("", "\n".join(f"{key} = {list(range(99))}" for key in ("R", "S", "factor")), "limit is 200,000"),
        ("R.std,R.cov\n2,0.1", "", "both R.std and R.cov"),
        ("R.std,S\n,9\n2,8", '"R.cov" = [0.1]', "both R.std and R.cov"),
        ("R,S\n20,9", "R = [20]", "set twice"),
        ("R,r\n20,30", "", "both set R"),
        ("R,domain.depth (mm)\n20,3000", "", "is in mm"),
        ("R,S.yearly\n20,perhaps", "", "line 2: 'S.yearly' must be true or false"),
    ],
    ids=lambda value: value[:20],
)
def test_keys_that_undo_each_other_and_counts_beyond_the_limits_are_refused(tmp_path, table, sweep, words):
    write(tmp_path / "cases.csv", table)
    with pytest.raises(gr.InputError, match=words):
        run(tmp_path, '[cases]\nfile = "cases.csv"\n' * bool(table) + f"[sweep]\n{sweep}")


def test_too_many_rows_of_cases_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("georel.study.cases.MOST", 2)
    write(tmp_path / "cases.csv", "R,S\n20,9\n21,9\n22,9")
    with pytest.raises(gr.InputError, match=r"cases\.file: .* has 3 cases, and the limit is 2"):
        run(tmp_path, '[cases]\nfile = "cases.csv"')


def test_one_row_may_give_std_and_another_cov(tmp_path):
    write(tmp_path / "cases.csv", "R.std,R.cov\n2,\n,0.2\n")
    beta = run(tmp_path, '[cases]\nfile = "cases.csv"\n[analyses.form]')["form"].beta
    assert beta.values.ravel() == pytest.approx(15 / np.hypot([2, 5], 3), abs=1e-4)


def test_no_in_a_column_is_false(tmp_path):
    write(tmp_path / "model.py", "def g(a, braced=True):\n    return a + 10 * bool(braced)")
    write(tmp_path / "cases.csv", "a,braced\n1,no\n1,0\n1,Yes\n1,FALSE\n1,\n")
    tree = run(
        tmp_path, 'cases.file = "cases.csv"\nanalyses.evaluate = {}', 'model.function = "model.py:g"\n'
    )
    assert tree["evaluate"].margin.values.ravel().tolist() == [1, 1, 11, 1, 11]


RULE = """\
[model]
limit_states = { g = { resistance = "R", load = "S" } }
[inputs]
spread = 0.1
u = { distribution = "normal", mean = 0.0, std = 1.0 }
R = { expression = "100 * exp(spread * u)" }
S = 10.0
[sweep]
spread = [0.1, 0.2, 0.3]
[analyses.calibrate]
solve_for = "S"
between = [15.0, 95.0]
target_beta = 3.0
"""
SPREADS = np.array([0.1, 0.2, 0.3])


@pytest.mark.parametrize(
    ("rule", "log_factor"),
    [
        ('fit = "never_below"', -0.9),
        ('fit = "closest"', -3 * (1 / SPREADS).sum() / (SPREADS**-2).sum()),
        ('against = "spread", points = 3', -3 * SPREADS),
    ],
)
def test_a_design_rule_against_its_closed_form(tmp_path, rule, log_factor):
    """Here β = −ln(factor) / spread."""
    result = run(tmp_path, f"rule = {{ {rule}, safety_factor = 2.0 }}", RULE)["calibrate"].to_dataset()
    assert result.rule_factor.values[0] == pytest.approx(np.exp(np.atleast_1d(log_factor)), rel=0.015)
    assert result.rule_beta.values[:, 0] == pytest.approx(
        -np.log(result.rule_reduction_factor.values[:, 0]) / SPREADS, abs=0.04
    )
    assert result.customary_beta.values == pytest.approx(np.log(2) / SPREADS, abs=0.04)


def test_a_rule_for_the_system_is_one_factor_that_every_check_meets(tmp_path):
    study = """\
model.limit_states.a = { resistance = "z * R", load = "S" }
model.limit_states.b = { resistance = "z * R2", load = "S" }
sweep."R2.cov" = [0.02, 0.03]
analyses.calibrate = { solve_for = "z", between = [1.2, 3.0], target_beta = 3.0, rule = {} }

[inputs]
z = 2.0
R = { distribution = "lognormal", mean = 200.0, cov = 0.4 }
R2 = { distribution = "lognormal", mean = 100.0, cov = 0.03 }
S = { distribution = "lognormal", mean = 100.0, cov = 0.1 }
"""
    tree = gr.run_study(write(tmp_path / "system.toml", study), tmp_path / "out")
    found = tree["calibrate"].to_dataset()
    assert found.reduction_factor.values == pytest.approx(0.283, rel=0.01)
    assert found.rule_factor.item() == pytest.approx(0.566, rel=0.01)
    assert found.rule_beta.values == pytest.approx(3, abs=0.04)
    assert "the rule" not in [own.get_text() for own in gr.plot.calibration(tree).get_legend().get_texts()]
