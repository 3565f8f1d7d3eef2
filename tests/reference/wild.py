"""Writes expected_wild.csv, from api_clustered.csv. It needs the wildboottest package."""

import pandas as pd
import statsmodels.formula.api as smf

if __name__ == "__main__":
    from wildboottest.wildboottest import wildboottest

    schools = pd.read_csv("api_clustered.csv").dropna()
    model = smf.ols("I(api00 - api99) ~ api99 + enroll + Q('avg.ed')", schools)
    # So many resamples that it lists every choice of signs.
    found = wildboottest(model, B=99_999, cluster=schools["dnum"], seed=0, show=False)
    found[["p-value"]].to_csv("expected_wild.csv", index=False)
