# The eLasso network of a CSV of 0/1 rows, as JSON: Rscript isingfit.R FILE
# It times IsingFit where that is installed. Otherwise it times these few lines, which do the same
# regressions with less overhead.
suppressMessages(library(glmnet))

elasso <- function(x, gamma = 0.25) {
  kept <- unname(pmin(colSums(x), colSums(1 - x)) > 1)
  x <- x[, kept]
  weights <- matrix(0, ncol(x), ncol(x))
  thresholds <- lambdas <- path_lengths <- numeric(ncol(x))
  for (i in seq_len(ncol(x))) {
    path <- suppressWarnings(glmnet(x[, -i], x[, i], family = "binomial"))
    ebic <- deviance(path) + path$df * (log(nrow(x)) + 2 * gamma * log(ncol(x) - 1))
    best <- which.min(ebic)
    weights[i, -i] <- path$beta[, best]
    thresholds[i] <- path$a0[best]
    lambdas[i] <- path$lambda[best]
    path_lengths[i] <- length(ebic)
  }
  list(kept = kept, weights = weights, thresholds = thresholds, lambdas = lambdas,
       path_lengths = path_lengths)
}

x <- as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE))
result <- elasso(x)
if (requireNamespace("IsingFit", quietly = TRUE)) {
  result$peer <- "R's IsingFit"
  fit <- function() IsingFit::IsingFit(x, plot = FALSE, progressbar = FALSE)
} else {
  result$peer <- "IsingFit's calls to glmnet"
  fit <- function() elasso(x)
}
result$seconds <- min(replicate(3, system.time(fit())[["elapsed"]]))
cat(jsonlite::toJSON(result, digits = 8, auto_unbox = TRUE))
