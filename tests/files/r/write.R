# Writes the R files beside this script: Rscript write.R
x <- c(1.5, NA, -2, 4, 5, 6, 7, 8)
n <- 1:8
days <- seq(as.Date("1999-07-01"), by = "quarter", length.out = 8)
values <- cbind(x = x, n = n)

frame <- data.frame(when = days, x = x, n = n)
tibble <- structure(frame, class = c("tbl_df", "tbl", "data.frame"))
times <- data.frame(when = as.POSIXct(format(days), tz = "Asia/Tokyo"), x = x, n = n)
named_rows <- data.frame(x = x, n = n, row.names = format(days))
series <- ts(values, start = c(1999, 3), frequency = 4)
zoo <- structure(values, index = days, class = "zoo")
xts <- structure(values, index = as.numeric(times$when), tzone = "Asia/Tokyo", class = c("xts", "zoo"))
save(frame, tibble, times, named_rows, series, zoo, xts, file = "several.rda", compress = "xz")

panel <- data.frame(country = factor(rep(c("AU", "BE"), each = 4)), year = rep(2001:2004, 2), x = x)
saveRDS(panel, "panel.rds", compress = "bzip2")
