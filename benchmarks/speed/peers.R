# Our peers in R. Usage: Rscript peers.R METHOD FOLDER [BASIS SIZE ...]
# Reads data.csv (x, y, any t, z), grid.csv (x, y, any t), and for the soap film boundary.csv and
# knots.csv (x, y). Writes predictions.csv, and in seconds.txt how long it took to fit and to
# predict, without starting R or reading files. A method returns its way to predict.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[2])
data <- read.csv("data.csv")
grid <- read.csv("grid.csv")
sizes <- as.integer(arguments[-(1:2)])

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

suppressMessages(library(mgcv))
if (arguments[1] == "krig") invisible(loadNamespace("gstat"))
fitting <- system.time(predict_grid <- match.fun(arguments[1])(data))
predicting <- system.time(values <- predict_grid())
cat(fitting["elapsed"], predicting["elapsed"], file = "seconds.txt")
write.csv(as.vector(values), "predictions.csv", row.names = FALSE)
