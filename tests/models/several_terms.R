# Fits the model that each data set of rows.csv names. Writes to fits.csv a row for each of the
# terms a, b and c: its estimate, its degrees of freedom and its row of their covariance.
suppressMessages({
  library(survival)
  library(lmerTest)
})
tested <- c("a", "b", "c")

fit_model <- function(rows) {
  model <- rows$model[1]
  family <- sub("-.*", "", model)
  formula <- function(left, ...) reformulate(c("ward", "factor(period)", tested, ...), left)
  if (family == "cox") {
    term <- switch(model, "cox-robust" = "cluster(cluster)", "cox-stratified" = "strata(cluster)")
    return(coxph(formula("Surv(time, y)", term), rows, ties = "efron"))
  }
  random <- c("(1 | cluster)", if (endsWith(model, "nested")) "(1 | cluster:period)")
  if (family == "linear") {
    control <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-9))
    return(lmer(formula("y", random), rows, control = control))
  }
  control <- glmerControl("bobyqa", tolPwrss = 1e-12)
  if (family == "logistic") return(glmer(formula("y", random), rows, binomial, control = control))
  glmer(formula("y", random, "offset(log(time))"), rows, poisson, control = control)
}

summarize <- function(rows) {
  fit <- fit_model(rows)
  table <- coef(summary(fit))[tested, ]
  df <- if ("df" %in% colnames(table)) table[, "df"] else Inf
  covariance <- as.matrix(vcov(fit))[tested, tested]
  data.frame(model = rows$model[1], estimate = table[, 1], df = df, covariance)
}

rows <- read.csv("rows.csv")
fits <- suppressMessages(lapply(split(rows, rows$model), summarize))
write.csv(do.call(rbind, fits), "fits.csv", row.names = FALSE)
