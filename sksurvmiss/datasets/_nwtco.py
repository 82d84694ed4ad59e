"""The National Wilms Tumor Study, with its case-cohort sample."""

import pandas as pd

from .._types import Array
from ..data._target import make_target
from ._files import read_table


def load_nwtco(
    *, full_cohort: bool = False, all_columns: bool = False
) -> tuple[pd.DataFrame, Array]:
    """Load 4,028 children with Wilms tumour, of whom 1,154 have their histology read centrally.

    Those are the 571 who relapsed, and the 583 others of the subcohort of Breslow and Chatterjee
    (1999). The local hospital's reading is known for all. The data come from the R package survival
    (Therneau; LGPL, version 2 or later).

    Parameters
    ----------
    full_cohort : bool, default=False
        Whether to give the central histology of every child: the truth that the sample stands for.
    all_columns : bool, default=False
        Whether to add the categoricals ``stage`` and ``study``, and the flag ``in_subcohort``.

    Returns
    -------
    X : pandas.DataFrame
        ``histology``, "favourable", "unfavourable" or NaN; ``late_stage``, true for stage 3 or 4;
        ``age`` in years; and the auxiliary ``local_histology``.
    y : numpy.ndarray
        The target: relapse, with times in years.

    References
    ----------
    Breslow, N. E. and Chatterjee, N. (1999). Design and analysis of two-phase studies with binary
    outcome applied to Wilms tumour prognosis. Applied Statistics 48, 457-468.

    Examples
    --------
    >>> from sksurvmiss.datasets import load_nwtco
    >>> X, y = load_nwtco()
    >>> X.shape, int(X["histology"].notna().sum()), int(y["event"].sum())
    ((4028, 4), 1154, 571)
    """
    source = read_table("nwtco")
    grades, in_subcohort = ["favourable", "unfavourable"], source["in.subcohort"] == 1
    measured = in_subcohort | (source["rel"] == 1) | bool(full_cohort)
    X = pd.DataFrame(
        {
            "histology": pd.Categorical.from_codes(source["histol"] * measured - 1, grades),
            "late_stage": source["stage"] >= 3,
            "age": source["age"] / 12,
            "local_histology": pd.Categorical.from_codes(source["instit"] - 1, grades),
        }
    )
    if all_columns:
        X = X.join(source[["stage", "study"]].astype("category")).assign(in_subcohort=in_subcohort)
    return X, make_target(source["edrel"] / 365.25, source["rel"])
