# The seconds that a search by BIC over 1 to 4 growth classes takes, and the number that it picks.
# Each number of classes gets ten short starts from the fit of one class.
suppressMessages(library(lcmm))
visits <- setNames(read.csv(commandArgs(TRUE)[1], header = FALSE), c("id", "time", "y"))
set.seed(1)
seconds <- system.time({
  one <- hlme(y ~ time, random = ~time, subject = "id", data = visits)
  criteria <- one$BIC
  for (k in 2:4) {
    best <- gridsearch(
      hlme(y ~ time, mixture = ~time, random = ~time, subject = "id", ng = k, data = visits),
      rep = 10, maxiter = 15, minit = one
    )
    criteria <- c(criteria, best$BIC)
  }
})[["elapsed"]]
cat(seconds, which.min(criteria), "\n")
