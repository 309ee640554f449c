"""The built-in models again, in NumPy and SciPy, sharing no code with the package."""

import math
from types import SimpleNamespace

import numpy as np
from scipy import integrate, optimize


def quad(function, low, high, kinks=()):
    points = [kink for kink in kinks if low < kink < high] or None
    return integrate.quad(function, low, high, points=points, epsabs=1e-13, epsrel=1e-12)[0]


def drained(stock, demand, rate):
    """By integrating over the stock level, which has no cancellation as the rate goes to 0."""
    time = quad(lambda q: 1 / (demand + rate * q), 0, stock)
    return time, quad(lambda q: q / (demand + rate * q), 0, stock)


def price_demand(x, values):
    p = SimpleNamespace(**values)
    demand, stock = p.demand_scale * p.unit_cost**p.demand_exponent, p.lot_size - x[0]
    _, held = drained(stock, demand, p.decay_rate)
    keeping = (p.holding_cost + p.spoilage_cost * p.decay_rate) * held
    shortage = p.shortage_cost * x[0] ** 2 / (2 * demand)
    return p.unit_cost * p.lot_size + p.ordering_cost + keeping + shortage


def advertising(x, values):
    p = SimpleNamespace(**values)
    demand = (p.demand_intercept - p.demand_slope * p.price) * p.adverts**p.advert_elasticity
    time, held = drained(x[0], demand, p.decay_rate)
    keeping = (p.holding_cost + p.spoilage_cost * p.decay_rate) * held
    shortage = p.shortage_cost * demand * (p.cycle_time - time) ** 2 / 2
    return keeping + shortage + p.advert_cost_share * p.price * p.adverts * demand * time


def trade_credit(x, values):
    p, (t1, length) = SimpleNamespace(**values), x
    kinks, credit = [p.ramp_time], p.credit_period

    def demand(t):
        return p.demand_slope * min(t, p.ramp_time)

    def stock(t):
        def needed(u):
            return demand(u) * math.exp(p.decay_scale * (u**p.decay_shape - t**p.decay_shape))

        return quad(needed, t, t1, kinks)

    def waiting(t):
        return demand(t) * math.exp(-p.backlog_decay * (length - t))

    financed = quad(stock, credit, t1, kinks) if credit < t1 else 0
    banked = quad(lambda t: demand(t) * (credit - t), 0, min(credit, t1), kinks)
    return (
        p.ordering_cost
        + p.holding_cost * quad(stock, 0, t1, kinks)
        + p.unit_cost * (stock(0) - quad(demand, 0, t1, kinks))
        + p.shortage_cost * quad(lambda t: waiting(t) * (length - t), t1, length, kinks)
        + p.lost_sale_cost * quad(lambda t: demand(t) - waiting(t), t1, length, kinks)
        + p.unit_cost * (p.interest_charged * financed - p.interest_earned * banked)
    ) / length


def minimum(cost, start):
    """A root of the central-difference gradient, which is sharper than a search on values."""
    start = np.array(start, float)
    steps = np.diag(1e-5 * start)

    def slope(x):
        return [(cost(x + step) - cost(x - step)) / 2e-5 for step in steps]

    x = optimize.root(slope, start, options={"xtol": 1e-9, "eps": 1e-10}).x
    assert all(cost(x + 100 * step) > cost(x) < cost(x - 100 * step) for step in steps)
    return x, cost(x)


def multi_item(order, backlog, values):
    p = SimpleNamespace(**values)
    rate = p.decay_rate + p.stock_sensitivity
    t1 = np.log1p(rate * (order - backlog) / p.base_demand) / rate
    held = (order - backlog - p.base_demand * t1) / rate
    length = t1 + backlog / p.base_demand
    shortage = p.backorder_cost * backlog + p.shortage_cost * backlog**2 / (2 * p.base_demand)
    margin = (p.price - p.unit_cost) * order - p.holding_cost * held - p.ordering_cost
    return SimpleNamespace(
        profit=np.sum((margin - shortage) / length),
        spoilage=np.sum(p.unit_cost * p.decay_rate * held / length),
        spend=np.sum((p.unit_cost * order + p.holding_cost * held + p.ordering_cost) / length),
        space=np.sum(p.space * order),
    )


def multi_item_optimum(values, goals):
    """By SLSQP: the orders, the backlogs and the objective."""
    p, n = SimpleNamespace(**values), len(values["price"])

    def totals(z):
        return multi_item(100 * z[:n], 100 * z[n : 2 * n], values)

    def slack(z):
        t, short = totals(z), 1 - z[-1]
        if not goals:
            limits = [1 - t.spoilage / p.spoilage_goal, 1 - t.spend / p.budget]
        else:
            limits = [
                short + (t.profit - p.profit_goal) / p.profit_tolerance,
                short - (t.spoilage - p.spoilage_goal) / p.spoilage_tolerance,
                short - (t.spend - p.budget) / p.budget_tolerance,
            ]
        return [*limits, 1 - t.space / p.storage, *(z[:n] - z[n : 2 * n])]

    found = optimize.minimize(
        (lambda z: -z[-1]) if goals else (lambda z: -totals(z).profit / 100),
        [1.5] * n + [0.5] * n + [0.1],
        method="SLSQP",
        jac="3-point",
        bounds=[(1e-3, None)] * n + [(0, None)] * n + [(0, 1)],
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-14, "maxiter": 1000},
    )
    assert min(slack(found.x)) > -1e-9
    return 100 * found.x[:n], 100 * found.x[n : 2 * n], -found.fun * (1 if goals else 100)
