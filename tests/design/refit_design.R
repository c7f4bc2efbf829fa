# Refits one exported replicate of each outcome, with the design's terms as the argument.
suppressMessages({library(survival); library(lmerTest)})
terms <- paste("sex +", commandArgs(TRUE)[1])
rows <- function(name) read.csv(paste0(name, ".csv"), colClasses = c(cluster = "factor"))
mixed <- as.formula(paste("y ~", terms, "+ (1 | cluster)"))
of_mixed <- function(fit) c(coef(summary(fit))["treated", 1:2], VarCorr(fit)$cluster[1])

cox <- coxph(
  as.formula(paste("Surv(time, event) ~", terms, "+ frailty.gaussian(cluster, sparse = FALSE, eps = 1e-9)")),
  rows("infection"), ties = "breslow", outer.max = 100
)
at <- which(names(coef(cox)) == "treated")
fits <- rbind(
  infection = c(coef(cox)[at], sqrt(cox$var[at, at]), cox$history[[1]]$theta),
  readmitted = of_mixed(glmer(mixed, rows("readmitted"), binomial, glmerControl("bobyqa"))),
  pain = of_mixed(lmer(mixed, rows("pain")))
)
colnames(fits) <- c("estimate", "std_error", "cluster_variance")
write.csv(data.frame(outcome = rownames(fits), fits), row.names = FALSE)
