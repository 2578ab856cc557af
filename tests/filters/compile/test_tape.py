"""The compiled instructions against CasADi's own evaluation."""

import casadi as ca
import numpy as np
import pytest

from altruistic_env.filters._compile import Tape


@pytest.mark.parametrize("batch", [1, 3, 45])
def test_every_operation_and_its_derivative(batch):
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    a, b = x[0], x[1]
    unary = "sin cos tan asin acos atan exp sinh cosh tanh asinh atanh erf log1p expm1 floor ceil sign fabs"
    binary = "atan2 hypot fmod remainder copysign fmin fmax"
    values = ca.vertcat(
        *(getattr(ca, name)(a) for name in unary.split()),
        *(getattr(ca, name)(a, b) for name in binary.split()),
        *(
            ca.sqrt(p),
            ca.log(p),
            ca.acosh(p),
            p**a,
            p**2.5,
            1 / p,
            a / b,
            -a,
            2 * a,
            a**2,
            a * b - p,
            a,
            a,
            3.0,
        ),
        *(
            a < b,
            a <= b,
            a == b,
            a != b,
            ca.logic_not(a < 0),
            ca.logic_and(a < 0, b < 0),
            ca.logic_or(a < 0, b < 0),
        ),
        ca.if_else(a < b, a, p),
    )
    outputs = ca.densify(ca.vertcat(values, ca.vec(ca.jacobian(values, x))))
    rng = np.random.default_rng(0)
    states, parameters = rng.uniform(-0.9, 0.9, (batch, 2)), rng.uniform(1.1, 3, (batch, 1))
    expected = ca.Function("f", [x, p], [outputs])(states.T, parameters.T).full().T
    np.testing.assert_allclose(Tape([x, p], [outputs])(states, parameters), expected, rtol=1e-12, atol=1e-14)
