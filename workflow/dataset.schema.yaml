$schema: https://json-schema.org/draft/2020-12/schema
description: A data set's dataset.yaml. docs/league.md explains each key.
type: object
required: [x, y, value]
properties:
  x: &text {type: string}
  y: *text
  value: *text
  time: *text
  covariates: {type: [array, string], items: *text}
  crs: {type: [string, integer]}
  boundary: *text
  land: *text
  family: {enum: [gaussian, poisson, binomial, gamma]}
  split: *text
  folds: {type: integer, minimum: 2, maximum: 1000}
  repeats: {type: integer, minimum: 1, maximum: 1000}
  observations: *text
  description: *text
  citation: *text
  licence: *text
  # As the flags of stpde fit.
  outside: {enum: [drop, snap]}
  layer: *text
  encoding: *text
  decimal: {enum: [".", ","]}
  missing: {type: [array, string, number], items: {type: [string, number]}}
  time_format: *text
  timezone: *text
