"""Pyomo's own tools run on the solver, and reach optima that are derived by hand."""

import logging
import math

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunction

from pyomo_ppr import diagnose, report
from tests.support import least


@pytest.mark.parametrize("order", [0, 1])
def test_pyros_with_a_state_and_a_decision_rule(order):
    """The state is q·x + z, which must lie in [4, 5] for q in [1, 2], with |z| <= 1.

    A constant z leaves a spread of x, so x <= 1 and z >= 3 would be needed: there is no design. A
    rule in q needs x + 1 >= 4 and 2x - 1 <= 5, so x = 3.
    """
    from pyomo.contrib import pyros

    m = least(lambda m: pyo.sqrt(m.x), x=(0, 10), z=(-1, 1), state=pyo.Var())
    m.q = pyo.Param(initialize=1.5, mutable=True)
    m.balance = pyo.Constraint(expr=m.state == m.q * m.x + m.z)
    m.window = pyo.Constraint(expr=(16, m.state**2, 25))
    m.x.value = m.z.value = m.state.value = 1
    results = pyo.SolverFactory("pyros").solve(
        m,
        *([m.x], [m.z], [m.q], pyros.BoxSet([(1, 2)]), "ppr", "ppr"),
        decision_rule_order=order,
        solve_master_globally=True,
        objective_focus=pyros.ObjectiveType.worst_case,
        progress_logger=logging.getLogger("quiet"),
    )
    ending = results.pyros_termination_condition.name
    assert ending == ("robust_infeasible", "robust_optimal")[order]
    assert not order or m.x.value == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("algorithm", ["enumerate", "lbb", "ric", "loa"])
def test_gdpopt_with_an_infeasible_selection(algorithm):
    """The first route cannot be had, the second costs 8 at (2, 4), and the third 9 at (4, 1)."""
    m = least(lambda m: 2 * m.x + m.y, x=(1, 5), y=(1, 5))
    far = [(m.x - 6) ** 2 + (m.y - 6) ** 2 <= 1.9]
    m.route = Disjunction(expr=[far, [8 / m.x <= m.y], [m.x >= 4]])
    solvers = dict.fromkeys(["minlp_solver", "nlp_solver", "mip_solver"], "ppr")
    if algorithm == "lbb":
        solvers = {"minlp_solver": "ppr"}
    results = pyo.SolverFactory(f"gdpopt.{algorithm}").solve(m, **solvers)
    # LOA claims no optimum of a model that it cannot see to be convex.
    assert results.solver.termination_condition == ("feasible" if algorithm == "loa" else "optimal")
    assert pyo.value(m.obj) == pytest.approx(8, rel=1e-4)


def test_a_global_fit_of_the_model_that_parmest_builds():
    pytest.importorskip("pandas")
    from pyomo.contrib.parmest import parmest
    from pyomo.contrib.parmest.experiment import Experiment

    class Reading(Experiment):
        def __init__(self, time):
            self.time = time

        def get_labeled_model(self):
            m = least(None, rate=(0, 6), level=pyo.Var(initialize=0))
            m.rate.value = 0.5
            m.law = pyo.Constraint(expr=m.level == pyo.cos(m.rate * self.time))
            m.experiment_outputs, m.unknown_parameters = pyo.Suffix(), pyo.Suffix()
            m.experiment_outputs[m.level] = math.cos(4.5 * self.time)
            m.unknown_parameters[m.rate] = pyo.ComponentUID(m.rate)
            return m

    estimator = parmest.Estimator([Reading(t) for t in (0.4, 1.3, 2.9)], obj_function="SSE")
    fit = estimator._create_scenario_blocks()
    results = pyo.SolverFactory("ppr").solve(fit)
    assert fit is estimator.ef_instance and pyo.check_optimal_termination(results)
    assert fit.parmest_theta["rate"].value == pytest.approx(4.5, abs=1e-3)


@pytest.mark.parametrize("scheme", ["dae.finite_difference", "dae.collocation"])
def test_a_discretised_model_with_an_integral(scheme):
    """With x' = u² from 0, the integral of x is u²/2 in either scheme, and u = -2 is the best."""
    m = least(None, u=(-2, 1))
    m.u.value = 0.5
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t)
    m.rate = DerivativeVar(m.x)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.u**2)
    m.x[0].fix(0)
    m.area = Integral(m.t, rule=lambda m, t: m.x[t])
    m.best = pyo.Objective(expr=m.area, sense=pyo.maximize)
    pyo.TransformationFactory(scheme).apply_to(m, nfe=4)
    pyo.SolverFactory("ppr").solve(m)
    assert (m.u.value, pyo.value(m.best)) == pytest.approx((-2, 2), rel=1e-4)


def compressors(pressure_unit):
    """The least work is at equal ratios, so at 5 bar between the stages."""
    from pyomo.network import Arc, Port

    units = pyo.units
    m = pyo.ConcreteModel()
    m.fs = pyo.Block()
    m.fs.stage = pyo.Block([1, 2])
    for b in m.fs.stage.values():
        b.state = pyo.Block(["in", "out"])
        for state in b.state.values():
            state.p = pyo.Var(bounds=(1 * units.bar, 100 * units.bar), units=pressure_unit)
            state.port = Port(initialize={"p": state.p})
            state.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
            state.scaling_factor[state.p] = 1 / state.p.lb
        b.ratio = pyo.Expression(expr=b.state["out"].p / b.state["in"].p)
        b.work = pyo.Var(units=units.W)
        b.law = pyo.Constraint(expr=b.work == 8e5 * units.W * (b.ratio**0.286 - 1))
        b.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        b.scaling_factor.update([(b.work, 1e-5), (b.law, 1e-5)])
    first, second = m.fs.stage.values()
    m.fs.pipe = Arc(source=first.state["out"].port, destination=second.state["in"].port)
    first.state["in"].p.fix(1 * units.bar)
    second.state["out"].p.fix(25 * units.bar)
    m.power = pyo.Objective(expr=units.convert(first.work + second.work, units.kW))
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    return m


@pytest.mark.parametrize("unit", ["Pa", "GPa"])
def test_units_ports_and_scaling_as_in_idaes(unit):
    pytest.importorskip("pint")
    m = compressors(getattr(pyo.units, unit))
    results = pyo.SolverFactory("ppr").solve(m)
    optimum = 1600 * (5**0.286 - 1)
    assert results.problem.lower_bound <= optimum + 1e-6 and report(m).feasible
    assert pyo.value(m.power) == pytest.approx(optimum, rel=1e-4)
    assert diagnose(m).badly_scaled == []
