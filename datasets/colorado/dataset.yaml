description: Monthly mean of the daily maximum temperature in Colorado, 1995-96 (°C)
x: x
y: y
time: month
value: temperature
covariates: [elevation]
folds: 3 # to keep the default run short
citation: NCAR; Nychka, Furrer, Paige and Sain, the R package fields 14.1
licence: GPL (>= 2)
