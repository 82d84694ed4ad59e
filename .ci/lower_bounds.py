"""Print pip constraints that hold each run-time dependency at its lower bound."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["plot"] + extras["dask"]:
    name, version = requirement.split(">=")
    print(f"{name.partition('[')[0]}=={version}")
