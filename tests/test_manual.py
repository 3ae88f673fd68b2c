"""The README and the pages under docs/: their examples run, and their links lead somewhere.

The blocks of a page run in order, in an empty folder. One that starts with `# name.ext` is saved as such.
A `text` block right after a command holds lines that it prints, digits aside.
"""

import re
import shlex
import sys
import tomllib

import matplotlib
import pytest
import yaml

from support import ROOT, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW = ("README", "tutorial", "review", "clusters", "partial-factors", "inputs", "python", "runs")
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def shape(text):
    return re.sub(r"\s+", " ", re.sub(r"\d[\d.,e+-]*", "0", text)).strip()


def run_line(line, command):
    """What a line prints. `make demo` runs its study, and any other target of make must exist."""
    program, *arguments = shlex.split(line, comments=True)
    if program == "make":
        makefile = (ROOT / "Makefile").read_text()
        assert f"\n{arguments[0]}:" in makefile
        demo = re.search(r"^demo:.*\n.*georel run (\S+)", makefile, re.MULTILINE)[1]
        program, arguments = ("georel", ["run", ROOT / demo]) if arguments == ["demo"] else (None, [])
    if program is None:
        return ""
    assert program == "georel", line
    done = command(*arguments)
    assert done.status == 0, done.err
    return done.out


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, id=p.stem, marks=[pytest.mark.slow] * (p.stem in SLOW)) for p in PAGES],
)
def test_the_examples_run(page, command, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    text, names, printed = page.read_text("utf-8"), {}, None
    for language, code in BLOCK.findall(text):
        if saved := re.match(r"# (\w+\.\w+)\n", code):
            write(tmp_path / saved[1], code[saved.end() :])
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml":
            assert tomllib.loads(code)
        elif language == "yaml":
            assert isinstance(yaml.safe_load(code), dict)
        elif language == "sh":
            printed = shape(" ".join(run_line(line, command) for line in code.splitlines()))
        elif language == "text" and printed:
            assert [line for line in code.splitlines() if shape(line) not in printed] == []
        else:
            assert language in ("text", "bat", "jinja", "math")
    sys.modules.pop("footing", None)
    for script in re.findall(r"benchmarks/\w+\.py", text):
        assert (ROOT / script).is_file()


@pytest.mark.parametrize("page", [*PAGES, *sorted((ROOT / "docs/models").glob("*.md"))], ids=lambda p: p.stem)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text("utf-8"))):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], anchor
