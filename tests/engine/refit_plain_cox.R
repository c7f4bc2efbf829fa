# Refits each replicate of an export by a Cox model with no frailty, and prints the results as CSV.
#   Rscript refit_plain_cox.R rows.csv TIES
suppressMessages(library(survival))
args <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(args[1])
models <- list(Surv(time, event) ~ treated + arm + period + age + cluster(cluster),
               Surv(time, event) ~ treated + period + age + strata(cluster))
cat("estimate,std_error\n")
for (model in models) for (replicate in split(rows, rows$replicate)) {
  fit <- coxph(model, replicate, ties = args[2])
  cat(coef(fit)[1], ",", sqrt(vcov(fit)[1, 1]), "\n", sep = "")
}
