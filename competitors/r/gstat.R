# gstat's separable kriging of a full panel, fitted to the empirical variogram from two starts.
data <- read.csv("data.csv")
start <- min(data$t)
interval <- diff(sort(unique(data$t)))[1]
# gstat's optimiser takes steps of a fixed size, so it is given data without units.
origin <- complex(real = min(data$x), imaginary = min(data$y))
extent <- max(diff(range(data$x)), diff(range(data$y)))
centre <- mean(data$z)
spread <- if (sd(data$z) > 0) sd(data$z) else 1
data$z <- (data$z - centre) / spread

# Every site of the rows at every time of theirs, and each row's cell. gstat wants dates, so one
# interval between sampling times becomes a day.
panel_of <- function(rows) {
  place <- complex(real = rows$x, imaginary = rows$y)
  place <- (place - origin) / extent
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
      sill = 1
    )
    gstat::fit.StVariogram(empirical, guess,
      lower = c(reach / 100, 0.001, 0.01, 0, 0.01),
      upper = c(15 * reach, 1, 1000, 1, 30)
    )
  })
  model <- fits[[which.min(sapply(fits, attr, "MSE"))]]
  saveRDS(model, "model.rds")
  write.csv(list(noise_variance = spread^2 * nugget(model)), "estimates.csv", row.names = FALSE)
}

# The variance that no other site shares.
nugget <- function(model) unname(model$sill * model$space$psill[1])

answer <- function(se) {
  model <- readRDS("model.rds")
  known <- panel_of(data)$values
  krige <- function(rows) {
    wanted <- panel_of(rows)
    kriged <- gstat::krigeST(z ~ 1, known, wanted$values, model, computeVar = se, progress = FALSE)
    if (se) spread * sqrt(pmax(kriged$var1.var[wanted$cell] - nugget(model), 0))
    else centre + spread * kriged$var1.pred[wanted$cell]
  }
  # gstat holds a weight for each observation and target, so the sites go in blocks.
  points <- read.csv("points.csv")
  place <- complex(real = points$x, imaginary = points$y)
  block <- match(place, unique(place)) %/% 500
  write.csv(list(value = unsplit(lapply(split(points, block), krige), block)), "values.csv", row.names = FALSE)
}

step <- commandArgs(trailingOnly = TRUE)
if (step == "fit") fit() else answer(step == "se")
