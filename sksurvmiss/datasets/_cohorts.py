"""Real cohorts. data/NOTICE.md gives the credit and licence of those that ship with the package."""

from pathlib import Path

import numpy as np
import pandas as pd
from sksurv import datasets

from .._types import Array
from ..inputs._target import make_target

_FOLDER = Path(__file__).with_name("data")

_CAUSE_OF_CHAPTER = {"Circulatory": "circulatory", "Neoplasms": "cancer", "Ill Defined": "unknown"}


def csv_path(name: str) -> Path:
    """Find one of the bundled CSV files, to practise going from a plain table to a fit.

    The data come from the R package survival (Therneau; LGPL, version 2 or later), but
    "bcdeter" from KMsurv (Klein, Moeschberger and Yan; GPL, version 3 or later).

    Parameters
    ----------
    name : {"bcdeter", "colon", "light_chains", "nwtco", "pbc", "rotterdam"}
        "light_chains" is the cohort of `load_flchain_causes`, altered for teaching: more causes of
        death are hidden, and some values are typed untidily. The others are R's tables of those
        names. In "pbc", ``time`` is in days, and ``status`` is 0 for alive, 1 for a transplant and
        2 for death.

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> import pandas as pd
    >>> from sksurvmiss.datasets import csv_path
    >>> pd.read_csv(csv_path("pbc")).shape
    (418, 20)
    """
    names = sorted(path.stem for path in _FOLDER.glob("*.csv"))
    if name not in names:
        raise ValueError(f"There is no bundled file {name!r}. Choose one of {names}.")
    return _FOLDER / f"{name}.csv"


def read_table(name: str) -> pd.DataFrame:
    """Read one of the files in data/."""
    return pd.read_csv(csv_path(name))


def load_breast_cosmesis() -> tuple[pd.DataFrame, Array]:
    """Load 95 women treated for early breast cancer, whose breast retraction was found at visits.

    The study is that of Beadle et al. (1984), as published with Klein and Moeschberger (1997). The
    data are ``bcdeter`` of the R package KMsurv (Klein, Moeschberger and Yan; GPL, version 3 or
    later).

    Returns
    -------
    X : pandas.DataFrame
        ``chemotherapy``, "no" or "yes". All the women had radiotherapy.
    y : numpy.ndarray
        The target: retraction between the visits at ``time`` and ``upper``, in months. Two of the
        times are exact.

    Examples
    --------
    >>> from sksurvmiss.datasets import load_breast_cosmesis
    >>> X, y = load_breast_cosmesis()
    >>> X.shape, int(y["event"].sum())
    ((95, 1), 58)
    """
    source = read_table("bcdeter")
    chemotherapy = pd.Categorical.from_codes(source["treat"] - 1, ["no", "yes"])
    y = make_target(source["lower"], upper=source["upper"])
    return pd.DataFrame({"chemotherapy": chemotherapy}), y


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
        flags = source[["obstruct", "perfor", "adhere", "surg"]] == 1
        X = X.join(flags).join(source[["extent", "differ"]])
    return X, make_target(source["time"] / 365.25, source["status"], cluster=source["id"])


def load_flchain_causes(*, all_columns: bool = False) -> tuple[pd.DataFrame, Array]:
    """Load a cohort of 7,874 people, in which 38 of 2,169 deaths have no known cause.

    The data are those of Dispenzieri et al. (2012), read from the copy that scikit-survival
    ships. Deaths are grouped by ICD chapter into "circulatory" (745), "cancer" (567) and "other"
    (819). The chapter "Ill Defined" counts as unknown.

    Parameters
    ----------
    all_columns : bool, default=False
        Whether to add ``creatinine``, which is NaN for 1,350 people, and the categoricals
        ``flc.grp`` (the original analysis's light chain group) and ``sample.yr``.

    Returns
    -------
    X : pandas.DataFrame
        ``age`` in years, ``sex``, the serum free light chains ``kappa`` and ``lambda``, and
        ``mgus``, a diagnosis of monoclonal gammopathy.
    y : numpy.ndarray
        The target, with times in days. Three deaths are at time 0.

    References
    ----------
    Dispenzieri, A., et al. (2012). Use of nonclonal serum immunoglobulin free light chains to
    predict overall survival in the general population. Mayo Clinic Proceedings 87.

    Examples
    --------
    >>> from sksurvmiss.datasets import load_flchain_causes
    >>> X, y = load_flchain_causes()
    >>> X.shape, int((y["event"] & ~y["cause_known"]).sum())
    ((7874, 5), 38)
    """
    X, outcome = datasets.load_flchain()
    cause = np.array([_CAUSE_OF_CHAPTER.get(chapter, "other") for chapter in X["chapter"]])
    y = make_target(outcome["futime"], outcome["death"], cause=cause, unknown="unknown")
    columns = ["age", "sex", "kappa", "lambda", "mgus"]
    if all_columns:
        columns += ["creatinine", "flc.grp", "sample.yr"]
    return X[columns].copy(), y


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
    arm = source["trt"].map({1: "penicillamine", 2: "placebo"})
    X = source.drop(columns=["id", "time", "status"]).assign(
        trt=pd.Categorical(arm, ["placebo", "penicillamine"]),
        sex=pd.Categorical(source["sex"].str.upper()),
    )
    cause = source["status"].map({0: "alive", 1: "transplant", 2: "death"})
    return X, make_target(source["time"] / 365.25, cause=cause, censored="alive")


def load_rotterdam() -> tuple[pd.DataFrame, Array]:
    """Load 2,982 women who had surgery for breast cancer, of whom 339 were given hormones.

    The treatment was not randomised: no woman without positive nodes had it. The data are from the
    Rotterdam tumour bank, as published with Royston and Altman (2013). They come from the R package
    survival (Therneau; LGPL, version 2 or later).

    Returns
    -------
    X : pandas.DataFrame
        ``hormones`` and ``chemotherapy``, "no" or "yes"; the ``year`` of surgery; ``age`` in years;
        ``menopause``, true after it; the tumour's ``size`` in mm and its ``grade``, 2 or 3; the
        positive lymph ``nodes``; and the receptors ``progesterone`` and ``oestrogen``, in fmol/l.
    y : numpy.ndarray
        The target: death, with times in years.

    Examples
    --------
    >>> from sksurvmiss.datasets import load_rotterdam
    >>> X, y = load_rotterdam()
    >>> X.shape, int((X["hormones"] == "yes").sum()), int(y["event"].sum())
    ((2982, 10), 339, 1272)
    """
    source = read_table("rotterdam")
    X = pd.DataFrame(
        {
            "hormones": pd.Categorical.from_codes(source["hormon"], ["no", "yes"]),
            "chemotherapy": pd.Categorical.from_codes(source["chemo"], ["no", "yes"]),
            "year": source["year"],
            "age": source["age"],
            "menopause": source["meno"] == 1,
            "size": pd.Categorical(source["size"], ["<=20", "20-50", ">50"]),
            "grade": source["grade"],
            "nodes": source["nodes"],
            "progesterone": source["pgr"],
            "oestrogen": source["er"],
        }
    )
    return X, make_target(source["dtime"] / 365.25, source["death"])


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
