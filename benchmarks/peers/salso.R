# Arguments: draws file, "vi" or "binder". Prints the seconds for 16 runs and the expected loss.
suppressMessages(library(salso))
args <- commandArgs(TRUE)
draws <- as.matrix(read.csv(args[1], header = FALSE))
set.seed(1)
seconds <- system.time(found <- suppressWarnings(
  salso(draws, loss = if (args[2] == "vi") VI() else binder(), nRuns = 16, nCores = 1)
))[3]
cat(seconds, format(attr(found, "info")$expectedLoss, digits = 10), "\n")
