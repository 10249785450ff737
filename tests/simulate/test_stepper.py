"""The run that is traced for one stratum and played for all, against CasADi's run of the whole problem."""

import pickle

import casadi
import numpy as np
import pytest
from cases import ROOT, campaign, country, outbreak, seeded

import doseplan
from doseplan.model.equations import equations_of
from doseplan.simulate.simulator import WholeRun
from doseplan.simulate.stepper import Stepper
from doseplan.simulate.tape import Tape


@pytest.mark.slow
@pytest.mark.parametrize("dosing", ["clipped", "given"])
@pytest.mark.parametrize(
    "make",
    [
        campaign,
        outbreak,
        lambda: country("drug"),
        lambda: seeded("cholera"),
        lambda: doseplan.load_scenario(ROOT / "examples" / "outbreak", changes={"horizon_days": 14}),
    ],
)
def test_states_totals_and_gradients_are_casadi_s(make, dosing):
    equations, edges, random = equations_of(make()), np.arange(0, 4.1, 0.5), np.random.default_rng(0)
    shape = (len(equations.treatments), len(equations.strata))
    start = np.vstack([equations.with_reservoir(equations.start), np.zeros(shape)])
    doses = 1e-3 * random.random((len(edges) - 1, *shape)) * equations.pool(start[: -shape[0]])
    own, whole = (kind(equations, dosing, ("cases", "deaths"), start, edges) for kind in (Stepper, WholeRun))
    assert own.states(doses) == pytest.approx(whole.states(doses), rel=1e-10, abs=1e-8)
    assert own.totals(doses) == pytest.approx(whole.totals(doses), rel=1e-10)
    if dosing == "clipped":
        weights = random.random((2, len(equations.strata.regions)))
        expected = whole.gradient(doses, weights)
        assert np.abs(expected).max() > 0
        assert own.gradient(doses, weights) == pytest.approx(expected, abs=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("strata", [1, 3, 7, 8, 21])
def test_a_tape_gives_what_casadi_does_for_any_number_of_strata(strata):
    parameters, x = casadi.SX.sym("parameters"), casadi.SX.sym("x", 2)
    rows = [casadi.fmin(x[0], x[1]) / parameters, casadi.fmax(-x[0], 1 / x[1]) ** 2, casadi.exp(casadi.fabs(x[0]))]
    rows += [casadi.sign(x[1]) + (x[0] < x[1]) - 2 * casadi.logic_not(x[0] <= 0), x[1], casadi.SX(3)]
    function = casadi.Function("every_operation", [parameters, x], [casadi.vertcat(*rows)])
    given = np.random.default_rng(strata).normal(size=(3, strata))
    tape = Tape.of(function, strata)._replace(parameters=given[:1])
    np.testing.assert_allclose(tape(given[1:]), function.map(strata)(given[:1], given[1:]), rtol=1e-15)
    with pytest.raises(TypeError, match="another process"):
        pickle.dumps(tape)
