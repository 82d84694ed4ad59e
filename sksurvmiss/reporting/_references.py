"""The works that descriptions cite, by the words in which they do so."""

_JASA = "Journal of the American Statistical Association"

REFERENCES = {
    "Aalen, 1980": (
        "Aalen OO (1980). A model for nonparametric regression analysis of counting processes. "
        "Lecture Notes in Statistics 2, 1-25. Springer, New York."
    ),
    "Aalen and Johansen, 1978": (
        "Aalen OO, Johansen S (1978). An empirical transition matrix for non-homogeneous Markov "
        "chains based on censored observations. Scandinavian Journal of Statistics 5, 141-150."
    ),
    "Barnard and Rubin, 1999": (
        "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with multiple imputation. "
        "Biometrika 86, 948-955."
    ),
    "Bartlett and Taylor, 2016": (
        "Bartlett JW, Taylor JMG (2016). Missing covariates in competing risks analysis. "
        "Biostatistics 17, 751-763."
    ),
    "Bartlett et al., 2015": (
        "Bartlett JW, Seaman SR, White IR, Carpenter JR (2015). Multiple imputation of covariates "
        "by fully conditional specification: accommodating the substantive model. Statistical "
        "Methods in Medical Research 24, 462-487."
    ),
    "Bell and McCaffrey, 2002": (
        "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear regression "
        "with multi-stage samples. Survey Methodology 28, 169-181."
    ),
    "Breslow, 1974": (
        "Breslow N (1974). Covariance analysis of censored survival data. Biometrics 30, 89-99."
    ),
    "Breslow et al., 2009": (
        "Breslow N, Lumley T, Ballantyne C, Chambless L, Kulich M (2009). Improved "
        "Horvitz-Thompson estimation of model parameters from two-phase stratified samples: "
        "applications in epidemiology. Statistics in Biosciences 1, 32-49."
    ),
    "Buckland et al., 1997": (
        "Buckland ST, Burnham KP, Augustin NH (1997). Model selection: an integral part of "
        "inference. Biometrics 53, 603-618."
    ),
    "Chen and Yi, 2020": (
        "Chen LP, Yi GY (2020). Model selection and model averaging for analysis of truncated and "
        "censored data with measurement error."
    ),
    "Claeskens and Hjort, 2003": (
        f"Claeskens G, Hjort NL (2003). The focused information criterion. {_JASA} 98, 900-945."
    ),
    "Cox, 1972": (
        "Cox DR (1972). Regression models and life-tables. Journal of the Royal Statistical "
        "Society, Series B 34, 187-220."
    ),
    "Du et al., 2022": (
        "Du J, Boss J, Han P, et al. (2022). Variable selection with multiply-imputed datasets:"
        " choosing between stacked and grouped methods. Journal of Computational and Graphical "
        "Statistics 31, 1063-1075."
    ),
    "Efron, 1977": (
        "Efron B (1977). The efficiency of Cox's likelihood function for censored data. "
        f"{_JASA} 72, 557-565."
    ),
    "Fine and Gray, 1999": (
        "Fine JP, Gray RJ (1999). A proportional hazards model for the subdistribution of a "
        f"competing risk. {_JASA} 94, 496-509."
    ),
    "Geskus, 2011": (
        "Geskus RB (2011). Cause-specific cumulative incidence estimation and the Fine and Gray "
        "model under both left truncation and right censoring. Biometrics 67, 39-49."
    ),
    "Hjort and Claeskens, 2003": (
        f"Hjort NL, Claeskens G (2003). Frequentist model average estimators. {_JASA} 98, 879-899."
    ),
    "Jin et al., 2003": (
        "Jin Z, Lin DY, Wei LJ, Ying Z (2003). Rank-based inference for the accelerated failure "
        "time model. Biometrika 90, 341-353."
    ),
    "Kaplan and Meier, 1958": (
        "Kaplan EL, Meier P (1958). Nonparametric estimation from incomplete observations. "
        f"{_JASA} 53, 457-481."
    ),
    "Li et al., 2018": (
        "Li F, Morgan KL, Zaslavsky AM (2018). Balancing covariates via propensity score "
        f"weighting. {_JASA} 113, 390-400."
    ),
    "Lin and Ying, 1994": (
        "Lin DY, Ying Z (1994). Semiparametric analysis of the additive risk model. Biometrika 81, "
        "61-71."
    ),
    "Liu et al., 2010": (
        "Liu Y, Wu Y, Zhou H (2010). Multivariate failure times regression with a continuous "
        "auxiliary covariate. Journal of Multivariate Analysis 101, 679-691."
    ),
    "Mancl and DeRouen, 2001": (
        "Mancl LA, DeRouen TA (2001). A covariance estimator for GEE with improved small-sample "
        "properties. Biometrics 57, 126-134."
    ),
    "McKeague and Sasieni, 1994": (
        "McKeague IW, Sasieni PD (1994). A partly parametric additive risk model. Biometrika 81, "
        "501-514."
    ),
    "Prentice, 1982": (
        "Prentice RL (1982). Covariate measurement errors and parameter estimation in a failure "
        "time regression model. Biometrika 69, 331-342."
    ),
    "Qiu et al., 2019": (
        "Qiu Z, Wan ATK, Zhou Y, Gilbert PB (2019). Smoothed rank regression for the accelerated "
        "failure time competing risks model with missing cause of failure. Statistica Sinica 29, "
        "23-46."
    ),
    "Robins and Finkelstein, 2000": (
        "Robins JM, Finkelstein DM (2000). Correcting for noncompliance and dependent censoring in "
        "an AIDS clinical trial with inverse probability of censoring weighted (IPCW) log-rank "
        "tests. Biometrics 56, 779-788."
    ),
    "Robins et al., 1994": (
        "Robins JM, Rotnitzky A, Zhao LP (1994). Estimation of regression coefficients when some "
        f"regressors are not always observed. {_JASA} 89, 846-866."
    ),
    "Robins et al., 2000": (
        "Robins JM, Hernan MA, Brumback B (2000). Marginal structural models and causal inference "
        "in epidemiology. Epidemiology 11, 550-560."
    ),
    "Royston and Parmar, 2002": (
        "Royston P, Parmar MKB (2002). Flexible parametric proportional-hazards and proportional-"
        "odds models for censored survival data, with application to prognostic modelling and "
        "estimation of treatment effects. Statistics in Medicine 21, 2175-2197."
    ),
    "Rubin, 1987": "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
    "Simon et al., 2011": (
        "Simon N, Friedman J, Hastie T, Tibshirani R (2011). Regularization paths for Cox's "
        "proportional hazards model via coordinate descent. Journal of Statistical Software "
        "39(5), 1-13."
    ),
    "Subedi, 2021": (
        "Subedi P (2021). Semiparametric additive hazards models with missing covariates. PhD "
        "dissertation, University of North Carolina at Charlotte."
    ),
    "Verweij and van Houwelingen, 1993": (
        "Verweij PJM, van Houwelingen HC (1993). Cross-validation in survival analysis. "
        "Statistics in Medicine 12, 2305-2314."
    ),
    "Turnbull, 1976": (
        "Turnbull BW (1976). The empirical distribution function with arbitrarily grouped, censored"
        " and truncated data. Journal of the Royal Statistical Society, Series B 38, 290-295."
    ),
    "Zhou et al., 2023": (
        "Zhou W, Bakoyannis G, Zhang Y, Yiannoutsos CT (2023). Semiparametric marginal regression "
        "for clustered competing risks data with missing cause of failure. Biostatistics 24(3), "
        "795-810."
    ),
}


def cited_in(text: str) -> list[str]:
    """List the works that a text cites."""
    return sorted(work for key, work in REFERENCES.items() if f"({key})" in text)
