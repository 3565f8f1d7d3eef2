# Writes api_*.csv, scd.csv, expected_surveys.csv and expected_parametric.csv.
library(survey)
library(boot)
data(api)
data(scd)

kept <- c("stype", "dnum", "api00", "api99", "enroll", "avg.ed", "awards", "pw", "fpc")
write.csv(apistrat[kept], "api_stratified.csv", row.names = FALSE, na = "", quote = FALSE)
write.csv(apiclus1[kept], "api_clustered.csv", row.names = FALSE, na = "", quote = FALSE)
write.csv(scd, "scd.csv", row.names = FALSE, quote = FALSE)

rows <- list()
add <- function(case, center, statistic, group, found) {
  rows[[length(rows) + 1]] <<- data.frame(
    case, center, statistic, group, estimate = unname(coef(found)), se = as.vector(SE(found))
  )
}
of_api <- function(case, center, design) {
  add(case, center, "mean", "", svymean(~api00, design))
  add(case, center, "gappy_mean", "", svymean(~avg.ed, design, na.rm = TRUE))
  add(case, center, "total", "", svytotal(~enroll, design))
  add(case, center, "ratio", "", svyratio(~api00, ~api99, design))
  add(case, center, "mean", c("No", "Yes"), svyby(~api00, ~awards, design, svymean))
  add(case, center, "total", c("No", "Yes"), svyby(~enroll, ~awards, design, svytotal))
}

designs <- list(
  stratified = svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = apistrat),
  clustered = svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1),
  nested = svydesign(~dnum, strata = ~stype, weights = ~pw, data = apistrat, nest = TRUE)
)
half_samples <- 2 * cbind(
  c(1, 0, 1, 0, 1, 0), c(1, 0, 0, 1, 0, 1), c(0, 1, 1, 0, 0, 1), c(0, 1, 0, 1, 1, 0)
)
for (center in c("estimate", "mean")) {
  mse <- center == "estimate"
  for (case in names(designs)) of_api(case, center, as.svrepdesign(designs[[case]], mse = mse))
  supplied <- function(weights, ...) {
    svrepdesign(data = scd, repweights = weights, weights = rep(1, 6), mse = mse, ...)
  }
  kinds <- list(
    brr = supplied(half_samples, type = "BRR"),
    fay = supplied(0.3 + 0.7 * half_samples, type = "Fay", rho = 0.3),
    sdr = supplied(0.5 + 0.5 * half_samples, type = "successive-difference"),
    bootstrap = supplied(half_samples, type = "bootstrap"),
    jk1 = supplied(1.2 * (1 - diag(6)), type = "JK1", scale = 5 / 6)
  )
  for (kind in names(kinds)) {
    add(kind, center, "mean", "", svymean(~alive, kinds[[kind]]))
    add(kind, center, "total", "", svytotal(~alive, kinds[[kind]]))
    add(kind, center, "ratio", "", svyratio(~alive, ~arrests, kinds[[kind]]))
  }
}
set.seed(1)
plain <- list(nested = designs$nested, no_fpc = svydesign(~dnum, weights = ~pw, data = apiclus1))
for (case in names(plain)) {
  of_api(case, "rao_wu", as.svrepdesign(plain[[case]], "subbootstrap", replicates = 4000))
}
write.csv(do.call(rbind, rows), "expected_surveys.csv", row.names = FALSE, quote = FALSE)

fit <- boot(
  aircondit$hours, mean, 199999, "parametric",
  ran.gen = function(data, mle) rexp(length(data), 1 / mle), mle = mean(aircondit$hours)
)
bounds <- boot.ci(fit, type = c("basic", "perc"))
write.csv(
  data.frame(
    method = c("basic", "percentile"), se = sd(fit$t),
    ci_low = c(bounds$basic[4], bounds$percent[4]), ci_high = c(bounds$basic[5], bounds$percent[5])
  ),
  "expected_parametric.csv", row.names = FALSE, quote = FALSE
)
