description: Rainfall at Swiss gauges on 8 May 1986 (tenths of a millimetre)
observations: ../../examples/swiss_rainfall.csv
x: x
y: y
value: rainfall
covariates: [elevation]
citation: Dubois and the other organisers of SIC97; from the R package gstat 2.1-0
licence: GPL (>= 2)
