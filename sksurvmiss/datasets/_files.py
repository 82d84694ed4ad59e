"""The tables that ship with the package. data/NOTICE.md gives their credit and licence."""

from importlib.resources import files

import pandas as pd


def read_table(name: str) -> pd.DataFrame:
    """Read one of the files in data/."""
    with (files(__package__) / "data" / f"{name}.csv").open() as file:
        return pd.read_csv(file)
