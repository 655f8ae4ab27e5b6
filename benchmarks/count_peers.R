# Each policy's posterior frequency by an R package. Prints the seconds and the log-likelihood.
# Usage: Rscript count_peers.R FOLDER glm.nb|cm
args <- commandArgs(TRUE)
column <- function(name) {
  path <- file.path(args[1], paste0(name, ".f64"))
  readBin(path, "double", n = file.size(path) / 8)
}
n <- column("counts")
years <- column("exposure")
loglik <- NA
if (args[2] == "glm.nb") {
  library(MASS)
  seconds <- system.time({
    fit <- glm.nb(n ~ offset(log(years)))
    frequency <- (fit$theta + n) / (fit$theta / exp(coef(fit)) + years)
  })[["elapsed"]]
  loglik <- fit$twologlik / 2
} else {
  suppressPackageStartupMessages(library(actuar))
  # Buhlmann-Straub needs two periods a policy, so each history is split in half at random.
  set.seed(0)
  first <- rbinom(length(n), n, 0.5)
  book <- data.frame(policy = seq_along(n), r1 = 2 * first / years, r2 = 2 * (n - first) / years,
                     w1 = years / 2, w2 = years / 2)
  seconds <- system.time({
    frequency <- predict(cm(~policy, book, ratios = r1:r2, weights = w1:w2))
  })[["elapsed"]]
}
cat(seconds, format(loglik, digits = 15), "\n")
