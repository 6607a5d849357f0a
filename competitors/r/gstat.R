# gstat's separable kriging of a full panel, fitted to the empirical variogram from two starts.
data <- read.csv("data.csv")
start <- min(data$t)
interval <- diff(sort(unique(data$t)))[1]

# Every site of the rows at every time of theirs, and each row's cell. gstat wants dates, so one
# interval between sampling times becomes a day.
panel_of <- function(rows) {
  place <- complex(real = rows$x, imaginary = rows$y)
  sites <- unique(place)
  times <- sort(unique(rows$t))
  dates <- as.POSIXct("2000-01-01", tz = "UTC") + round(86400 * (times - start) / interval)
  cell <- match(place, sites) + length(sites) * (match(rows$t, times) - 1)
  z <- numeric(length(sites) * length(times))
  if (!is.null(rows$z)) z[cell] <- rows$z
  points <- sp::SpatialPoints(cbind(x = Re(sites), y = Im(sites)))
  list(values = spacetime::STFDF(points, dates, data.frame(z = z), endTime = dates + 1), cell = cell)
}

fit <- function() {
  lags <- 0:min(15, length(unique(data$t)) %/% 2)
  empirical <- gstat::variogramST(z ~ 1, panel_of(data)$values, tlags = lags, progress = FALSE)
  reach <- max(empirical$dist, na.rm = TRUE)
  fits <- lapply(reach * c(0.2, 0.7), function(range) {
    guess <- gstat::vgmST("separable",
      space = gstat::vgm(0.9, "Gau", range, 0.1), time = gstat::vgm(0.9, "Exp", 3, 0.1),
      sill = var(data$z)
    )
    gstat::fit.StVariogram(empirical, guess,
      lower = c(reach / 100, 0.001, 0.01, 0, var(data$z) / 100),
      upper = c(15 * reach, 1, 1000, 1, 30 * var(data$z))
    )
  })
  saveRDS(fits[[which.min(sapply(fits, attr, "MSE"))]], "model.rds")
}

answer <- function() {
  wanted <- panel_of(read.csv("points.csv"))
  kriged <- gstat::krigeST(z ~ 1, panel_of(data)$values, wanted$values, readRDS("model.rds"), progress = FALSE)
  write.csv(list(value = kriged$var1.pred[wanted$cell]), "values.csv", row.names = FALSE)
}

if (commandArgs(trailingOnly = TRUE) == "fit") fit() else answer()
