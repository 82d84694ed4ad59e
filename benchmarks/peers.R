# Times one of R's fits, without start-up or reading the file. Prints seconds, then the answer.
# Usage: Rscript peers.R FIT FILE
suppressMessages(library(survival))
arguments <- commandArgs(trailingOnly = TRUE)
d <- read.csv(arguments[2])
columns <- grep("^x", names(d), value = TRUE)
model <- function(terms) reformulate(terms, "Surv(time, event)")

fits <- list(
  coxph = function(d) coef(coxph(model(columns), d, ties = "breslow")),
  phreg = function(d) coef(mets::phreg(model(c(columns, "cluster(cluster)")), d)),
  aalen = function(d) {
    terms <- c("x1", "x2", sprintf("const(%s)", setdiff(columns, c("x1", "x2"))))
    timereg::aalen(model(terms), d, max.time = 0.9, robust = 1, n.sim = 0)$gamma
  },
  svycoxph = function(d) {
    design <- survey::svydesign(~1, probs = ~chance, data = d[!is.na(d$x0), ])
    coef(survey::svycoxph(model(columns), design, method = "breslow"))
  },
  survfit = function(d) {
    fit <- survfit(Surv(time, factor(status)) ~ 1, d)
    fit$pstate[findInterval(c(0.25, 0.5), fit$time), -1]
  }
)
const <- timereg::const
fit <- fits[[arguments[1]]]
invisible(fit(d[1:500, ]))  # loads the package
seconds <- system.time(answer <- fit(d))[["elapsed"]]
cat(format(c(seconds, answer), digits = 15))
