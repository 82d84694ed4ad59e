"""The Worcester Heart Attack Study, as Chen and Yi (2020) analyse it."""

import pandas as pd
from sksurv import datasets

from .._types import Array
from ..data._target import make_target


def load_whas500(*, all_columns: bool = False) -> tuple[pd.DataFrame, Array]:
    """Load the 460 of 500 patients with a heart attack who were followed beyond their discharge.

    Time runs from admission, and a patient enters at discharge. The data accompany Hosmer, Lemeshow
    and May (2008), and are read from the copy that scikit-survival ships.

    Parameters
    ----------
    all_columns : bool, default=False
        Whether to add the flags of history and complications, as categoricals.

    Returns
    -------
    X : pandas.DataFrame
        Single noisy readings of the heart rate ``hr``, the blood pressures ``sysbp`` and
        ``diasbp``, and ``bmi``; then ``age`` in years, and ``gender``, 1 for women.
    y : numpy.ndarray
        The target, with times and entries in days.

    Examples
    --------
    >>> from sksurvmiss.datasets import load_whas500
    >>> X, y = load_whas500()
    >>> X.shape, int(y["event"].sum())
    ((460, 6), 175)
    """
    X, outcome = datasets.load_whas500()
    followed = (outcome["lenfol"] > X["los"]).to_numpy()
    X, outcome = X[followed].reset_index(drop=True), outcome[followed]
    y = make_target(outcome["lenfol"], outcome["fstat"], entry=X["los"])
    columns = ["hr", "sysbp", "diasbp", "bmi", "age", "gender"]
    if all_columns:
        columns += [name for name in X.columns if name not in (*columns, "los")]
    return X[columns].astype({"gender": int}), y
