# mgcv's soap film if there are interior knots, and otherwise its thin plate spline.
suppressMessages(library(mgcv))

thin_plate <- function(k) {
  if (k$time == 0) "s(x, y, k = k$space)"
  else "te(x, y, t, d = c(2, 1), bs = c('tp', 'cr'), k = c(k$space, k$time))"
}

# In time, film and distortion are separate terms, as the help page of the soap film advises.
soap <- function(k) {
  if (k$time == 0) return("s(x, y, bs = 'so', k = per_loop, xt = edge)")
  part <- "te(x, y, t, d = c(2, 1), bs = c('%s', 'cr'), k = c(max(per_loop), k$time), xt = list(edge, NULL))"
  sprintf(part, c("sf", "sw"))
}

fit <- function() {
  data <- read.csv("data.csv")
  k <- read.csv("sizes.csv")
  covariates <- grep("^w", names(data), value = TRUE)
  knots <- if (file.exists("knots.csv")) read.csv("knots.csv")
  boundary <- read.csv("boundary.csv")
  edge <- list(bnd = unname(lapply(split(boundary[c("x", "y")], boundary$ring), as.list)))
  lengths <- sapply(edge$bnd, function(loop) sum(sqrt(diff(loop$x)^2 + diff(loop$y)^2)))
  per_loop <- pmax(round(k$space * lengths / sum(lengths)), 4)
  smooth <- if (is.null(knots)) thin_plate(k) else soap(k)
  model <- gam(reformulate(c(covariates, smooth), "z"), data = data, knots = knots)
  model$period <- if (k$time > 0) range(data$t)
  saveRDS(model, "model.rds", compress = FALSE)
  estimates <- list(edf = sum(model$edf), noise_variance = model$sig2)
  if (length(covariates)) {
    estimates <- c(estimates, beta = coef(model)[["w1"]], beta_se = sqrt(vcov(model)["w1", "w1"]))
  }
  write.csv(estimates, "estimates.csv", row.names = FALSE)
}

# The soap film has no value within a cell of its grid from the boundary. Such a point moves a
# little, in whichever direction first gives one.
with_edges <- function(evaluate, points) {
  values <- evaluate(points)
  boundary <- read.csv("boundary.csv")
  cell <- max(diff(range(boundary$x)), diff(range(boundary$y))) / 200
  moves <- expand.grid(angle = pi * (0:7) / 4, reach = cell * c(0.5, 1, 2))
  lost <- which(is.na(values))
  if (length(lost)) {
    moved <- points[rep(lost, each = nrow(moves)), ]
    moved$x <- moved$x + moves$reach * cos(moves$angle)
    moved$y <- moved$y + moves$reach * sin(moves$angle)
    values[lost] <- apply(matrix(evaluate(moved), nrow(moves)), 2, function(v) v[!is.na(v)][1])
  }
  values
}

answer <- function(se) {
  model <- readRDS("model.rds")
  evaluate <- function(points) {
    # The first and the last field are held beyond the sample's times.
    if (!is.null(model$period)) points$t <- pmin(pmax(points$t, model$period[1]), model$period[2])
    # Every block solves the soap film's equations again, so blocks are large.
    result <- predict(model, points, se.fit = se, block.size = 50000)
    as.vector(if (se) result$se.fit else result)
  }
  write.csv(list(value = with_edges(evaluate, read.csv("points.csv"))), "values.csv", row.names = FALSE)
}

step <- commandArgs(trailingOnly = TRUE)
if (step == "fit") fit() else answer(step == "se")
