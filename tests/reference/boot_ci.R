# Writes boot_ci_*.csv: data, replicates, and the bounds boot.ci gives for those replicates.
# Run from this folder: Rscript boot_ci.R
library(boot)
set.seed(1)

x <- round(rexp(25, 1 / 10), 6)
y <- round(x * runif(25, 0.3, 1.5) + rexp(25, 1 / 4), 6)
data <- data.frame(x, y)

statistics <- list(
  mean = function(d, i) mean(d$x[i]),
  ratio = function(d, i) sum(d$x[i]) / sum(d$y[i]),
  corr = function(d, i) cor(d$x[i], d$y[i])
)
cases <- data.frame(statistic = c("mean", "mean", "ratio", "corr"), B = c(999, 500, 999, 500))
levels <- c(0.9, 0.95, 0.99)
full <- function(value) sprintf("%.17g", value)

replicates <- list()
bounds <- list()
for (k in seq_len(nrow(cases))) {
  statistic <- statistics[[cases$statistic[k]]]
  case <- paste0(cases$statistic[k], "_", cases$B[k])
  fit <- boot(data, statistic, R = cases$B[k])
  # Rounded before boot.ci sees them, so that the short stored values are exactly its input.
  fit$t[] <- as.numeric(sprintf("%.9g", fit$t))
  stopifnot(!anyDuplicated(c(fit$t, fit$t0)))
  replicates[[case]] <- c(sprintf("%.9g", fit$t), rep("", max(cases$B) - cases$B[k]))

  # Centred on the mean of the leave-one-out values; empinf would centre on the estimate.
  left_out <- sapply(seq_along(x), function(i) statistic(data, -i))
  L <- (length(x) - 1) * (mean(left_out) - left_out)
  ci <- boot.ci(fit, conf = levels, type = c("basic", "perc", "bca"), L = L)
  methods <- list(basic = ci$basic, percentile = ci$percent, bca = ci$bca)
  for (method in names(methods)) {
    found <- methods[[method]]
    bounds[[length(bounds) + 1]] <- data.frame(
      case, statistic = cases$statistic[k], n_resamples = cases$B[k], estimate = full(fit$t0),
      acceleration = full(sum(L^3) / (6 * sum(L^2)^1.5)), method, level = levels,
      rank_low = found[, 2], rank_high = found[, 3], low = full(found[, 4]), high = full(found[, 5])
    )
  }
}

save_csv <- function(table, name) write.csv(table, name, row.names = FALSE, quote = FALSE)
save_csv(data, "boot_ci_data.csv")
save_csv(as.data.frame(replicates), "boot_ci_replicates.csv")
save_csv(do.call(rbind, bounds), "boot_ci_bounds.csv")
