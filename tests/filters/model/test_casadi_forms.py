"""Models in CasADi's usual forms work, or the error names a form that does."""

import casadi as ca
import numpy as np
import pytest

import altruistic_env as ae
from altruistic_env.filters._model import column

Q = ca.MX.sym("q", 2)
GRIDS = [[-1, 0, 1 / 3, 2], [0.5, 1.5], [-2, -1e-3, 7]]


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("form", ["plain", "in an MX function", "with values as an argument"])
def test_a_linear_table_keeps_its_values_and_slopes_within_its_grid_and_beyond(axes, form):
    rng, x = np.random.default_rng(axes), ca.SX.sym("x", axes)
    values = rng.normal(size=2 * np.prod([len(grid) for grid in GRIDS[:axes]]))
    table = ca.interpolant("table", "linear", GRIDS[:axes], values)
    q = ca.MX.sym("q", axes)
    expected = ca.sin(table(2 * table(q)[1] + q)) * q[0]
    if form == "plain":
        written = ca.sin(table(2 * table(x)[1] + x)) * x[0]
    elif form == "in an MX function":
        written = ca.Function("outer", [q], [expected])(x)
    else:
        blank = ca.interpolant("blank", "linear", GRIDS[:axes], 2)
        written = ca.sin(blank(2 * blank(x, values)[1] + x, values)) * x[0]
    found = column("It", written)
    assert "{" not in str(found)
    ours = ca.Function("ours", [x], [found, ca.jacobian(found, x)])
    theirs = ca.Function("theirs", [q], [expected, ca.jacobian(expected, q)])
    for point in rng.uniform(-3, 3, (30, axes)):
        for a, b in zip(ours(point), theirs(point), strict=True):
            np.testing.assert_allclose(a.full(), b.full(), rtol=1e-8, atol=1e-8)


def filtered(drift):
    arm = ae.Agent(
        "arm",
        2,
        drift=lambda x, near: drift(x),
        input_matrix=lambda x: [[0], [1]],
        input_bounds=(-5, 5),
        barriers={"joint": lambda x: 1 - x[0]},
    )
    return ae.SafetyFilter(ae.System([arm]))([0.9, 0.3], [5]).u


def test_a_table_in_a_drift_is_filtered_as_the_same_curve_in_symbols():
    speeds = np.linspace(-2, 2, 9)
    drag = ca.interpolant("drag", "linear", [speeds], speeds**3)
    expected = filtered(lambda x: [x[1], -ca.pw_lin(x[1], ca.DM(speeds), ca.DM(speeds**3))])
    assert expected < 4 and filtered(lambda x: [x[1], -drag(x[1])]) == pytest.approx(expected)


@pytest.mark.parametrize("solve", [ca.solve, lambda mass, b, *how: ca.inv(mass, *how) @ b])
def test_both_forms_that_are_advised_for_a_mass_matrix_work(solve):
    def drift(kind, *how):
        q = kind.sym("q", 2)
        mass = ca.blockcat([[3 + ca.cos(q[0]), 0.5], [0.5, 1]])
        return ca.Function("drift", [q], [ca.vertcat(q[1], solve(mass, -q, *how)[1])])

    with pytest.raises(ValueError, match=r'casadi\.SX symbols, or .*"symbolicqr"') as error:
        filtered(drift(ca.MX))
    assert "arguments" not in str(error.value)
    assert filtered(drift(ca.MX, "symbolicqr")) == pytest.approx(filtered(drift(ca.SX)))


@pytest.mark.parametrize(
    ("drift", "message"),
    [
        (lambda x: ca.MX.eye(2) @ x, "do not mix with MX"),
        (lambda x: x + ca.MX.ones(2), "do not mix with MX"),
        (lambda x: ca.vertcat(x[1], ca.MX(1)), "do not mix with MX"),
        (lambda x: ca.MX.zeros(2), "do not mix with MX"),
        (ca.interpolant("t", "linear", [[0, 1], [0, 1]], range(8), {"inline": True}), "no options"),
        (ca.Function("f", [Q], [-Q], {"never_inline": True}), "Drop its option never_inline"),
    ],
)
def test_other_uses_of_mx_get_their_own_advice(drift, message):
    with pytest.raises(ValueError, match=message):
        filtered(drift)
