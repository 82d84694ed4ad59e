# Scores two sets of risks with riskRegression, fits lasso paths with glmnet, and stores
# prediction.json. Run from this folder: Rscript prediction.R
library(riskRegression)
library(prodlim)
library(survival)
library(glmnet)
set.seed(2)

n <- 150
x <- matrix(round(rnorm(n * 5), 2), n) %*% diag(c(1, 3, 1, 0.2, 1))
latent <- cbind(rexp(n, 0.04), rexp(n, 0.08 * exp(0.8 * x[, 1] + 0.2 * x[, 2])), rexp(n, 0.05))
cohort <- data.frame(x, time = round(apply(latent, 1, min), 5),
                     status = apply(latent, 1, which.min) - 1, weight = sample(1:3, n, TRUE),
                     site = rep(1:2, n / 2))
cohort$entry <- round(cohort$time * runif(n) * (runif(n) < 0.4), 5)
times <- c(3, 8)

score <- function(competing) {
  d <- cohort
  if (!competing) d$status <- 1 * (d$status > 0)
  risks <- list(a = 1 - exp(-outer(0.07 * exp(0.6 * x[, 1]), times)),
                b = 1 - exp(-outer(0.06 * exp(0.8 * x[, 1] + 0.2137 * x[, 2]), times)))
  fit <- Score(risks, Hist(time, status) ~ 1, d, times = times, cause = 1, summary = "ipa",
               cens.model = "km")
  own <- function(table) table[table$model != "Null model", ]
  paired <- function(table) table[table$reference == "a", ]
  list(competing = competing, auc = own(fit$AUC$score), brier = own(fit$Brier$score),
       auc_difference = paired(fit$AUC$contrasts), brier_difference = paired(fit$Brier$contrasts))
}

alphas <- c(0.2, 0.1, 0.03, 0.005)
path <- function(l1_ratio, standardize, is_free, has_everything) {
  y <- Surv(cohort$time, cohort$status == 1)
  if (has_everything) y <- stratifySurv(Surv(cohort$entry, cohort$time, cohort$status == 1), cohort$site)
  fit <- glmnet(x, y, family = "cox", alpha = l1_ratio, lambda = alphas, cox.ties = "breslow",
                control = list(thresh = 1e-14),
                standardize = standardize, penalty.factor = c(1, 1, 1, 1, 1 - is_free),
                weights = if (has_everything) cohort$weight else rep(1, n))
  list(l1_ratio = l1_ratio, standardize = standardize, is_free = is_free,
       has_everything = has_everything, coef = unname(as.matrix(coef(fit))))
}

results <- list(
  versions = list(R = R.version.string, riskRegression = format(packageVersion("riskRegression")),
                  glmnet = format(packageVersion("glmnet"))),
  cohort = as.list(cohort), times = times, scores = Map(score, c(FALSE, TRUE)), alphas = alphas,
  paths = Map(path, c(1, 0.5, 1, 0, 1), c(TRUE, TRUE, FALSE, TRUE, TRUE),
              c(FALSE, TRUE, TRUE, FALSE, FALSE), c(FALSE, FALSE, FALSE, FALSE, TRUE))
)
jsonlite::write_json(results, "prediction.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
