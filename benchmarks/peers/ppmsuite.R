# Arguments: data file (response, covariate), sweeps, warm-up.
# Prints the seconds a sweep and the mean number of clusters.
suppressMessages(library(ppmSuite))
args <- commandArgs(TRUE)
data <- read.csv(args[1], header = FALSE)
sweeps <- as.integer(args[2]) + as.integer(args[3])
set.seed(1)
invisible(capture.output(seconds <- system.time(fit <- gaussian_ppmx(
  data[, 1], X = data.frame(x = as.numeric(scale(data[, 2]))), draws = sweeps, burn = as.integer(args[3])
))[3]))
cat(seconds / sweeps, mean(fit$nclus), "\n")
