# Each row's held-out log score under mgcv. Usage: Rscript families.R TABLE FORMULA FAMILY
# The density is averaged over the posterior of the row's linear predictor.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1])
family <- arguments[3]
nodes <- seq(-6, 6, length.out = 121)
shares <- dnorm(nodes) / sum(dnorm(nodes))

log_density <- function(fit, z, mean) {
  switch(family,
    tw = ldTweedie(z, mean, fit$family$getTheta(TRUE), fit$sig2)[, 1],
    nb = dnbinom(z, size = fit$family$getTheta(TRUE), mu = mean, log = TRUE),
    poisson = dpois(z, mean, log = TRUE)
  )
}

scores <- numeric(nrow(table))
for (fold in unique(table$fold)) {
  held <- table$fold == fold
  fit <- gam(as.formula(arguments[2]), match.fun(family)(), table[!held, ], method = "REML")
  eta <- predict(fit, table[held, ], se.fit = TRUE)
  logs <- sapply(nodes, function(node) {
    log_density(fit, table$z[held], as.vector(exp(pmin(eta$fit + node * eta$se.fit, 50))))
  })
  highest <- apply(logs, 1, max)
  scores[held] <- highest + log(exp(logs - highest) %*% shares)
}
cat(scores)
