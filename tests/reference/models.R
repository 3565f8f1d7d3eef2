# Writes expected_models.csv, from api_clustered.csv.
library(sandwich)
schools <- read.csv("api_clustered.csv")
model <- lm(api00 ~ api99 + enroll, schools)
error <- function(covariance) sqrt(diag(covariance))
write.csv(
  data.frame(
    estimate = coef(model),
    hc3 = error(vcovHC(model, type = "HC3")),
    cr3 = error(vcovCL(model, ~dnum, type = "HC3", cadjust = FALSE)),
    jackknife = error(vcovJK(model, center = "mean")),
    cluster_jackknife = error(vcovJK(model, ~dnum, center = "mean"))
  ),
  "expected_models.csv", row.names = FALSE
)
