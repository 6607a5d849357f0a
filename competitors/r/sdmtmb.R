# sdmTMB by REML. With time it has a lasting field, an AR(1) field and an AR(1) common level.
suppressWarnings(suppressMessages(library(sdmTMB)))

N_DRAWS <- 200
MOST_AXIS_RATIO <- 20
MOST_STEPS_BEYOND <- 60

data <- read.csv("data.csv")
has_time <- "t" %in% names(data)
if (has_time) data$step <- as.integer(round(data$t))
covariates <- grep("^w", names(data), value = TRUE)
family <- switch(read.csv("settings.csv")$family,
  gaussian = gaussian(), poisson = poisson(), binomial = binomial(), gamma = Gamma("log")
)
mesh <- suppressMessages(make_mesh(data, c("x", "y"), mesh = fmesher::fm_rcdt_2d_inla(
  as.matrix(read.csv("nodes.csv")),
  tv = as.matrix(read.csv("triangles.csv"))
)))

# `steps` are those to be predicted, and `...` goes to the optimiser.
model_of <- function(anisotropy, steps = NULL, ...) {
  arguments <- list(reformulate(c("1", covariates), "z"), data, mesh,
    family = family, reml = TRUE, anisotropy = anisotropy,
    control = sdmTMBcontrol(multiphase = FALSE, newton_loops = 0, getsd = FALSE, ...)
  )
  if (has_time) {
    every <- range(data$step, steps)
    extra <- setdiff(every[1]:every[2], data$step)
    arguments <- c(arguments, list(
      time = "step", spatiotemporal = "ar1", share_range = FALSE,
      time_varying = ~1, time_varying_type = "ar1", extra_time = if (length(extra)) extra
    ))
  }
  suppressMessages(suppressWarnings(do.call(sdmTMB, arguments)))
}

# The precision of the random effects, which under REML include the coefficients.
precision_of <- function(model) {
  env <- model$tmb_obj$env
  Matrix::Cholesky(env$spHess(env$last.par.best, random = TRUE), LDL = FALSE)
}

axis_ratio <- function(model) {
  sqrt(kappa(model$tmb_obj$report(model$tmb_obj$env$last.par.best)$H, exact = TRUE))
}

has_converged <- function(model) {
  !inherits(model, "try-error") && max(abs(model$tmb_obj$gr(model$model$par))) < 0.1 &&
    axis_ratio(model) < MOST_AXIS_RATIO
}

fit <- function() {
  # A range of a third of the region, and fields that share the variance of standardised data.
  kappa <- sqrt(8) * 3
  tau <- -log(sqrt(4 * pi) * kappa * 0.6)
  start <- list(ln_kappa = matrix(log(kappa), 2, 1), ln_tau_O = tau)
  if (has_time) start$ln_tau_E <- tau
  if (family$family == "gaussian") start$ln_phi <- log(0.4)
  model <- try(model_of(TRUE, start = start), silent = TRUE)
  anisotropy <- has_converged(model)
  if (!anisotropy) model <- model_of(FALSE, start = start)

  env <- model$tmb_obj$env
  parameters <- env$parList(par = env$last.par.best)
  start <- parameters[unique(names(model$model$par))]
  saveRDS(list(anisotropy = anisotropy, start = start), "model.rds")
  estimates <- list(
    range = sqrt(8) / exp(parameters$ln_kappa[1]),
    axis_ratio = if (anisotropy) axis_ratio(model) else 1
  )
  if (family$family == "gaussian") estimates$noise_variance <- exp(2 * parameters$ln_phi)
  if (length(covariates)) {
    random <- names(env$last.par.best)[env$random]
    unit <- as.numeric(seq_along(random) == which(random == "b_j")[2])
    se <- sqrt(sum(unit * Matrix::solve(precision_of(model), unit)))
    estimates <- c(estimates, beta = parameters$b_j[2], beta_se = se, beta_posterior_se = se)
  }
  write.csv(estimates, "estimates.csv", row.names = FALSE)
}

# Every parameter, with the random effects drawn from their posterior given the others.
draws_of <- function(model) {
  env <- model$tmb_obj$env
  root <- precision_of(model)
  set.seed(1)
  noise <- matrix(rnorm(length(env$random) * N_DRAWS), ncol = N_DRAWS)
  noise <- Matrix::solve(root, Matrix::solve(root, noise, system = "Lt"), system = "Pt")
  draws <- matrix(env$last.par.best, length(env$last.par.best), N_DRAWS)
  draws[env$random, ] <- draws[env$random, ] + as.matrix(noise)
  draws
}

# The model has whole steps, and a time between two is interpolated.
answer <- function(se) {
  points <- rows <- read.csv("points.csv")
  if (has_time) {
    t <- round(pmin(pmax(points$t, -MOST_STEPS_BEYOND), max(data$step) + MOST_STEPS_BEYOND), 6)
    between <- which(t > floor(t))
    rows <- rbind(points, points[between, ])
    rows$step <- as.integer(c(floor(t), ceiling(t[between])))
  }
  interpolated <- function(eta) {
    result <- eta[seq_len(nrow(points)), , drop = FALSE]
    if (has_time) {
      later <- eta[-seq_len(nrow(points)), , drop = FALSE]
      result[between, ] <- result[between, ] + (t %% 1)[between] * (later - result[between, ])
    }
    family$linkinv(result)
  }
  # Steps without data leave the likelihood as it was, so the fitted parameters are kept.
  fitted <- readRDS("model.rds")
  model <- model_of(fitted$anisotropy, rows$step, start = fitted$start, iter.max = 0, eval.max = 1)
  if (se) {
    eta <- predict(model, rows, mcmc_samples = draws_of(model))
    value <- apply(interpolated(eta), 1, sd)
  } else {
    value <- as.vector(interpolated(cbind(predict(model, rows)$est)))
  }
  write.csv(list(value = value), "values.csv", row.names = FALSE)
}

step <- commandArgs(trailingOnly = TRUE)
if (step == "fit") fit() else answer(step == "se")
