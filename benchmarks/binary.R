# Prints the seconds that lme4::glmer takes, on one core, for one replicate of a binary study.
#   Rscript binary.R extract.csv OUTCOME REPLICATES ODDS_RATIO...
# It has 110 rows of aggregated counts, and glmer's defaults. Only the fits are timed, and not the
# first, which loads code.
suppressMessages(library(lme4))
set.seed(1)
args <- commandArgs(trailingOnly = TRUE)
extract <- read.csv(args[1])
replicates <- as.integer(args[3])
n <- tapply(extract[[args[2]]], extract$hospital, length)
p <- tapply(extract[[args[2]]], extract$hospital, mean)

fit_time <- function(ratio) {
  counts <- data.frame(hospital = names(n), arm = sample(seq_along(n) %% 2), p = c(p, p),
                       period = rep(0:1, each = length(n)), size = round(c(3 * n, 4.5 * n)),
                       row.names = NULL)
  odds <- with(counts, p / (1 - p) * ratio^(arm * period))
  counts$y <- rbinom(nrow(counts), counts$size, odds / (1 + odds))
  model <- cbind(y, size - y) ~ arm * period + (1 | hospital)
  system.time(coef(summary(glmer(model, counts, binomial))), gcFirst = FALSE)[["elapsed"]]
}
invisible(fit_time(1))
cat(sum(sapply(rep(as.numeric(args[-(1:3)]), replicates), fit_time)) / replicates, "\n")
