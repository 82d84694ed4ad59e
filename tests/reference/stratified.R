# Writes stratified.json: stratified tests of three groups on a simulated sample, which it holds too.
# Run from this folder: Rscript stratified.R    (needs the packages survival, cmprsk and jsonlite)
library(survival)
set.seed(1)
n <- 240
d <- data.frame(arm = sample(c("a", "b", "c"), n, TRUE), centre = sample(4, n, TRUE),
                cluster = sample(60, n, TRUE), weight = round(runif(n, 0.5, 2), 2))
wait <- rexp(n, exp(0.5 * d$centre + 0.3 * (d$arm == "b")) / 50)
censoring <- runif(n, 0, 40)
d$time <- ceiling(pmin(wait, censoring))
d$status <- (wait <= censoring) * sample(2, n, TRUE)
log_rank <- function(event) survdiff(Surv(time, event) ~ arm + strata(centre), cbind(d, event))$chisq
null <- coxph(Surv(time, status > 0) ~ arm + strata(centre), d, weights = weight, ties = "breslow",
              control = coxph.control(iter.max = 0))
scores <- residuals(null, "score", collapse = d$cluster, weighted = TRUE)
jsonlite::write_json(list(
  data = d, survival = log_rank(d$status > 0),
  hazard = c(log_rank(d$status == 1), log_rank(d$status == 2)),
  incidence = unname(cmprsk::cuminc(d$time, d$status, d$arm, strata = d$centre)$Tests[, "stat"]),
  scores = unname(scores)
), "stratified.json", digits = 12, dataframe = "columns")
