# Weights rotterdam for treatment and for dropout by hand, and stores the results in weighting.json.
# Run from this folder: Rscript weighting.R    (needs the package jsonlite)
suppressMessages(library(survival))
d <- transform(subset(rotterdam, nodes > 0), time = dtime / 365.25)
exactly <- glm.control(epsilon = 1e-12)
chance <- fitted(glm(hormon ~ age + size + nodes, binomial, d, control = exactly))
own <- ifelse(d$hormon == 1, chance, 1 - chance)
by_weights <- function(w) {
  list(
    coef = unname(coef(coxph(Surv(time, death) ~ hormon, d, weights = w, ties = "breslow"))),
    survival = summary(survfit(Surv(time, death) ~ hormon, d, weights = w), times = 5)$surv,
    after = diff(sapply(split(data.frame(d$age, w), d$hormon), function(g) weighted.mean(g[, 1], g$w)))[[1]] /
      sqrt(mean(tapply(d$age, d$hormon, function(x) mean((x - mean(x))^2))))
  )
}
results <- lapply(list(everyone = 1, yes = chance, overlap = chance * (1 - chance)),
                  function(tilt) by_weights(tilt / own))

# In whole years, with pooled logistic regression. A death comes before that year's dropout.
d$year <- pmin(ceiling(d$time), 8)
d$death <- d$death * (d$time <= 8)
long <- survSplit(Surv(year, death) ~ pid + age + nodes, d, cut = 1:7)
long$leaves <- !duplicated(long$pid, fromLast = TRUE) & long$death == 0
at_risk <- long$death == 0 & long$year < 8 & long$year %in% long$year[long$leaves]
long$stays <- 1
long$stays[at_risk] <- 1 - fitted(glm(leaves ~ factor(year) + age + nodes, binomial, long[at_risk, ], control = exactly))
long$w <- 1 / ave(long$stays, long$pid, FUN = function(p) cumprod(c(1, head(p, -1))))
results$dropout <- summary(survfit(Surv(tstart, year, death) ~ 1, long, weights = w), times = c(4, 8))$surv
jsonlite::write_json(results, "weighting.json", digits = NA, auto_unbox = TRUE)
