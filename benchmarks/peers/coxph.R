# Times survival::coxph for speed.py, without reading the file. Prints seconds, then coefficients.
arguments <- commandArgs(trailingOnly = TRUE)
d <- read.csv(arguments[1])
formula <- reformulate(grep("^x", names(d), value = TRUE), "survival::Surv(time, event)")
invisible(survival::coxph(formula, d[1:200, ]))
seconds <- system.time(fit <- survival::coxph(formula, d, ties = "breslow"))[["elapsed"]]
cat(format(c(seconds, coef(fit)), digits = 15))
