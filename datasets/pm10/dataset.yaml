description: Daily PM10 at rural stations in Germany, 2005 (micrograms per cubic metre)
observations: ../../examples/pm10.csv
x: x
y: y
time: date
value: pm10
folds: 3 # to keep the default run short
citation: European Environment Agency, AirBase version 6; from the R package gstat 2.1-0
licence: GPL (>= 2)
