"""What asv imports must load beside any release, in an environment that holds nothing else."""

import ast
import sys

import lgadmm

from .helpers import ROOT

REQUIRED = {"lgadmm", "numpy", "scipy", "threadpoolctl"}


def test_the_suite_needs_only_the_requirements_and_the_public_names():
    paths = list((ROOT / "benchmarks" / "suite").glob("*.py"))
    assert len(paths) > 5
    for path in paths:
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "lgadmm":
                assert node.attr in dir(lgadmm), path
            if not isinstance(node, ast.Import | ast.ImportFrom):
                continue
            assert getattr(node, "level", 0) <= 1, path
            names = [node.module] if isinstance(node, ast.ImportFrom) else [each.name for each in node.names]
            for name in [] if getattr(node, "level", 0) else names:
                assert not name.startswith(("lgadmm.", "lgadmm_")), path
                is_late = node not in tree.body
                assert is_late or name.partition(".")[0] in REQUIRED | sys.stdlib_module_names, path
