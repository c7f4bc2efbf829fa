# Refits each replicate of an export, and prints the results as CSV.
#   Rscript refit.R rows.csv TIES [covariate ...]
suppressMessages(library(survival))
args <- commandArgs(trailingOnly = TRUE)
frailty <- "frailty.gaussian(cluster, sparse = FALSE, eps = 1e-7)"
model <- reformulate(c("treated", "arm", "period", args[-(1:2)], frailty), quote(Surv(time, event)))
rows <- read.csv(args[1])
cat("estimate,std_error,cluster_variance\n")
for (replicate in split(rows, rows$replicate)) {
  fit <- coxph(model, replicate, ties = args[2], outer.max = 100, iter.max = 100)
  cat(coef(fit)[1], sqrt(fit$var[1, 1]), fit$history[[1]]$theta, sep = ",")
  cat("\n")
}
