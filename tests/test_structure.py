"""The rules of docs/reference/architecture.md."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sksurvmiss
from tests.common.cases import estimators_of

PACKAGE = Path(sksurvmiss.__file__).parent
USERS = ["results", "model_selection", "workflow", "metrics", "plotting"]
ORDER = [
    *("_types", "_checks", "_notes", "_parallel", "solvers", "inputs", "data", "_meta"),
    *("nuisance", "core", "models", "corrections", "imputation", "inference", "reporting"),
    *(
        "estimators",
        *USERS,
        "datasets",
        "_risk_at",
        "_deployment",
        "_plain_pandas",
        "_storage",
        "__init__",
    ),
]


def sources(*folders):
    files = [file for folder in folders or ["."] for file in (PACKAGE / folder).rglob("*.py")]
    return {file.relative_to(PACKAGE).as_posix(): ast.parse(file.read_bytes()) for file in files}


def imports(*folders):
    """Yield each file with each of the package's modules or names that it imports."""
    for file, tree in sources(*folders).items():
        package = ".".join(["sksurvmiss", *file.split("/")[:-1]])
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = "." * getattr(node, "level", 0) + (getattr(node, "module", "") or "")
                start = f"{resolve_name(start, package)}." if start else ""
                names = (start + alias.name for alias in node.names)
                yield from ((file, n.partition(".")[2]) for n in names if "sksurvmiss." in n)


def layer(name):
    return ORDER.index(name.replace("/", ".").partition(".")[0])


def test_imports_point_one_way():
    assert {(file, name) for file, name in imports() if layer(name) > layer(file)} == {
        ("inference/__init__.py", "results.predict_curves"),  # a released path
        ("core/_recipe.py", "corrections._noise.NoiseReader"),  # for annotations
        ("core/_predictor.py", "corrections._noise.NoiseReader"),
        ("core/_predictor.py", "imputation._new_rows.RowImputer"),
        ("core/_result.py", "imputation._imputations.Imputations"),
        ("estimators/_predicting.py", "_storage"),  # on pickling
        ("workflow/_bootstrap_result.py", "_storage"),
    }


def test_inference_knows_no_model():
    assert [
        pair for pair in imports("inference", "reporting") if pair[1].startswith("models.")
    ] == []


def test_those_who_use_a_fit_know_no_model_and_no_estimator():
    shared = "estimators._predicting."
    names = {name for _, name in imports(*USERS) if name.startswith(("models.", "estimators."))}
    assert {name for name in names if not name.startswith(shared)} == set()


def test_they_read_no_private_attribute_of_an_estimator():
    private = {"_result"}
    for tree in sources("estimators").values():
        for kind in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
            private |= {own.name for own in kind.body if isinstance(own, ast.FunctionDef)}
            private |= {own.target.id for own in kind.body if isinstance(own, ast.AnnAssign)}
    private = {name for name in private if name.startswith("_") and not name.endswith("__")}
    for file, tree in sources(*USERS).items():
        nodes = list(ast.walk(tree))
        read = {
            n.attr for n in nodes if isinstance(n, ast.Attribute) and ast.unparse(n.value) != "self"
        }
        read |= {node.value for node in nodes if isinstance(node, ast.Constant)}
        assert not read & private, file


@pytest.mark.parametrize("estimator", estimators_of(sksurvmiss))
def test_an_estimator_has_few_ancestors(estimator):
    assert sum(kind.__module__.startswith("sksurvmiss.") for kind in estimator.__mro__) <= 4


def test_each_model_has_its_tests():
    own = {file.parent.name for file in (PACKAGE / "models").glob("*/__init__.py")}
    assert own == {file.parent.name for file in Path(__file__).parent.glob("models/*/test_*.py")}
