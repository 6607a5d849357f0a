description: Daily 8-hour ozone in the US Midwest, 30 days of 1987 (ppb)
x: x
y: y
time: day
value: ozone
folds: 3 # to keep the default run short
citation: US EPA; Nychka, Furrer, Paige and Sain, the R package fields 14.1
licence: GPL (>= 2)
