# Arguments: data file, method, sweeps, warm-up, the prior's mean, kappa, shape and rate, and a seed.
# Prints the seconds spent on the kept sweeps, then the number of clusters in each.
suppressMessages(library(BNPmix))
args <- commandArgs(TRUE)
y <- as.matrix(read.csv(args[1], header = FALSE))
numbers <- as.numeric(args[-(1:2)])
each <- function(value) rep(value, ncol(y))
set.seed(numbers[7])
fit <- PYdensity(
  if (ncol(y) == 1) y[, 1] else y,
  mcmc = list(niter = numbers[1] + numbers[2], nburn = numbers[2], method = args[2],
              model = if (ncol(y) == 1) "LS" else "DLS", hyper = FALSE, print_message = FALSE),
  prior = list(strength = 1, discount = 0, m0 = each(numbers[3]), k0 = each(numbers[4]),
               a0 = each(numbers[5]), b0 = each(numbers[6])),
  output = list(grid = if (ncol(y) == 1) 0 else matrix(0, 1, ncol(y)), out_type = "CLUST")
)
cat(fit$tot_time * numbers[1] / (numbers[1] + numbers[2]),
    apply(fit$clust, 1, function(labels) length(unique(labels))), "\n")
