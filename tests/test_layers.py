import ast
import importlib.util
import re

from support import ROOT

PACKAGE = ROOT / "src" / "frankenfilter"
LAYERS = """support model data examples reference theory sampling exact engine filtering tuning fitting results api
pmmh book cli __main__ __init__"""


def test_each_part_imports_only_those_before_it():
    order = LAYERS.split()
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                package = ".".join(["frankenfilter", *parts[:-1]])
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), package).split(".")
                for part in module[1:2] or [alias.name for alias in node.names]:
                    assert order.index(part) <= order.index(parts[0]), f"{path.name} imports {part}"


def test_the_code_generator_imports_nothing_else_of_ours():
    for path in (PACKAGE / "engine" / "codegen").glob("*.py"):
        assert not re.search(r"^\s*from (\.\.|frankenfilter)", path.read_text(encoding="utf-8"), re.M), path.name


def test_no_module_imports_anothers_private_name():
    for path in PACKAGE.rglob("*.py"):
        imports = [
            node for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if isinstance(node, ast.ImportFrom)
        ]
        assert not [alias.name for node in imports for alias in node.names if alias.name.startswith("_")], path.name
