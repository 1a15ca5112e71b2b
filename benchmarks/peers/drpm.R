# Arguments: data file (centre, then a column per month), sweeps. Prints the seconds taken.
suppressMessages(library(drpm))
args <- commandArgs(TRUE)
data <- as.matrix(read.csv(args[1], header = FALSE))
set.seed(1)
invisible(capture.output(seconds <- system.time(drpm_fit(
  data[, -1], M = 1, initial_partition = data[, 1] + 1, eta1_0 = TRUE, phi1_0 = TRUE,
  modelPriors = c(0, 100, 2.5, 100, 5, 1), alphaPriors = rbind(c(1, 9)),
  draws = as.integer(args[2]), burn = 0, thin = 1
))[3]))
cat(seconds, "\n")
