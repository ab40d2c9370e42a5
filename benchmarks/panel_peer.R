# The R side of panel_speed.py: Rscript panel_peer.R FOLDER. Writes the slopes to answer.csv, and prints the CPU seconds
# of quantreg's sparse solver for the whole sample's regressions and for the halves'. Building the designs is not timed.
suppressMessages(library(quantreg))
folder <- commandArgs(trailingOnly = TRUE)[1]
load_matrix <- function(name) unname(as.matrix(read.csv(file.path(folder, paste0(name, ".csv")), header = FALSE)))
x <- load_matrix("x")
y <- load_matrix("y") # a column per horizon, missing where the outcome lies beyond the sample
unit <- as.integer(load_matrix("units")) + 1L
taus <- drop(load_matrix("taus"))

regression <- function(h, rows) {
  n <- length(rows)
  effects <- new("matrix.csr", ra = rep(1, n), ja = unit[rows], ia = 1:(n + 1), dimension = c(n, max(unit)))
  list(design = cbind(as.matrix.csr(x[rows, ]), effects), y = y[rows, h])
}
wholes <- list()
halves <- list()
for (h in seq_len(ncol(y))) {
  rows <- which(!is.na(y[, h]))
  earlier <- ave(rows, unit[rows], FUN = function(own) seq_along(own) <= ceiling(length(own) / 2)) == 1
  wholes <- c(wholes, list(regression(h, rows)))
  halves <- c(halves, list(regression(h, rows[earlier]), regression(h, rows[!earlier])))
}
slopes <- function(regressions) {
  sapply(taus, function(tau) sapply(regressions, function(r) rq.fit.sfn(r$design, r$y, tau)$coefficients[ncol(x)]))
}
seconds <- function(regressions) min(replicate(3, sum(system.time(slopes(regressions))[1:2])))

of_halves <- slopes(halves)
jackknifed <- 2 * slopes(wholes) - (of_halves[c(TRUE, FALSE), ] + of_halves[c(FALSE, TRUE), ]) / 2
writeLines(format(as.numeric(jackknifed), digits = 15), file.path(folder, "answer.csv"))
cat(seconds(wholes), seconds(halves))
