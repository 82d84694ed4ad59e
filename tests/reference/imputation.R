# Writes imputation.json: smcfcs on the PBC cohort, pooled by mice. Usage: Rscript imputation.R
suppressMessages({library(survival); library(smcfcs); library(mice)})
set.seed(1)
d <- with(pbc, data.frame(time, death = (status == 2) * 1, age, albumin, bili = log(bili),
                          copper = log(copper), chol = log(chol), hepato))
formula <- "Surv(time, death) ~ age + albumin + bili + copper + chol + hepato"
method <- c(rep("", 5), "norm", "norm", "logreg")
invisible(capture.output(imputed <- smcfcs(d, "coxph", formula, method, m = 100)))
fits <- lapply(imputed$impDatasets, function(own) coxph(as.formula(formula), own, robust = TRUE))
coef <- sapply(fits, coef)
variance <- sapply(fits, function(fit) diag(vcov(fit)))
pooled <- lapply(seq_len(nrow(coef)), function(at) pool.scalar(coef[at, ], variance[at, ]))
# Rubin's rules alone, on numbers that the test repeats, with 30 complete-data degrees of freedom.
small <- pool.scalar(c(0.3, 0.5, 0.45, 0.2), c(0.04, 0.05, 0.03, 0.06), n = 31, k = 1)
numbers <- function(values) sprintf("[%s]", paste(signif(values, 10), collapse = ", "))
cat(sprintf('{\n  "coef": %s,\n  "se": %s,\n  "small": %s\n}\n',
            numbers(sapply(pooled, `[[`, "qbar")), numbers(sqrt(sapply(pooled, `[[`, "t"))),
            numbers(with(small, c(qbar, t, df)))), file = "imputation.json")
