"""From spectra to parameters, in arrays. Nothing here knows a study, a store or Dask."""
