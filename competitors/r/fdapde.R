# fdaPDE's smooth.FEM or smooth.FEM.time, with lambda by GCV.
options(rgl.useNULL = TRUE)
suppressMessages(library(fdaPDE))

data <- read.csv("data.csv")
settings <- read.csv("settings.csv")
has_time <- "t" %in% names(data)
covariates <- grep("^w", names(data), value = TRUE)
family <- switch(settings$family, gamma = Gamma(), get(settings$family)())
basis <- create.FEM.basis(create.mesh.2D(
  as.matrix(read.csv("nodes.csv")),
  triangles = as.matrix(read.csv("triangles.csv"))
))
place <- complex(real = data$x, imaginary = data$y)
# The exact trace needs a dense inverse. The stochastic one is too noisy near interpolation to be
# trusted there.
trace <- if (!has_time && basis$nbasis <= 1000) "exact" else "stochastic"
most_edf <- if (trace == "exact") nrow(data) - 1 else 0.85 * nrow(data)
# Zeros and ones can be separated, which GCV rewards unless it is inflated, as fdaPDE's help advises.
inflation <- if (settings$family == "binomial") 1.4 else 1

quietly <- function(call) {
  capture.output(result <- suppressMessages(suppressWarnings(call)))
  result
}

in_space <- function(lambda, ...) {
  smooth.FEM(cbind(data$x, data$y), data$z, basis,
    covariates = if (length(covariates)) as.matrix(data[covariates]),
    family = settings$family, lambda = lambda, ...
  )
}

# fdaPDE wants a table of sites by times. A site gets a further row for each repeated measurement.
# The penalty is its default, with identity matrices: FLAG_MASS can take ten times as long.
in_space_time <- function(lambda, ...) {
  times <- sort(unique(data$t))
  time <- match(data$t, times)
  site <- match(place, unique(place))
  key <- paste(site, ave(site, site, time, FUN = seq_along))
  first <- !duplicated(key)
  cell <- match(key, key[first]) + sum(first) * (time - 1)
  z <- matrix(NA_real_, sum(first), length(times))
  z[cell] <- data$z
  w <- matrix(0, length(z), length(covariates))
  w[cell, ] <- as.matrix(data[covariates])
  smooth.FEM.time(cbind(data$x, data$y)[first, ], times, z, basis,
    time_mesh = seq(0, max(times), length.out = round(max(times)) + 1),
    covariates = if (length(covariates)) w,
    family = settings$family, lambdaS = lambda[1], lambdaT = lambda[2], ...
  )
}

# Beyond the data's times, the field stays as it was at the nearest.
mean_at <- function(model, rows) {
  field <- if (has_time) {
    t <- pmin(pmax(rows$t, 0), max(model$field$mesh_time))
    eval.FEM.time(model$field, space.time.locations = cbind(t, rows$x, rows$y))
  } else {
    eval.FEM(model$field, cbind(rows$x, rows$y))
  }
  eta <- as.vector(field) + as.vector(as.matrix(rows[covariates]) %*% model$beta)
  # fdaPDE's link for the gamma family is -1 / mean.
  family$linkinv(if (settings$family == "gamma") -eta else eta)
}

# The GCV score is computed here, since fdaPDE's own counts a table's empty cells as observations.
model_at <- function(lambda) {
  smooth <- if (has_time) in_space_time else in_space
  fitted <- quietly(smooth(lambda,
    lambda.selection.lossfunction = "GCV", DOF.evaluation = trace,
    DOF.stochastic.realizations = if (has_time) 20 else 100, DOF.stochastic.seed = 1
  ))
  model <- list(
    lambda = lambda,
    field = if (has_time) fitted$fit.FEM.time else fitted$fit.FEM,
    beta = as.numeric(c(fitted$solution$beta, fitted[["beta"]]))[seq_along(covariates)],
    edf = c(fitted$optimization$dof, fitted[["edf"]])[1]
  )
  left <- nrow(data) - inflation * model$edf
  model$dispersion <- sum(family$dev.resids(data$z, mean_at(model, data), 1)) / left
  gcv <- nrow(data) * model$dispersion / left
  model$gcv <- if (is.finite(gcv) && inflation * model$edf < most_edf) gcv else .Machine$double.xmax
  model
}

# Half the width of each Wald interval, over its normal quantile.
wald_se <- function(lambda, ...) {
  wanted <- inferenceDataObjectBuilder(
    interval = "oat", type = "w", dim = 2, n_cov = length(covariates), ...
  )
  fitted <- quietly(in_space(lambda,
    lambda.selection.lossfunction = "GCV", DOF.evaluation = "exact", inference.data.object = wanted
  ))
  interval <- fitted$inference[[1]]$CI$wald[[1]]
  (interval[, 3] - interval[, 1]) / (2 * qnorm(0.975))
}

fit <- function() {
  # The search is in decades about the lambda that smooths over half the gap between observations.
  density <- nrow(data) / settings$area / if (has_time) max(data$t) else 1
  in_time <- if (has_time) settings$area / basis$nbasis
  usual <- density * c((settings$area / length(unique(place)))^2, in_time) / 16
  best <- NULL
  score <- function(decades) {
    model <- model_at(usual * 10^pmin(pmax(decades, -6), 8))
    if (is.null(best) || model$gcv < best$gcv) best <<- model
    log(model$gcv)
  }
  if (has_time) {
    optim(c(0, 0), score, control = list(parscale = c(15, 15), reltol = 1e-3, maxit = 30))
  } else {
    # From smooth to rough, and not past a ridge: beyond one, GCV may fall again to interpolation.
    for (decades in 6:-4) if (score(decades) > log(1.1 * best$gcv)) break
    optimize(score, log10(best$lambda / usual) + c(-1, 1), tol = 0.1)
  }
  saveRDS(best, "model.rds")
  estimates <- list(edf = best$edf)
  is_gaussian <- settings$family == "gaussian"
  if (is_gaussian) estimates$noise_variance <- best$dispersion
  if (length(covariates)) estimates$beta <- best$beta[1]
  if (length(covariates) && is_gaussian && !has_time) {
    estimates$beta_se <- wald_se(best$lambda, component = "parametric")[1]
  }
  write.csv(estimates, "estimates.csv", row.names = FALSE)
}

answer <- function(se) {
  model <- readRDS("model.rds")
  points <- read.csv("points.csv")
  if (se) {
    # fdaPDE forms the covariance of all the points that it is given.
    block <- seq_len(nrow(points)) %/% 2000
    of_block <- function(rows) {
      wald_se(model$lambda, component = "nonparametric", locations = cbind(rows$x, rows$y))
    }
    value <- unsplit(lapply(split(points, block), of_block), block)
  } else {
    value <- mean_at(model, points)
  }
  write.csv(list(value = value), "values.csv", row.names = FALSE)
}

step <- commandArgs(trailingOnly = TRUE)
if (step == "fit") fit() else answer(step == "se")
