"""A trial of chemotherapy for colon cancer, with two failure types for each patient."""

import pandas as pd

from .._types import Array
from ..data._target import make_target
from ._files import read_table


def load_colon(*, all_columns: bool = False) -> tuple[pd.DataFrame, Array]:
    """Load the recurrence and the death of 929 patients, 18 of whom lack their count of nodes.

    The trial is that of Laurie et al. (1989) and Moertel et al. (1990). The data come from the R
    package survival (Therneau; LGPL, version 2 or later). In 12 patients `node4` contradicts
    `nodes`, as in that source.

    Parameters
    ----------
    all_columns : bool, default=False
        Whether to add the flags ``obstruct``, ``perfor``, ``adhere`` and ``surg`` (a long wait from
        surgery), and the grades ``extent`` and ``differ``, which is NaN for 23 patients.

    Returns
    -------
    X : pandas.DataFrame
        Two rows a patient: ``treatment``, ``sex``, ``age`` in years, the positive lymph ``nodes``,
        their auxiliary ``node4`` (more than four), and the failure ``type``.
    y : numpy.ndarray
        The target, with times in years and the patient as the cluster.

    Examples
    --------
    >>> from sksurvmiss.datasets import load_colon
    >>> X, y = load_colon()
    >>> X.shape, int(X["nodes"].isna().sum()), X["type"].unique().tolist()
    ((1858, 6), 36, ['death', 'recurrence'])
    """
    source = read_table("colon")
    arms = {"Obs": "observation", "Lev": "levamisole", "Lev+5FU": "levamisole and fluorouracil"}
    X = pd.DataFrame(
        {
            "treatment": pd.Categorical(source["rx"].map(arms), list(arms.values())),
            "sex": pd.Categorical.from_codes(source["sex"], ["F", "M"]),
            "age": source["age"],
            "nodes": source["nodes"],
            "node4": source["node4"] == 1,
            "type": pd.Categorical.from_codes(source["etype"] - 1, ["recurrence", "death"]),
        }
    )
    if all_columns:
        X = X.join(source[["obstruct", "perfor", "adhere", "surg"]] == 1).join(
            source[["extent", "differ"]]
        )
    return X, make_target(source["time"] / 365.25, source["status"], cluster=source["id"])
