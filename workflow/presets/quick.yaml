# A first run: the headline methods, with just enough replicates for verdicts.
studies: [cshape, matern, holed, swiss]
methods:
  - stpde
  - srpde
  - srpde_cascade
  - matern_pde
  - soap
  - tps
  - krig_st
  - krig_matern
  - krig_aniso_matern
  - mean
replicates: {cshape: 10, matern: 12, holed: 12, swiss: 1}
