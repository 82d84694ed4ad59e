# Times one of R's fits, without start-up or reading the file. Prints seconds, then the answer.
# Usage: Rscript peers.R FIT FILE
suppressMessages(library(survival))
if (grepl("^ate", commandArgs(TRUE)[1])) suppressMessages(library(prodlim))
arguments <- commandArgs(trailingOnly = TRUE)
d <- read.csv(arguments[2])
columns <- grep("^x", names(d), value = TRUE)
model <- function(terms) reformulate(terms, "Surv(time, event)")

with_se <- function(fit) c(coef(fit), sqrt(diag(vcov(fit))))
aalen <- function(d, robust) {
  terms <- c("x1", "x2", sprintf("const(%s)", setdiff(columns, c("x1", "x2"))))
  timereg::aalen(model(terms), d, max.time = 0.9, robust = robust, n.sim = 0)$gamma
}
at_two_times <- function(fit, values) as.matrix(values)[findInterval(c(0.25, 0.5), fit$time), ]
incidence <- function(d, se) {
  fit <- survfit(Surv(time, factor(status)) ~ 1, d, se.fit = se)
  if (se) at_two_times(fit, fit$std.err)[, 2] else at_two_times(fit, fit$pstate)[, -1]
}

ate <- function(d, with_causes) {
  d$x0 <- factor(1 * (d$x0 > 0))
  seconds <- system.time(fit <- if (with_causes) {
    do.call(riskRegression::CSC, list(reformulate(columns, "Hist(time, status)"), d))
  } else do.call(coxph, list(model(columns), d, x = TRUE)))[["elapsed"]]
  own <- riskRegression::ate(fit, treatment = "x0", data = d, times = 1:10 / 12, cause = 1,
                             verbose = FALSE)$diffRisk
  structure(c(own$estimate, own$se), excluded = seconds)
}

ate_weights <- function(d) {
  d$x0 <- factor(d$x0)
  treatment <- do.call(glm, list(reformulate(columns[-1], "x0"), binomial, d))
  censoring <- do.call(coxph, list(Surv(time, event == 0) ~ strata(x0), d, x = TRUE))
  own <- riskRegression::ate(c("time", "event"), treatment, censoring, data = d, times = 0.5,
                             cause = 1, estimator = "IPTW", verbose = FALSE)$diffRisk
  c(own$estimate, own$se)
}

knots <- log(c(0.02, 0.25, 0.5, 1))
bounds <- function(d) transform(d, left = ifelse(time == 0, NA, time))
between <- reformulate(columns, "Surv(left, upper, type = 'interval2')")
stpm2 <- function(d, ...) {
  suppressMessages(library(rstpm2))
  if (all(d$time == d$upper, na.rm = TRUE)) return(rstpm2::stpm2(model(columns), d, ...))
  d <- transform(d, code = event * ifelse(time == 0, 2, 3), time = ifelse(time == 0, upper, time),
                 upper = ifelse(event == 1, upper, time))
  rstpm2::stpm2(reformulate(columns, "Surv(time, upper, code, type = 'interval')"), d, ...)
}

fits <- list(
  survreg = function(d) {
    fit <- survreg(between, bounds(d), control = list(rel.tolerance = 1e-13))
    c(-coef(fit)[-1] / fit$scale, fit$loglik[2])
  },
  flexsurvspline = function(d) {
    fit <- flexsurv::flexsurvspline(between, data = bounds(d), knots = knots[2:3], bknots = knots[c(1, 4)],
                                    inits = c(0, 1, rep(0, 7)), control = list(reltol = 1e-15, ndeps = rep(1e-5, 9)))
    c(fit$res[columns, "est"], fit$loglik)
  },
  stpm2 = function(d) {
    smooth <- bquote(~ nsx(log(time), knots = .(knots[2:3]), Boundary.knots = .(knots[c(1, 4)])))
    fit <- stpm2(d, smooth.formula = as.formula(smooth), control = list(reltol.search = 1e-15, reltol.final = 1e-15))
    c(fit@coef[columns], -fit@min)
  },
  stpm2_df = function(d) with(list(fit = stpm2(d, df = 3)), c(fit@coef[columns], sqrt(diag(fit@vcov))[columns])),
  ate_weights = ate_weights,
  weighted_coxph = function(d) {
    coef(coxph(Surv(entry, time, event) ~ x0, d, weights = weight, ties = "breslow", robust = FALSE))
  },
  weighted_survfit = function(d) {
    summary(survfit(Surv(entry, time, event) ~ x0, d, weights = weight, se.fit = FALSE, robust = FALSE),
            times = c(0.25, 0.5), extend = TRUE)$surv
  },
  ate = function(d) ate(d, FALSE),
  ate_causes = function(d) ate(d, TRUE),
  crr = function(d) with(cmprsk::crr(d$time, d$status, d[columns]), c(coef, sqrt(diag(var)))),
  coxph = function(d) coef(coxph(model(columns), d, ties = "breslow")),
  phreg = function(d) with_se(mets::phreg(model(c(columns, "cluster(cluster)")), d)),
  aalen = function(d) aalen(d, 0),
  aalen_robust = function(d) aalen(d, 1),
  svycoxph = function(d) {
    design <- survey::svydesign(~1, probs = ~chance, data = d[!is.na(d$x0), ])
    with_se(survey::svycoxph(model(columns), design, method = "breslow"))
  },
  kaplan_meier = function(d) {
    fit <- survfit(Surv(time, event) ~ 1, d)
    at_two_times(fit, fit$std.err * fit$surv)
  },
  survfit = function(d) incidence(d, FALSE),
  survfit_se = function(d) incidence(d, TRUE)
)
const <- timereg::const
fit <- fits[[arguments[1]]]
invisible(fit(d[1:500, ]))  # loads the package
once <- function() {
  start <- Sys.time()
  answer <- fit(d)
  c(as.numeric(Sys.time() - start, units = "secs") - sum(attr(answer, "excluded")), answer)
}
# The fastest of the runs that start within a second.
runs <- list(once())
while (sum(sapply(runs, `[`, 1)) < 1) runs <- c(runs, list(once()))
cat(format(runs[[which.min(sapply(runs, `[`, 1))]], digits = 15))
