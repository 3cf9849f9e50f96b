"""docs/reference/library.md says what the library does."""

import ast
import doctest
import re
import sys
from pathlib import Path

from controller import dp

MANUAL = (Path(__file__).parents[2] / "docs/reference/library.md").read_text(encoding="utf-8")


def test_the_examples_give_the_results_shown():
    blocks = re.findall(r"^```pycon\n(.*?)^```", MANUAL, re.DOTALL | re.MULTILINE)
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks), {}, "library.md", None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert failed == 0
    assert attempted == MANUAL.count(">>> ") > 0


def test_the_reference_lists_exactly_the_public_names():
    reference = MANUAL.split("## Reference")[1].split("\n## ")[0]
    assert sorted(re.findall(r"`dp\.(\w+)", reference)) == sorted(dp.__all__)


def test_the_library_imports_only_numpy_and_the_standard_library():
    imported = set()
    for path in Path(dp.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    outside = {name.split(".")[0] for name in imported if not name.startswith("controller.dp.")}
    assert outside - sys.stdlib_module_names == {"numpy"}
