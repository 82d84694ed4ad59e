# Fits Weibull and spline models to exact times and to intervals, and stores the results in spline.json.
# Run from this folder: Rscript spline.R    (needs the packages flexsurv, rstpm2, KMsurv and jsonlite)
suppressMessages({library(survival); library(flexsurv); library(rstpm2)})
set.seed(1)
n <- 200
d <- data.frame(x = round(rnorm(n), 2), arm = rep(0:1, n / 2))
true <- 2 * expm1(rexp(n) * exp(0.4 * d$arm - 0.5 * d$x))^0.4
d$time <- round(pmin(true, 5), 3)
d$event <- 1 * (true < 5)
d$entry <- round(d$time * runif(n) * rbinom(n, 1, 0.5), 3)
gap <- round(runif(n, 0.5, 1.5), 2)
d$lower <- ifelse(d$event == 0 | seq_len(n) %% 5 == 0, d$time, floor(d$time / gap) * gap)
d$upper <- ifelse(d$event == 0, NA, ifelse(seq_len(n) %% 5 == 0, d$time, d$lower + gap))
d$left <- ifelse(d$lower == 0, NA, d$lower)
knots <- c(0.3, 1.2, 2.2, 5)
tight <- list(reltol = 1e-15, maxit = 2000, ndeps = rep(1e-5, 6))
outcomes <- c(exact = "Surv(time, event)", entry = "Surv(entry, time, event)",
              intervals = "Surv(left, upper, type = 'interval2')")
model <- function(outcome) reformulate(c("x", "arm"), outcomes[[outcome]], env = globalenv())

weibull <- function(outcome) {
  fit <- survreg(model(outcome), d, control = list(rel.tolerance = 1e-13))
  list(coef = unname(-coef(fit)[-1] / fit$scale), log_likelihood = fit$loglik[2])
}
spline <- function(outcome) {
  fit <- flexsurvspline(model(outcome), data = d, knots = log(knots[2:3]), bknots = log(knots[c(1, 4)]),
                        inits = c(-1, 1.5, 0, 0, 0, 0), control = tight)
  at <- function(type) summary(fit, data.frame(x = 1, arm = 0), type = type, t = c(1, 3, 8), ci = FALSE)[[1]]$est
  list(coef = unname(fit$res[5:6, "est"]), se = unname(fit$res[5:6, "se"]), aic = fit$AIC,
       log_likelihood = fit$loglik, survival = at("survival"), hazard = at("hazard"), restricted_mean = at("rmst"))
}
# rstpm2 has standard errors of curves by the delta method, and the varying effect.
basis <- function(name) as.formula(bquote(~ nsx(log(.(as.name(name))), knots = .(log(knots[2:3])), Boundary.knots = .(log(knots[c(1, 4)])))))
closely <- list(reltol.search = 1e-15, reltol.final = 1e-15, reltol.outer = 1e-15)
fit <- stpm2(Surv(time, event) ~ x + arm, d, smooth.formula = basis("time"), control = closely)
new <- data.frame(x = 1, arm = 0, time = c(1, 3))
limits <- function(fit, ...) unname(as.matrix(predict(fit, new, se.fit = TRUE, ...)))
varying <- stpm2(Surv(time, event) ~ x + arm, d, control = closely,
                 smooth.formula = update(basis("time"), ~ . + arm:.))
data(bcdeter, package = "KMsurv")
turnbull <- survfit(Surv(lower, upper, type = "interval2") ~ treat, bcdeter)
results <- list(
  data = as.list(d[c("x", "arm", "time", "event", "entry", "lower", "upper")]), knots = knots,
  survreg = sapply(c("exact", "intervals"), weibull, simplify = FALSE),
  flexsurv = sapply(names(outcomes), spline, simplify = FALSE),
  rstpm2 = list(survival = limits(fit, type = "surv"), hazard_ratio = limits(varying, type = "hr", var = "arm")),
  turnbull = summary(turnbull, times = c(12, 25, 36))$surv
)
jsonlite::write_json(results, "spline.json", digits = NA, auto_unbox = TRUE, na = "null")
