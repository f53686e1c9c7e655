import numpy as np
from scipy import linalg, stats
from support import close, ols, refused, simulated, warns

import semmed

GROUPS = ["group[T.high]", "group[T.low]"]


def wald(values, jacobian, covariance):
    chisq = values @ np.linalg.solve(jacobian @ covariance @ jacobian.T, values)
    return [chisq, len(values), stats.chi2.sf(chisq, len(values))]


def test_each_term_and_each_relative_effect_of_a_categorical_cause():
    data = simulated(80)
    first, second = ols("m ~ group", data), ols("y ~ group + m", data)
    table = semmed.process(data, model=4, x="group", m="m", y="y").omnibus().set_index("path")
    assert list(table.index) == ["m ~ group", "y ~ group", "group -> m -> y", "group -> y (total)"]

    f, p, df = second.compare_f_test(ols("y ~ m", data))
    close(
        table[["statistic", "df", "df_residual", "p"]][:2],
        [[first.fvalue, 2, first.df_resid, first.f_pvalue], [f, df, second.df_resid, p]],
    )

    a, direct, b = first.params[GROUPS].to_numpy(), second.params[GROUPS].to_numpy(), second.params["m"]
    covariance = linalg.block_diag(first.cov_params().iloc[1:, 1:], second.cov_params().iloc[1:, 1:])
    indirect, total = (np.column_stack([b * np.eye(2), k * np.eye(2), a]) for k in (0, 1))
    close(
        table[["statistic", "df", "p"]][2:],
        [wald(a * b, indirect, covariance), wald(a * b + direct, total, covariance)],
    )
    assert table["df_residual"][2:].isna().all()


def test_a_product_with_groups_is_tested_as_a_whole():
    data = simulated()
    table = semmed.process(data, model=1, x="x", y="y", w="group").omnibus().set_index("path")
    close(
        table.loc[["y ~ x:group"], ["statistic", "p", "df"]],
        [ols("y ~ x*group", data).compare_f_test(ols("y ~ x + group", data))],
    )


def test_an_omnibus_test_needs_groups():
    with refused("categorical predictor"):
        semmed.process(simulated(), model=4, x="x", m="m", y="y").omnibus()


def test_x_and_y_pick_the_relative_effects():
    data = simulated().assign(half=lambda d: np.where(d["c"] > 0, "upper", "lower"))
    table = semmed.fit("m ~ group + half; y + m2 ~ m", data).omnibus("half", "m2")
    assert table["path"].tolist() == ["m ~ group", "m ~ half", "half -> m -> m2", "half -> m2 (total)"]


def test_too_few_clusters_give_the_hypothesis_size_and_no_test():
    data = simulated().assign(site=lambda d: d["site"] % 2)
    with warns("^There is no joint test of .m ~ group."):
        table = semmed.fit("m ~ group", data, cluster="site").omnibus()
    assert list(table) == ["path", "statistic", "df", "df_residual", "p"]
    assert table["df"].tolist() == [2]
    assert table[["statistic", "p"]].isna().all(axis=None)


def test_two_groups_have_the_square_of_their_z():
    fit = semmed.fit("m ~ half", simulated().assign(half=lambda d: np.where(d["c"] > 0, "upper", "lower")))
    table, slope = fit.omnibus(), fit.coefficients().loc["m ~ half[upper]"]
    assert list(table) == ["path", "statistic", "df", "df_residual", "p"]
    close(table[["statistic", "df", "p"]], [[slope["statistic"] ** 2, 1, slope["p"]]])
