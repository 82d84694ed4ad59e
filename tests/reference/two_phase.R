# Simulates a small cohort, fits it with timereg and survey, and stores both in two_phase.json.
# Run from this folder: Rscript two_phase.R    (needs the packages timereg, survey and jsonlite)
suppressMessages({library(timereg); library(survey)})
set.seed(1)

n <- 150
cohort <- data.frame(
  cluster = rep(1:50, each = 3),
  u = round(runif(n), 2),
  x = round(runif(n), 2),
  z = rbinom(n, 1, 0.5),
  site = sample(c("north", "south"), n, replace = TRUE),
  weight = round(runif(n, 0.5, 2), 1)
)
failure <- rexp(n, 0.3 + 0.5 * cohort$u + 0.4 * cohort$x + 0.3 * cohort$z)
censoring <- pmin(rexp(n, 0.3), 1.5)
cohort$time <- round(pmin(failure, censoring), 6) # timereg would break ties at random
cohort$event <- as.integer(failure <= censoring)
# timereg updates its risk sets only when somebody leaves, so each entry is at such a time.
exits <- c(0, sort(cohort$time))
cohort$entry <- exits[findInterval(cohort$time * runif(n) * (runif(n) < 0.3), exits)]
cohort$sampling_probability <- ifelse(cohort$event == 1, 0.8, 0.3 + 0.3 * cohort$z)
cohort$measured <- runif(n) < cohort$sampling_probability

times <- sort(cohort$time[cohort$event == 1])[c(20, 50)]
additive <- function(varying, features = character()) {
  terms <- c(if ("strata" %in% features) "site", varying, sprintf("const(%s)", setdiff(c("u", "x", "z"), varying)))
  response <- if ("entry" %in% features) "Surv(entry, time, event)" else "Surv(time, event)"
  fit <- aalen(reformulate(terms, response), cohort, max.time = 1.5, n.sim = 0,
               clusters = if ("cluster" %in% features) cohort$cluster)
  at <- match(times, fit$cum[, 1])
  list(varying = I(varying), features = I(features), coef = I(as.numeric(fit$gamma)),
       se = I(if (length(fit$gamma)) sqrt(diag(fit$robvar.gamma)) else numeric()),
       cumulative = t(fit$cum[at, varying, drop = FALSE]),
       cumulative_se = t(sqrt(fit$robvar.cum[at, varying, drop = FALSE])),
       baseline = fit$cum[at, 2], baseline_se = sqrt(fit$robvar.cum[at, 2]))
}

weighted_cox <- function(ties, features = character()) {
  sample <- cohort[cohort$measured, ]
  sample$total <- (if ("weight" %in% features) sample$weight else 1) / sample$sampling_probability
  design <- svydesign(ids = if ("cluster" %in% features) ~cluster else ~1, weights = ~total, data = sample)
  response <- if ("entry" %in% features) "Surv(entry, time, event)" else "Surv(time, event)"
  terms <- c("u", "x", "z", if ("strata" %in% features) "strata(site)")
  fit <- eval(bquote(svycoxph(.(reformulate(terms, response)), design, method = .(ties))))
  # survey multiplies the sandwich by units / (units - 1).
  units <- degf(design) + 1
  list(ties = ties, features = I(features), coef = coef(fit), se = sqrt(diag(vcov(fit)) * (1 - 1 / units)))
}

results <- list(
  cohort = as.list(cohort), times = times,
  additive = list(additive(character()), additive("u"), additive(c("u", "x", "z")), additive("u", "cluster"),
                  additive("u", "strata"), additive("u", "entry")),
  cox = list(weighted_cox("breslow"), weighted_cox("efron", c("weight", "cluster", "entry", "strata")))
)
jsonlite::write_json(results, "two_phase.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
