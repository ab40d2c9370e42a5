"""One folder for each estimator, all with the same files; `registry` lists them, and they share `common`."""
