"""The engine knows no structure, the models know no probability, and one package talks to Dask."""

import ast

from support import ROOT


def imports(package):
    """(file, module) for every import in a package."""
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
                yield from ((path, module) for module in modules)


def test_the_models_import_only_the_contract():
    assert {module for _, module in imports("models") if module.startswith("georel")} == {"georel.contract"}


def test_the_engine_imports_no_model_and_only_execution_imports_dask():
    found = list(imports("reliability"))
    assert not [path for path, module in found if module.startswith("softground")]
    assert {p.parent.name for p, module in found if module.startswith(("dask", "distributed"))} == {
        "execution"
    }
