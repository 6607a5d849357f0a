$schema: https://json-schema.org/draft/2020-12/schema
description: >
  The benchmark's settings. The names of studies and methods are checked at start-up,
  since a plug-in may add to them.
type: object
additionalProperties: false
properties:
  preset:
    type: [string, "null"]
  studies:
    type: [array, "null"]
    items: {type: string}
    minItems: 1
    uniqueItems: true
  methods:
    type: [array, "null"]
    items: {type: string}
    minItems: 1
    uniqueItems: true
  also:
    type: array
    items: {type: string}
  time_limit:
    type: number
    exclusiveMinimum: 0
    maximum: 1000000
  replicates:
    type: [integer, object, "null"]
    minimum: 1
    maximum: 100000
    additionalProperties: {type: integer, minimum: 1, maximum: 100000}
  parameters:
    type: object
    additionalProperties:
      type: object
      additionalProperties: {type: array, minItems: 1}
  datasets:
    type: array
    items: {type: string}
  folds:
    type: [integer, "null"]
    minimum: 2
    maximum: 1000
  batch_size:
    type: integer
    minimum: 1
  plugins:
    type: array
    items: {type: string}
  venice:
    type: [string, "null"]
  profiles:
    type: [string, "null"]
