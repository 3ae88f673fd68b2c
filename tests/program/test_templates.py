"""What reaches a program: text, numbers, files, and fields at its own points."""

import sys
import tomllib
import venv

import numpy as np
import pytest

import georel as gr
from georel.program.batch_files import command_line, is_batch_file
from georel.program.call import Record, Result
from georel.program.templates import Template
from mock_solver import INPUTS, OUTPUTS, PYTHON, calls, program
from support import ROOT, event_of, write

FIELD = gr.RandomField(gr.LogNormal(mean=20, cov=0.3), scale_of_fluctuation={"x": 3.0, "z": 0.5})


def written(folder, deck, inputs, **options):
    problem = gr.Problem(program(folder, deck, limit_states={"g": "R"}, **options), inputs)
    return problem.setup.model.function.call(problem.setup.nominal).written["deck.txt"].decode()


def test_text_stays_text_in_arguments_and_templates(tmp_path):
    text = "a b; touch x $(touch y) `touch z` {{ 7 * 7 }} <&> 'é\" *"
    code = "import sys; print('R =', int(sys.argv[1] == open('deck.txt', encoding='utf-8').read() == open('own', encoding='utf-8').read()))"  # noqa: E501
    files = [write(tmp_path / "deck.txt", "{{ label }}")], [write(tmp_path / "own", text)]
    model = gr.Program(
        [*PYTHON, "-c", code, "{{ label }}"],
        templates=files[0],
        files=files[1],
        outputs=OUTPUTS,
        limit_states={"g": "R"},
    )
    assert gr.evaluate(gr.Problem(model, {"label": text})).margin.item() == 1
    assert (tmp_path / "georel-calls").is_dir()


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        ("{{ a.__class__.__mro__ }}", "unsafe"),
        ("{{ cycler.__init__.__globals__ }}", "unsafe"),
        ("{% include '/etc/hostname' %}", "cannot read another"),
        ("\n{{ a ", "deck.txt, line 2"),
        ("{{ aa }}", "'aa'"),
        ("{{ su }}", r"su\.at\(z=1\.0\)"),
        ("{{ 2 * su }}", r"su\.at\(z=1\.0\)"),
        ("{{ [su] }}", r"su\.at\(z=1\.0\)"),
        ("{{ su.at(z=9) }}", "outside the domain"),
        ("{% for p in points %}\n{{ p.sv }}{% endfor %}", "line 2: the points have no column or input 'sv'"),
        ("{{ " + "(" * 2000 + "a" + ")" * 2000 + " }}", "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_template_is_refused(tmp_path, deck, message):
    write(tmp_path / "points.csv", "x,z\n1,1\n")
    with pytest.raises(gr.InputError, match=message):
        written(tmp_path, deck, {"a": 1.0, "su": FIELD}, points="points.csv")


def test_numbers_and_labels_keep_their_kind(tmp_path):
    write(tmp_path / "points.csv", "ID;X (cm);Z (cm);set;area\n1,0;50;100;007;0,5\n2;-50;150;010;1,25\n")
    deck = "{% for i in range(n) %}{{ i }}{% endfor %} {{ b }} {{ c.at(z=3) }} {{ d | default(4) }}\n"
    deck += "{% for p in points %}{{ p.id }} {{ p.x }} {{ p.set }} "
    deck += "{{ p.area }} {{ p.su | round(6) }};{% endfor %}"
    su = gr.RandomField(gr.Normal(mean=10, cov=0.1), scale_of_fluctuation={"z": 1}, mean=[(0, 10), (2, 30)])
    inputs = {"n": 3, "b": 2.0, "c": gr.Normal(mean=1.5, std=1), "su": su}
    assert (
        written(tmp_path, deck, inputs, points="points.csv")
        == "012 2.0 1.5 4\n1 50 007 0.5 20.0;2 -50 010 1.25 25.0;"
    )


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16"])
def test_a_deck_keeps_its_encoding_and_line_ends(tmp_path, encoding):
    (tmp_path / "deck").write_bytes("** Größe\r\n{{ a }}\r\n".encode(encoding))
    model = gr.Program(["x"], templates=[tmp_path / "deck"], outputs=OUTPUTS, limit_states={"g": "R"})
    problem = gr.Problem(model, {"a": 1.5})
    deck = problem.setup.model.function.call(problem.setup.nominal).written["deck"]
    assert deck == "** Größe\r\n1.5\r\n".encode(encoding)


def test_scattered_points_get_the_joint_law(tmp_path, monkeypatch):
    x, z = np.random.default_rng(1).uniform([-2, 0], [2, 1], (7, 2)).round(3).T
    write(tmp_path / "points.csv", "x,z\n" + "".join(f"{a},{b}\n" for a, b in zip(x, z, strict=True)))
    deck = "{% for p in points %}{{ p.su }} {% endfor %}{{ su.at(z=0.3) }}"
    problem = gr.Problem(program(tmp_path, deck, points="points.csv"), {"su": FIELD, "load": 0.0})
    decks = []

    def noted(launcher, wanted, *_):
        decks.extend(call.written["deck.txt"].split() for call in wanted)
        return [Result(call.key, Record(0.0), {}) for call in wanted]

    monkeypatch.setattr("georel.program.call.Launcher.results", noted)
    event = event_of(problem)
    event.margins(np.eye(event.space.dimension, event.space.dimension + 1), lenient=True)
    logs = np.log(np.array(decks, dtype=float))
    x, z, slopes = np.append(x, 0), np.append(z, 0.3), logs[:-1] - logs[-1]
    exact = np.log1p(0.3**2) * np.exp(-2 * abs(x - x[:, None]) / 3 - 2 * abs(z - z[:, None]) / 0.5)
    assert slopes.T @ slopes == pytest.approx(exact, abs=1e-7)


def test_a_field_that_the_points_cannot_place_is_refused(tmp_path):
    write(tmp_path / "points.csv", "z\n1\n2\n")
    with pytest.raises(gr.InputError, match="need a column x"):
        written(tmp_path, "{{ points[0].su }}", {"su": FIELD}, points="points.csv")


def test_folders_are_copied_in_place_and_a_stale_output_is_refused(tmp_path):
    write(tmp_path / "mesh" / "nodes.txt", "4")
    extra = "values = [float(open('mesh/nodes.txt').read())]"
    assert gr.evaluate(gr.Problem(program(tmp_path, extra=extra, files=["mesh"]), INPUTS)).margin.item() == 2
    with pytest.raises(gr.InputError, match="old numbers"):
        program(tmp_path, files=["mesh"], outputs={"R": {"file": "mesh/nodes.txt", "pattern": r"\d"}})
    assert len(calls(tmp_path)) == 1


def test_a_command_is_a_list():
    with pytest.raises(gr.InputError, match="must be a list"):
        gr.Program("ccx footing", outputs=OUTPUTS, limit_states={"g": "R"})


@pytest.mark.parametrize(
    "deck",
    [
        "{{ [a, 2 * a] | join(' ') }}",
        "{{ a ~ ' ' ~ (2 * a) }}",
        "{{ '%s %r' % (a, 2 * a) }}",
        "{{ '%s %s' | format(a, 2 * a) }}",
        "{{ '{} {b}'.format(a, b=2 * a) }}",
        "{{ [a, 2 * a] | map('string') | join(' ') }}",
        "{{ [{'v': a}, {'v': 2 * a}] | join(' ', attribute='v') }}",
        "{{ [{'v': a}, {'v': 2 * a}] | map(attribute='v') | join(' ') }}",
        "{{ {'v': a, 'w': 2 * a}.values() | join(' ') }}",
        "{{ a | center(30) }} {{ (2 * a) | upper }}",
        "{{ [a, 2 * a] }}",
    ],
)
def test_a_number_fits_however_it_becomes_text(deck):
    """A Fortran program reads the first 20 characters."""
    a = 8.866123456789011e-06
    words = Template("deck", deck).fill({"a": a}).strip("[]").replace(",", "").split()
    assert [float(word[:20]) for word in words] == pytest.approx([a, 2 * a], rel=1e-12)
    with pytest.raises(ArithmeticError):
        Template("deck", deck).fill({"a": 1e308})


def test_a_format_keeps_its_own_digits():
    deck = "{{ '%.20e' % a }} {{ '{:9.3f}'.format(a) }} {{ 7 % 4 }}"
    assert Template("deck", deck).fill({"a": 0.1}) == f"{0.1:.20e} {0.1:9.3f} 3"


@pytest.mark.parametrize(
    "text", ["-w**2", "(-w)**2", "2**w**2", "2**-w**2", "1 - w**2", "4 * -w**2", "-(-w)**3", "-2**2", "+w**2"]
)
def test_arithmetic_is_that_of_a_limit_state(text):
    margin = gr.evaluate(gr.Problem(f"{text} + 0 * w", {"w": 3.0})).margin.item()
    assert float(Template("deck", "{{ " + text + " }}").fill({"w": 3.0})) == pytest.approx(margin)


@pytest.mark.parametrize("text", ["--w**2", "-w | abs**2"])
def test_a_power_with_two_readings_is_refused(text):
    with pytest.raises(gr.InputError, match="deck, line 1: use brackets"):
        Template("deck", "{{ " + text + " }}")


def test_empty_and_linked_folders_are_carried_over(tmp_path):
    for empty in ("study/scratch", "study/mesh/out"):
        (tmp_path / empty).mkdir(parents=True)
    write(tmp_path / "library" / "nodes.txt", "4")
    (tmp_path / "study/mesh/linked").symlink_to(tmp_path / "library")
    (tmp_path / "study/mesh/up").symlink_to(tmp_path / "study")
    extra = "assert os.listdir('scratch') == os.listdir('mesh/out') == [] and len(os.listdir('mesh')) == 2\n"
    extra += "values = [float(open('mesh/linked/nodes.txt').read())]"
    model = program(tmp_path / "study", extra=extra, files=["mesh", "scratch"])
    assert gr.evaluate(gr.Problem(model, INPUTS)).margin.item() == 2


@pytest.mark.skipif(sys.platform == "win32", reason="its environments have another layout")
@pytest.mark.parametrize("before", [[], ["env"]])
def test_the_python_of_a_virtual_environment_runs_in_place(tmp_path, before):
    venv.create(tmp_path / ".venv", symlinks=bool(before))
    write(next(tmp_path.glob(".venv/lib/*/site-packages")) / "only_here.py", "R = 7")
    write(tmp_path / "solver.py", "import only_here\nprint('R =', only_here.R)")
    command = [*before, ".venv/bin/python", "solver.py"]
    model = gr.Program(command, outputs=OUTPUTS, limit_states={"g": "R"}, folder=tmp_path)
    assert gr.evaluate(gr.Problem(model, {})).margin.item() == 7


def test_the_arguments_of_a_batch_file_are_quoted_or_refused(monkeypatch):
    monkeypatch.setenv("SYSTEMROOT", "C:\\W")
    assert all(map(is_batch_file, ["a.bat", "C:/b.CMD", "a.bat. "])) and not is_batch_file("bat.exe")
    line = command_line(["C:/my runs/a.bat", "job=1.5e-06", "a&b", "", "x y\\"])
    assert (
        line == r'"C:\W\System32\cmd.exe" /d /v:off /s /c ""C:\my runs\a.bat" job=1.5e-06 "a&b" "" "x y\\""'
    )
    for text in ('a"b', "%PATH%", "!a!", "a\nb"):
        with pytest.raises(gr.InputError, match="Windows would interpret"):
            command_line(["a.bat", text])


def test_the_floor_of_jinja_has_the_fixes_of_its_sandbox():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    (floor,) = (need.partition(">=")[2] for need in needs if need.startswith("jinja2"))
    assert tuple(map(int, floor.split("."))) >= (3, 1, 6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"outputs": OUTPUTS | {"first": {"pattern": r"1: R = (\S+)"}}}, "uses the output 'first'"),
        ({"deck": "5"}, "no input reaches the program"),
        ({"deck": "{{ load }}", "files": ["mesh.txt"]}, "mesh.txt holds {{ a }}, but is only copied"),
        ({"deck": "{{ load }}"}, "does not use the input 'a'"),
    ],
)
def test_a_part_with_no_effect_is_named(tmp_path, options, words):
    write(tmp_path / "mesh.txt", "{{ a }}")
    assert words in gr.evaluate(gr.Problem(program(tmp_path, **options), INPUTS)).attrs["warnings"]
    assert not gr.evaluate(gr.Problem(program(tmp_path, files=["mesh.txt"]), INPUTS)).attrs["warnings"]


def test_the_symbols_of_a_shell_are_named(tmp_path):
    command = [*PYTHON, "-c", "print('R = 1')", ">", "out.txt"]
    model = gr.Program(command, outputs=OUTPUTS, limit_states={"g": "R"}, folder=tmp_path)
    assert "gets '>' as an argument" in gr.evaluate(gr.Problem(model, {})).attrs["warnings"]


def test_counts_beyond_their_limits_are_refused(tmp_path):
    with pytest.raises(gr.InputError, match="outputs names 1,001 numbers, and the limit is 1,000"):
        program(tmp_path, outputs={f"y{index}": {"key": "y"} for index in range(1001)})
    with pytest.raises(gr.InputError, match="command has 1,001 items"):
        gr.Program(["x"] * 1001, outputs=OUTPUTS, limit_states={"g": "R"})
    with pytest.raises(gr.InputError, match="deck: filled in, it is over the limit of 64 MiB"):
        Template("deck", "{% for i in range(99999) %}{{ 'x' * 9999999 }}{% endfor %}").fill({})
    with pytest.raises(gr.InputError, match="deck is over the limit"):
        Template("deck", "x" * (2**26 + 1))
