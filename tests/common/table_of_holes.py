"""Writes the manual's table of what combines, from what stages give and models accept.

Run from the repository's root: python -m tests.common.table_of_holes
"""

import re
from pathlib import Path

import pandas as pd

import sksurvmiss
from tests.common.cases import CORRECTIONS, estimators_of

PAGE = Path(__file__).parents[2] / "docs" / "guides" / "choosing.md"
TABLE = re.compile(r"(?<=\n\n)\| estimator \| unknown causes .*?\|(?=\n\n)", re.DOTALL)
FEATURES = {
    "unknown causes": "shares",
    "delayed entry": "entry",
    "times between visits": "intervals",
    "noisy covariates": "noise",
}


def declared():
    rows = {}
    for kind in (each for each in estimators_of(sksurvmiss) if each not in CORRECTIONS):
        accepts, instead = kind._accepts(), {"weights": "by itself"} if kind._allows_nan else {}
        takes = {hole: feature in accepts for hole, feature in FEATURES.items()}
        takes["incidence of each cause"] = hasattr(kind, "predict_cumulative_incidence")
        row = {hole: "yes" if is_taken else "no" for hole, is_taken in takes.items()}
        row["times between visits"] += " (see below)" * ("intervals" in accepts)
        row |= {
            f"`{c.__name__}`": "yes" if c._gives <= accepts else instead.get(*c._gives, "no")
            for c in CORRECTIONS
        }
        rows[kind.__name__] = row
    return pd.DataFrame.from_dict(rows, orient="index")


def markdown():
    table = declared()
    rows = [["estimator", *table.columns], ["---"] * (1 + table.shape[1])]
    rows += [[f"`{name}`", *row] for name, row in table.iterrows()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


if __name__ == "__main__":
    PAGE.write_text(TABLE.sub(markdown(), PAGE.read_text("utf-8")), "utf-8")
