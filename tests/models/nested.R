# Fits each data set of rows.csv with cluster and cluster x period effects, and writes fits.csv.
suppressMessages(library(lmerTest))

fit_one <- function(rows) {
  fixed <- "y ~ ward + factor(period) + treated + (1 | cluster) + (1 | cluster:period)"
  family <- rows$family[1]
  if (family == "linear") {
    control <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-9))
    fit <- lmer(as.formula(fixed), rows, control = control)
  } else {
    if (family == "poisson") fixed <- paste(fixed, "+ offset(log(time))")
    control <- glmerControl("bobyqa", tolPwrss = 1e-12)
    fit <- glmer(as.formula(fixed), rows, if (family == "poisson") poisson else binomial,
                 control = control)
  }
  treated <- coef(summary(fit))["treated", ]
  data.frame(set = rows$set[1], estimate = treated[[1]], std_error = treated[[2]],
             cluster_variance = VarCorr(fit)$cluster[1],
             period_variance = VarCorr(fit)$`cluster:period`[1],
             df = if (family == "linear") treated[["df"]] else Inf)
}

rows <- read.csv("rows.csv")
fits <- suppressMessages(lapply(split(rows, rows$set), fit_one))
write.csv(do.call(rbind, fits), "fits.csv", row.names = FALSE)
