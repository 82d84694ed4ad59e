# Times timereg::aalen for speed.py, without reading the file. Prints seconds, then coefficients.
suppressMessages(library(timereg))
d <- read.csv(commandArgs(trailingOnly = TRUE)[1])
formula <- reformulate(c("x1", "x2", sprintf("const(x%d)", c(0, 3:9))), "Surv(time, event)")
seconds <- system.time(fit <- aalen(formula, d, max.time = 0.9, robust = 1, n.sim = 0))[["elapsed"]]
cat(format(c(seconds, fit$gamma), digits = 15))
