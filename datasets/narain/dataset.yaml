description: Mean summer rainfall in North America, 1950-2010 (mm)
x: x
y: y
value: rainfall
covariates: [elevation]
citation: GHCN version 2, supplied by Xuebin Zhang; Nychka, Furrer, Paige and Sain, the R package fields 14.1
licence: GPL (>= 2)
