"""The Mayo Clinic's cohort of primary biliary cholangitis, with NaN in twelve columns."""

import pandas as pd

from .._types import Array
from ..data._target import make_target
from ._files import read_table


def load_pbc() -> tuple[pd.DataFrame, Array]:
    """Load 418 patients with a liver disease, of whom 276 have every covariate.

    312 took part in a trial of D-penicillamine from 1974 to 1984. The other 106 had only basic
    measurements. The data come from the R package survival (Therneau; LGPL, version 2 or later),
    and are described by Therneau and Grambsch (2000).

    Returns
    -------
    X : pandas.DataFrame
        The columns of R's ``pbc``. ``trt`` is the treatment, and NaN outside the trial. Then
        ``age`` in years, ``sex``, the signs ``ascites``, ``hepato`` and ``spiders`` (1 if present),
        ``edema`` (0, 0.5 or 1), the laboratory values ``bili``, ``chol``, ``albumin``, ``copper``,
        ``alk.phos``, ``ast``, ``trig``, ``platelet`` and ``protime``, and the ``stage`` (1 to 4).
    y : numpy.ndarray
        The target, with times in years and the causes "death" and "transplant".

    Examples
    --------
    >>> from sksurvmiss.datasets import load_pbc
    >>> X, y = load_pbc()
    >>> X.shape, len(X.dropna())
    ((418, 17), 276)
    """
    source = read_table("pbc")
    X = source.drop(columns=["id", "time", "status"]).assign(
        trt=pd.Categorical(
            source["trt"].map({1: "penicillamine", 2: "placebo"}), ["placebo", "penicillamine"]
        ),
        sex=pd.Categorical(source["sex"].str.upper()),
    )
    cause = source["status"].map({0: "alive", 1: "transplant", 2: "death"})
    return X, make_target(source["time"] / 365.25, cause=cause, censored="alive")
