# Residuals and Aalen-Johansen curves of R's survival package, for the cohort in survival.json.
# Run from this folder: Rscript workflow.R    (needs the packages survival and jsonlite)
library(survival)
stored <- jsonlite::read_json("survival.json", simplifyVector = TRUE)
d <- as.data.frame(stored$cohort)

residuals_of <- function(ties) {
  fit <- coxph(Surv(entry, time, status == 1) ~ x + group + strata(site), d, weights = weight,
               ties = ties, robust = FALSE, control = coxph.control(eps = 1e-11))
  events <- with(d, order(site, time))
  events <- events[d$status[events] == 1]
  list(martingale = unname(residuals(fit, "martingale")),
       schoenfeld = unname(residuals(fit, "schoenfeld", weighted = FALSE))[order(events), ])
}

curves_of <- function(features) {
  if (!"entry" %in% features) d$entry <- 0
  if (!"weight" %in% features) d$weight <- 1
  d$unit <- if ("cluster" %in% features) d$cluster else d$subject
  curves <- lapply(split(d, d$site), function(own) {
    fit <- survfit(Surv(entry, time, factor(status)) ~ 1, own, id = subject, weights = weight,
                   influence = TRUE)
    at <- findInterval(stored$times, fit$time)
    # survfit's influence is per unit of weight, and has a first column for the start.
    by_unit <- function(state) rowsum(own$weight * fit$influence.pstate[, at + 1, state], own$unit)
    list(estimate = t(fit$pstate[at, ]),
         se = t(sapply(1:3, function(state) sqrt(colSums(by_unit(state)^2)))))
  })
  list(features = I(features), curves = curves)
}

results <- list(
  residuals = lapply(c(breslow = "breslow", efron = "efron"), residuals_of),
  curves = lapply(list(character(), "entry", c("weight", "cluster")), curves_of)
)
jsonlite::write_json(results, "workflow.json", digits = 12, auto_unbox = TRUE)
