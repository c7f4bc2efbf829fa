# Refits each replicate of an export by a mixed model, and prints the results as CSV.
#   Rscript refit_mixed.R rows.csv FAMILY POINTS [covariate ...]
suppressMessages(library(lme4))
args <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(args[1])
offset <- if (args[2] == "poisson") "offset(log(exposure))"
model <- reformulate(c("treated", "arm", "period", args[-(1:3)], offset, "(1 | cluster)"), "y")
cat("estimate,std_error,p_value,cluster_variance\n")
for (replicate in split(rows, rows$replicate)) {
  fit <- if (args[2] == "gaussian") lmerTest::lmer(model, replicate) else
    glmer(model, replicate, args[2], nAGQ = as.integer(args[3]),
          control = glmerControl("bobyqa", tolPwrss = 1e-12))
  row <- coef(summary(fit))["treated", ]
  cat(row[1], row[2], row[length(row)], unlist(VarCorr(fit)), sep = ",")
  cat("\n")
}
