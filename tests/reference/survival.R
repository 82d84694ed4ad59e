# Simulates a small cohort, fits it with R's survival package, and stores both in survival.json.
# Run from this folder: Rscript survival.R    (needs the packages survival and jsonlite)
library(survival)
set.seed(1)

n <- 180
cohort <- data.frame(
  subject = seq_len(n),
  cluster = rep(1:60, times = rep(1:5, 12)),
  x = round(rnorm(n), 2),
  group = sample(c("a", "b", "c"), n, replace = TRUE),
  site = sample(c("north", "south"), n, replace = TRUE),
  weight = round(runif(n, 0.3, 3), 1),
  hidden = runif(n) < 0.35
)
latent <- cbind(rexp(n, 0.05), rexp(n, 0.08 * exp(0.6 * cohort$x)),
                rexp(n, 0.06 * exp(0.5 * (cohort$group == "b"))))
cohort$time <- ceiling(apply(latent, 1, min))
cohort$status <- apply(latent, 1, which.min) - 1
cohort$entry <- floor(runif(n) * cohort$time * (runif(n) < 0.5))

# The same people in start-stop rows, with a covariate and a weight that change at time 3.
episodes <- survSplit(Surv(entry, time, status > 0) ~ ., cbind(cohort, last = cohort$status),
                      cut = 3, event = "event", episode = "episode")
episodes$status <- episodes$last * episodes$event
episodes$x <- round(episodes$x + (episodes$episode == 2) * rnorm(nrow(episodes)), 2)
episodes$weight <- episodes$weight * episodes$episode
episodes <- episodes[names(cohort)]

times <- c(1, 2.5, 5, 10)
profile <- data.frame(x = 0.5, group = "b", site = "south")
control <- coxph.control(eps = 1e-11, toler.chol = 1e-13, iter.max = 50)

# `features` says which columns of the data the fit uses.
prepare <- function(features) {
  d <- if ("subject" %in% features) episodes else cohort
  if (!"entry" %in% features) d$entry <- 0
  if (!"weight" %in% features) d$weight <- 1
  d$unit <- if ("cluster" %in% features) d$cluster else d$subject
  d
}

fit_event <- function(d, features, ties) {
  formula <- Surv(entry, time, event) ~ x + group
  if ("strata" %in% features) formula <- update(formula, . ~ . + strata(site))
  fit <- coxph(formula, d, weights = weight, cluster = unit, ties = ties, control = control,
               model = TRUE)
  curve <- summary(survfit(fit, profile, se.fit = FALSE), times = times)
  list(coef = unname(coef(fit)), se = sqrt(diag(vcov(fit))), cumulative_hazard = c(curve$cumhaz),
       wald = fit$wald.test)
}

feature_sets <- list(character(), "weight", "strata", "cluster", "entry", c("entry", "subject"),
                     c("weight", "strata", "cluster", "entry", "subject"))
cox <- list()
for (features in feature_sets) for (ties in c("breslow", "efron")) {
  d <- prepare(features)
  causes <- lapply(1:2, function(k) fit_event(cbind(d, event = d$status == k), features, ties))
  cox[[length(cox) + 1]] <- list(features = I(features), ties = ties, causes = causes)
}

# A hidden cause as two rows, an event and a censoring, that divide the weight by plogis(x).
shared <- lapply(c(breslow = "breslow", efron = "efron"), function(ties) {
  d <- prepare("weight")
  is_hidden <- d$hidden & d$status > 0
  h <- d[is_hidden, ]
  d <- rbind(transform(d[!is_hidden, ], event = status == 1),
             transform(h, event = TRUE, weight = weight * plogis(x)),
             transform(h, event = FALSE, weight = weight * plogis(-x)))
  fit_event(d, "weight", ties)[c("coef", "cumulative_hazard")]
})

multistate <- coxph(Surv(time, factor(status)) ~ x + group, cohort, id = subject,
                    weights = weight, ties = "breslow", control = control)
incidence <- t(summary(survfit(multistate, profile), times = times)$pstate[, 1, ])

nelson_aalen <- survfit(Surv(time, status > 0) ~ 1, cohort, weights = weight, cluster = cluster,
                        robust = TRUE)
at <- findInterval(times, nelson_aalen$time)

concordance_of <- function(features) {
  d <- prepare(features)
  formula <- if ("entry" %in% features) Surv(entry, time, status == 1) ~ x else
    Surv(time, status == 1) ~ x
  if ("strata" %in% features) formula <- update(formula, . ~ . + strata(site))
  list(features = I(features),
       value = unname(concordance(formula, d, weights = weight, reverse = TRUE)$concordance))
}

results <- list(
  versions = list(R = R.version.string, survival = format(packageVersion("survival"))),
  cohort = as.list(cohort), episodes = as.list(episodes), times = times,
  profile = as.list(profile), cox = cox, shared = shared, incidence = incidence,
  nelson_aalen = list(estimate = nelson_aalen$cumhaz[at], se = nelson_aalen$std.chaz[at]),
  concordance = lapply(feature_sets, concordance_of)
)
jsonlite::write_json(results, "survival.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
