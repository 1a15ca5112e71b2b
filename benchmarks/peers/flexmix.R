# The seconds that a search by BIC over 1 to 4 growth classes takes, and the number that it picks.
suppressMessages(library(flexmix))
visits <- setNames(read.csv(commandArgs(TRUE)[1], header = FALSE), c("id", "time", "y"))
set.seed(1)
model <- FLXMRlmm(y ~ time, random = ~time, varFix = c(Random = TRUE, Residual = TRUE))
seconds <- system.time(
  fits <- stepFlexmix(. ~ . | id, model = model, data = visits, k = 1:4, nrep = 3, verbose = FALSE)
)[["elapsed"]]
cat(seconds, getModel(fits, "BIC")@k, "\n")
