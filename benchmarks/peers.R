# Our peers in R. Usage: Rscript peers.R METHOD FOLDER [BASIS SIZE ...]
# Reads data.csv (x, y, any t, z0, z1, ...), grid.csv (x, y, any t), and for the soap film
# boundary.csv and knots.csv (x, y). Writes predictions.csv, with a column for each response, and
# in seconds.txt how long the last took to fit and to predict. A method returns its way to predict.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[2])
data <- read.csv("data.csv")
grid <- read.csv("grid.csv")
sizes <- as.integer(arguments[-(1:2)])

tps <- function(data) {
  k <- c(min(60, nrow(unique(data[c("x", "y")])) - 5), 7)
  fit <- mgcv::gam(z ~ te(x, y, t, d = c(2, 1), bs = c("tp", "cr"), k = k), data = data)
  function() predict(fit, grid)
}

thin_plate <- function(data) {
  if (is.null(data$t)) z ~ s(x, y, k = sizes)
  else z ~ te(x, y, t, d = c(2, 1), bs = c("tp", "cr"), k = sizes)
}

gam <- function(data) {
  fit <- mgcv::gam(thin_plate(data), data = data)
  function() predict(fit, grid)
}

bam <- function(data) {
  fit <- mgcv::bam(thin_plate(data), data = data, discrete = TRUE)
  function() predict(fit, grid, discrete = FALSE)
}

# Large data get gstat's usual treatment: a variogram from a subsample, and local neighbourhoods.
krig <- function(data) {
  empirical <- gstat::variogram(z ~ 1, ~ x + y, head(data, 10000))
  model <- gstat::fit.variogram(empirical, gstat::vgm(c("Sph", "Exp", "Mat"), kappa = 2))
  most <- if (nrow(data) > 2000) 100 else Inf
  function() gstat::krige(z ~ 1, ~ x + y, data, grid, model, nmax = most, debug.level = 0)$var1.pred
}

soap <- function(data) {
  loops <- list(list(bnd = list(as.list(read.csv("boundary.csv")))), NULL)
  fit <- mgcv::gam(
    z ~ te(x, y, t, d = c(2, 1), bs = c("sf", "cr"), k = c(25, 7), xt = loops) +
      te(x, y, t, d = c(2, 1), bs = c("sw", "cr"), k = c(25, 7), xt = loops),
    knots = read.csv("knots.csv"), data = data
  )
  function() predict(fit, grid, block.size = nrow(grid))
}

# gstat wants dates, so one step between sampling times becomes a day.
as_panel <- function(rows, values) {
  times <- sort(unique(rows$t))
  days <- times / diff(sort(unique(data$t)))[1]
  dates <- as.POSIXct("2000-01-01", tz = "UTC") + round(86400 * days)
  sites <- sp::SpatialPoints(rows[rows$t == times[1], c("x", "y")])
  spacetime::STFDF(sites, dates, data.frame(z = values[order(rows$t)]))
}

krig_st <- function(data) {
  panel <- as_panel(data, data$z)
  lags <- 0:min(15, length(unique(data$t)) %/% 2)
  empirical <- gstat::variogramST(z ~ 1, panel, tlags = lags, progress = FALSE)
  fits <- lapply(c(0.3, 1), function(range) {
    start <- gstat::vgmST("separable",
      space = gstat::vgm(0.9, "Gau", range, 0.1), time = gstat::vgm(0.9, "Exp", 3, 0.1),
      sill = var(data$z)
    )
    gstat::fit.StVariogram(empirical, start,
      lower = c(0.01, 0.001, 0.01, 0, 0.01), upper = c(20, 1, 1000, 1, 100)
    )
  })
  best <- fits[[which.min(sapply(fits, attr, "MSE"))]]
  function() {
    kriged <- gstat::krigeST(z ~ 1, panel, as_panel(grid, grid$t), best, progress = FALSE)
    kriged$var1.pred[order(order(grid$t))]
  }
}

suppressMessages(library(mgcv))
if (startsWith(arguments[1], "krig")) invisible(loadNamespace("gstat"))
method <- match.fun(arguments[1])
is_response <- startsWith(names(data), "z")
predictions <- sapply(data[is_response], function(z) {
  fitting <- system.time(predict_grid <- method(cbind(data[!is_response], z = z)))
  predicting <- system.time(values <- predict_grid())
  cat(fitting["elapsed"], predicting["elapsed"], file = "seconds.txt")
  values
})
write.csv(predictions, "predictions.csv", row.names = FALSE)
