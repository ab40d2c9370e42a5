# The R side of large_samples.py: Rscript large_peer.R FOLDER ROWS TAU. Writes the coefficients, and prints CPU seconds.
suppressMessages(library(quantreg))
arguments <- commandArgs(trailingOnly = TRUE)
rows <- as.integer(arguments[2])
path <- file.path(arguments[1], "table")
table <- matrix(readBin(path, "double", file.size(path) / 8), nrow = rows)
x <- table[, -1]
y <- table[, 1]
set.seed(1)
work <- function() suppressWarnings(rq.fit.pfn(x, y, as.numeric(arguments[3])))$coefficients
seconds <- replicate(3, sum(system.time(answer <<- work())[1:2]))
writeBin(as.numeric(answer), file.path(arguments[1], "answer"))
cat(median(seconds))
