# Argument: draws file. Prints the seconds for the greedy VI estimate and for the credible ball.
suppressMessages(library(mcclust.ext))
draws <- as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE))
draws <- t(apply(draws, 1, function(labels) match(labels, unique(labels))))
estimate <- system.time(found <- minVI(comp.psm(draws), draws, method = "greedy"))[3]
ball <- system.time(credibleball(found$cl, draws))[3]
cat(estimate, ball, "\n")
