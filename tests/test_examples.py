"""The examples run, and show what they claim to."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "docs" / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    yield lambda name: runpy.run_path(str(EXAMPLES / name))
    pyplot.close("all")


def test_every_example_has_a_test():
    assert {f"test_{path.stem}" for path in EXAMPLES.glob("*.py")} <= set(globals())


def test_readme(run, tmp_path, capsys):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    (tmp_path / "readme.py").write_text("\n".join(blocks), "utf-8")
    run(tmp_path / "readme.py")
    assert "hazard_ratio" in capsys.readouterr().out
    assert pyplot.imread("incidence.png").std() > 0


def test_importing_loads_no_extra():
    code = "import sys, sksurvmiss; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "sksurvmiss.plotting" in loaded
    assert not {"matplotlib", "dask", "distributed"} & set(loaded)


def test_quickstart(run, capsys):
    result = run("quickstart.py")
    assert np.isfinite(result["search"].cv_results_["mean_test_score"]).all()
    assert "hazard_ratio" in capsys.readouterr().out
    assert result["curves"]["band_lower"].notna().any()
    assert pyplot.imread("incidence.png").std() > 0


def test_hidden_causes(run):
    risks = run("hidden_causes.py")["risks"]
    error = {name: np.abs(risk - risks["full data"]).max() for name, risk in risks.items()}
    assert error["imputation"] < 0.03  # two standard errors
    assert error["complete cases"] > 0.1


def test_bandwidth_search(run):
    result = run("bandwidth_search.py")
    assert result["results"]["concordance"].between(0.6, 0.7).all()
    assert 0 < result["hazard"][0, 0] < result["hazard"][1, 0]


def test_case_cohort(run):
    for table in run("case_cohort.py")["tables"].values():
        coef, se = (table.xs(column, axis=1, level=1) for column in ("coef", "se"))
        distance = coef.sub(coef["full cohort"], axis=0).abs() / se
        assert distance.iloc[:, 2:].max(axis=None) < 2 < distance["complete cases"].max()
    assert pyplot.imread("cumulative_effects.png").std() > 0


def test_validation_set(run):
    table = run("validation_set.py")["table"]
    distance = table.xs("coef", axis=1, level=1).sub(table["full data"]["coef"], axis=0).abs()
    assert (distance["induced"] < distance["validation set alone"]).all()
    assert distance["naive"]["nodes"] > 4 * table["naive"]["se"]["nodes"]
    assert (table["induced"]["se"] < table["validation set alone"]["se"]).all()


def test_noisy_covariates(run, capsys):
    result = run("noisy_covariates.py")
    assert result["estimates"].loc["hr"].is_monotonic_increasing
    assert "At reliability 0.65: The corrected likelihood has no" in capsys.readouterr().out
    results = result["results"]
    assert len(results) == 9
    assert results["averaged"].between(results["lower"], results["upper"]).all()
    assert pyplot.imread("focused.png").std() > 0
