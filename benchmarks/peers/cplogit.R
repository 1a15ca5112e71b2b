# Arguments: data file (unit, centre, y, covariates; unit -1 is shared), psi, sweeps.
# Prints the seconds taken.
suppressMessages(library(CPLogit))
args <- commandArgs(TRUE)
data <- as.matrix(read.csv(args[1], header = FALSE))
units <- sort(unique(data[data[, 1] >= 0, 1]))
rows <- lapply(units, function(unit) data[data[, 1] %in% c(unit, -1), , drop = FALSE])
center <- sapply(units, function(unit) data[data[, 1] == unit, 2][1])
x <- lapply(rows, function(block) block[, -(1:3)])
y <- lapply(rows, function(block) block[, 3])
p <- ncol(data) - 3
set.seed(1)
invisible(capture.output(seconds <- system.time(gibbsLogitCP(
  x, y, center, as.numeric(args[2]), length(unique(center)), length(units), 1,
  0, 0.5, rep(0, p), diag(2, p), as.integer(args[3])
))[3]))
cat(seconds, "\n")
