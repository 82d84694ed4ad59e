# Imputes 10 times with smcfcs or mice, fits each cause's Cox model, and pools.
# Prints seconds, then the coefficients, then their standard errors.
# Usage: Rscript imputation.R PACKAGE FILE TERMS SEED, where FILE has the columns time and status.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages({library(survival); library(arguments[1], character.only = TRUE)})
d <- read.csv(arguments[2])
set.seed(as.integer(arguments[4]))
causes <- seq_len(max(d$status))
formulas <- sprintf("Surv(time, status == %d) ~ %s", causes, arguments[3])
is_binary <- sapply(d, function(column) anyNA(column) && all(column %in% c(0, 1, NA)))

by_smcfcs <- function() {
  method <- ifelse(is_binary, "logreg", ifelse(sapply(d, anyNA), "norm", ""))
  type <- if (length(causes) > 1) "compet" else "coxph"
  given <- if (length(causes) > 1) formulas else sub(" == 1", "", formulas)
  capture.output(imputed <- smcfcs(d, type, given, method, m = 10))
  imputed$impDatasets
}
# With each cause's indicator and cumulative hazard as predictors, as its manual advises.
by_mice <- function() {
  d[is_binary] <- lapply(d[is_binary], factor)
  for (cause in causes) {
    d$event <- (d$status == cause) * 1
    d[paste0(c("event", "hazard"), cause)] <- list(d$event, nelsonaalen(d, time, event))
  }
  d$event <- NULL
  predictors <- make.predictorMatrix(d)
  predictors[, c("time", "status")] <- 0
  complete(mice(d, m = 10, predictorMatrix = predictors, printFlag = FALSE), "all")
}
pooled <- function(formula, completed) {
  fits <- lapply(completed, function(own) coxph(as.formula(formula), own))
  coef <- sapply(fits, coef)
  within <- rowMeans(sapply(fits, function(fit) diag(vcov(fit))))
  cbind(rowMeans(coef), sqrt(within + 1.1 * apply(coef, 1, var)))
}
seconds <- system.time(suppressWarnings({
  completed <- get(paste0("by_", arguments[1]))()
  answer <- do.call(rbind, lapply(formulas, pooled, completed))
}))[["elapsed"]]
cat(format(c(seconds, answer), digits = 15))
