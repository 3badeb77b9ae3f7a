"""The checks of notebook 03, in which the student assembles Algorithm 1.

Each runs an attempt on a small 16-QAM block, and compares it with `paper.py`, or a gradient with
finite differences. As in the notebook, the symbols' rails s are (2, K, T) and d is (2, K, 1).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import paper
from ..model.channel import Channel
from .exercises import Mistake, check, expect

POWER = 100.0
ETA = 0.1
EARLIER_STEPS = "It also needs the earlier steps to be right."


class Example(NamedTuple):
    """A block whose sizes all differ, so that a mixed-up axis shows, and a point (X, d, θ)."""

    channel: Channel
    problem: paper.Problem
    s: np.ndarray
    x: np.ndarray
    d: np.ndarray
    theta: np.ndarray

    @property
    def y(self) -> np.ndarray:
        """The (K, T) received points."""
        return self.channel.effective(self.theta) @ self.x

    def f(self, y: np.ndarray, d: np.ndarray) -> float:
        """Return the smooth objective of eq. (6)."""
        return paper.objective(self.problem, y, d)

    def gradient_by_points(self) -> np.ndarray:
        """Return W, the (K, T) gradient of f with respect to the received points."""
        return paper.objective_and_gradient(self.problem, self.y, self.d)[1]


def example() -> Example:
    """Return the same example each time, in new arrays, since an attempt may write into them."""
    rng = np.random.default_rng(0)
    links = paper.draw_channel(rng, n_antennas=4, n_users=3, n_elements=8)
    qam = paper.QAM(16)
    symbols = rng.permutation(qam.points)[:15].reshape(3, 5)
    return Example(
        channel=Channel(*links),
        problem=paper.Problem(*links, symbols, qam, ETA),
        s=paper.rails(symbols),
        x=paper.complex_normal(rng, 4, 5),
        d=rng.uniform(0.02, 0.1, (2, 3, 1)),
        theta=np.exp(2j * np.pi * rng.random(8)),
    )


def finite_differences(f: Callable[[np.ndarray], float], point: np.ndarray) -> np.ndarray:
    """Return ∂f/∂Re z + j ∂f/∂Im z for each entry z of `point`, by central differences."""
    step = 1e-6
    directions = [1, 1j] if np.iscomplexobj(point) else [1]
    gradient = np.zeros_like(point)
    for index in np.ndindex(point.shape):
        for direction in directions:
            nudge = np.zeros_like(point)
            nudge[index] = step * direction
            slope = (f(point + nudge) - f(point - nudge)) / (2 * step)
            gradient[index] += slope * direction
    return gradient


@check
def check_margins(margins: Callable) -> None:
    """Check `margins(Y, d, s)`, which returns b and c as one (2, 2, K, T) array."""
    case = example()
    qam = case.problem.constellation
    right = qam.margins(case.y, case.problem.symbols, case.d)
    error = paper.rails(case.y) - case.d * case.s
    closed = np.stack([case.d - error, case.d + error])
    is_open = np.isinf(right)
    unscaled_error = paper.rails(case.y) - case.s
    unscaled = np.stack([case.d - unscaled_error, case.d + unscaled_error])
    mistakes = {
        "b and c have changed places. b is the distance to the boundary above.": right[::-1],
        "The outer levels still have both boundaries. Make the missing one np.inf.": closed,
        "A missing boundary is infinitely far away. A 0 would be the worst margin of all.": (
            np.where(is_open, 0, closed)
        ),
        "The wrong side is open: s = +3 lacks b, and s = −3 lacks c.": (
            np.where(is_open[::-1], np.inf, closed)
        ),
        "The error has the wrong sign. A value above d·s makes b smaller, and c larger.": (
            np.where(is_open, np.inf, closed[::-1])
        ),
        "A rail should be near d·s, and not near s.": np.where(is_open, np.inf, unscaled),
    }
    hint = "b and c are each (2, K, T), like rails(Y): d − error and d + error, or else np.inf."
    found = margins(case.y, case.d, case.s)
    expect(found, right, "The array of margins", mistakes=mistakes, hint=hint)


@check
def check_smooth_max(smooth_max: Callable) -> None:
    """Check `smooth_max(values, eta)`, which returns f and the weights."""
    values = np.array([[0.3, -np.inf, 0.25], [-0.1, 0.2, 0.28]])
    right_f, right_weights = paper.smooth_max(values, ETA)
    largest = values.max()
    terms = np.exp((values - largest) / ETA)

    f, weights = smooth_max(values.copy(), ETA)
    mistakes = {
        "f lacks the largest value, which was taken out of the terms.": right_f - largest,
        "The logarithm needs the factor η in front.": largest + np.log(terms.sum()),
        "The exponents need dividing by η.": largest + ETA * np.log(np.sum(terms**ETA)),
        "The largest value counts twice. Take it out of the exponents.": right_f + largest,
    }
    summing = "terms.sum() adds up every entry, and Python's sum(terms) only the first axis."
    expect(f, right_f, "f", mistakes=mistakes, hint=f"It is one number. {summing}")
    mistakes = {"The weights should sum to one. Divide the terms by their sum.": terms}
    hint = f"There is one weight for each value, and all together sum to one. {summing}"
    expect(weights, right_weights, "The array of weights", mistakes=mistakes, hint=hint)

    f, weights = smooth_max(np.array([10.0, 9.0]), 0.01)
    if not np.isfinite([f, *weights]).all():
        raise Mistake("exp overflows when η is small. Subtract the largest value before it.")


@check
def check_objective(objective: Callable) -> str:
    """Check `objective(Y, d, s, eta)`, which returns f, W and the gradient by d."""
    case = example()
    f, by_points, by_spacing = objective(case.y, case.d, case.s, ETA)
    case = example()
    expect(f, case.f(case.y, case.d), "f", hint="It comes from steps 1 and 2: check those first.")

    measured = finite_differences(lambda y: case.f(y, case.d), case.y)
    mistakes = {"W has only its real rail. Add j times the imaginary one.": measured.real}
    hint = "Each rail's derivative is w_b − w_c. Rail 0 is W's real part, and rail 1 its imaginary."
    expect(by_points, measured, "W", mistakes=mistakes, hint=hint, atol=1e-6)

    measured = finite_differences(lambda d: case.f(case.y, d), case.d)
    hint = "Sum over the slots, with axis=2 and keepdims=True. w_b goes with 1 + s, w_c with 1 − s."
    expect(by_spacing, measured, "grad_d", hint=hint, atol=1e-6)
    return "Both gradients agree with finite differences."


@check
def check_gradients(gradient_x: Callable, gradient_theta: Callable) -> str:
    """Check `gradient_X(W, H)` and `gradient_theta(W, R, incident)`."""
    case = example()
    channel = case.channel
    by_points = case.gradient_by_points()

    h = channel.effective(case.theta)
    measured = finite_differences(lambda x: case.f(h @ x, case.d), case.x)
    mistakes = {"Hᴴ is the conjugate transpose. H.T alone does not conjugate.": h.T @ by_points}
    found = gradient_x(by_points.copy(), h.copy())
    hint = "It is a matrix product, with the shape of X."
    expect(found, measured, "The gradient by X", mistakes=mistakes, hint=hint, atol=1e-6)

    def f_of_theta(theta: np.ndarray) -> float:
        return case.f(channel.effective(theta) @ case.x, case.d)

    measured = finite_differences(f_of_theta, case.theta)
    incident = channel.bs_to_irs @ case.x
    unconjugated = np.einsum("it,im,mt->m", by_points, channel.irs_to_user, incident)
    mistakes = {"The gradient by θ needs the conjugate of W.": unconjugated}
    found = gradient_theta(by_points, channel.irs_to_user.copy(), incident)
    hint = "Conjugate W alone, and sum over the users i and the slots t."
    expect(found, measured, "The gradient by θ", mistakes=mistakes, hint=hint, atol=1e-6)
    return "Both gradients agree with finite differences."


@check
def check_projections(
    project_signal: Callable, project_spacing: Callable, project_theta: Callable
) -> None:
    """Check `project_signal(X, P)`, `project_spacing(d)` and `project_theta(theta)`."""
    x = np.array([[12, 3, 9j], [16j, 4j, -12]])  # only the middle slot is within the power
    lengths = np.linalg.norm(x, axis=0)
    limit = np.sqrt(POWER)
    row_lengths = np.linalg.norm(x, axis=1, keepdims=True)
    mistakes = {
        "A slot within the limit must stay as it is. Only shrink.": x * limit / lengths,
        "P limits the squared length, so the length is at most √P.": x,
        "Each slot has its own limit. Take the norm of each column, with axis=0.": (
            x * limit / np.linalg.norm(x)
        ),
        "A slot is a column of X. Take the norm with axis=0.": x * limit / row_lengths,
    }
    right = paper.project_signal(x, POWER)
    expect(project_signal(x.copy(), POWER), right, "The projected X", mistakes=mistakes)
    silence = np.zeros((2, 3), complex)
    hint = "The algorithm starts at X = 0, so a slot may have the length 0."
    expect(project_signal(silence.copy(), POWER), silence, "The projection of X = 0", hint=hint)

    d = np.array([0.2, -0.1, 0.0, -0.3, 0.5, 0.1]).reshape(2, 3, 1)
    mistakes = {"The nearest allowed value to a negative spacing is 0.": abs(d)}
    hint = "np.maximum compares entry by entry, and np.max does not."
    right = paper.project_spacing(d)
    expect(project_spacing(d.copy()), right, "The projected d", mistakes=mistakes, hint=hint)

    theta = np.array([2j, 0.3 + 0.4j, -1])
    mistakes = {
        "Each element has size 1 by itself. Divide by abs, and not by the norm.": (
            theta / np.linalg.norm(theta)
        ),
        "A θ inside the circle must move out to it, too.": theta / np.maximum(abs(theta), 1),
    }
    right = paper.project_theta(theta)
    expect(project_theta(theta.copy()), right, "The projected θ", mistakes=mistakes)


@check
def check_apg(gradient_step: Callable, apg: Callable) -> None:
    """Check `gradient_step(evaluate, project, z, beta)` and `apg(evaluate, project, x, steps)`."""
    case = example()
    subproblem = paper.theta_subproblem(case.problem, case.x, case.d)
    project = paper.project_theta

    def evaluate(theta: np.ndarray) -> tuple[float, np.ndarray]:
        f, (gradient,) = subproblem.value_and_gradient(theta)
        return f, gradient

    def reference(steps: int, accelerate: bool = True) -> np.ndarray:
        (theta,), _ = paper.apg(subproblem, (case.theta,), steps, accelerate=accelerate)
        return theta

    safe_beta = 50.0  # large enough to need no backtracking
    new, _, beta = gradient_step(evaluate, project, case.theta.copy(), safe_beta)
    _, gradient = evaluate(case.theta)
    right = project(case.theta - gradient / safe_beta)
    mistakes = {
        "That step goes uphill. Subtract the gradient.": project(case.theta + gradient / beta),
        "The new point must be projected.": case.theta - gradient / beta,
    }
    hint = "Step from z by −gradient / β, and then project."
    expect(new, right, "The new point of gradient_step", mistakes=mistakes, hint=hint)

    found = apg(evaluate, project, case.theta.copy(), steps=2)
    hint = "The first α is 0, so the second step should start at z = new. Use the old ξ above."
    expect(found, reference(2), "The result of two steps", hint=hint)
    found = apg(evaluate, project, case.theta.copy(), steps=3)
    mistakes = {"These are plain steps: the momentum has no effect.": reference(3, False)}
    hint = "The third is the first with momentum. Compare next_xi and alpha with eq. (7) above."
    expect(found, reference(3), "The result of three steps", mistakes=mistakes, hint=hint)
    found = apg(evaluate, project, case.theta.copy(), steps=8)
    hint = "The first three were right. The move in z is new − x, from the previous result x."
    expect(found, reference(8), "The result of eight steps", hint=hint)


@check
def check_update_theta(update_theta: Callable) -> None:
    """Check `update_theta(X, d, theta, channel, s, eta)`, which returns the new phases."""
    case = example()

    def best_phases(problem: paper.Problem) -> np.ndarray:
        subproblem = paper.theta_subproblem(problem, case.x, case.d)
        (theta,), _ = paper.apg(subproblem, (case.theta,))
        return theta

    right = best_phases(case.problem)
    no_direct_link = case.problem._replace(direct=np.zeros_like(case.problem.direct))
    advice = "Take Y from channel.effective(theta), which has the direct link and θ's conjugate."
    mistakes = {f"Y lacks the direct link. {advice}": best_phases(no_direct_link)}
    found = update_theta(case.x, case.d, case.theta, case.channel, case.s, ETA)
    hint = f"{advice} Do that inside `evaluate`, for each θ that it is given. {EARLIER_STEPS}"
    expect(found, right, "The new θ", mistakes=mistakes, hint=hint, atol=1e-2)


@check
def check_algorithm1(algorithm1: Callable) -> str:
    """Check `algorithm1(channel, s, P, theta, eta, rounds)`: it returns X, d, θ and each f."""
    case = example()
    problem = case.problem
    links = (problem.direct, problem.bs_to_irs, problem.irs_to_user)
    right = paper.algorithm1(
        *links, problem.symbols, problem.constellation, POWER, case.theta, ETA, rounds=2, warn=False
    )
    _, _, _, history = algorithm1(case.channel, case.s, POWER, case.theta.copy(), ETA, rounds=2)

    signal = paper.signal_subproblem(problem, case.theta, POWER)
    zeros = (np.zeros_like(case.x), np.zeros(case.d.size))
    _, values = paper.apg(signal, zeros)
    if np.isclose(history[0], min(values), atol=1e-4):
        raise Mistake("θ did not move in round 1. Update X and d first, and then θ with those.")
    hint = f"Each update starts from the newest X, d and θ. {EARLIER_STEPS}"
    expect(history, right.history, "f after each round", hint=hint, atol=1e-3)
    return "You have written Algorithm 1."
