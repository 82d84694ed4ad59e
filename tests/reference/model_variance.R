# Writes model_variance.json: the standard errors that R prints by default, on the cohort of survival.json.
# Run from this folder: Rscript model_variance.R    (needs the packages survival and jsonlite)
library(survival)
cohort <- as.data.frame(jsonlite::fromJSON("survival.json")$cohort)
profile <- data.frame(x = 0.5, group = "b", site = "south")
fits <- lapply(c(breslow = "breslow", efron = "efron"), function(ties) {
  fit <- coxph(Surv(entry, time, status == 1) ~ x + group + strata(site), cohort, ties = ties,
               control = coxph.control(eps = 1e-11, toler.chol = 1e-13))
  curve <- summary(survfit(fit, profile), times = quantile(cohort$time, c(0.3, 0.7)))
  list(se = sqrt(diag(vcov(fit))), p_value = coef(summary(fit))[, 5], wald = fit$wald.test,
       times = curve$time, survival = curve$surv, survival_se = curve$std.err)
})
jsonlite::write_json(fits, "model_variance.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
