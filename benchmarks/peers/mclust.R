# The labels of mclust's best model by BIC, with its defaults.
suppressMessages(library(mclust))
x <- as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE))
cat(Mclust(x, verbose = FALSE)$classification, "\n")
