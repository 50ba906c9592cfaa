"""The nearest point of a polytope in three dimensions, with numpy alone."""

from itertools import combinations, product

import numpy as np

from protocol.terms import Array, apply_each, row_dots

SLACK = 1e-11
MOST_STEPS = 100


def nearest_within(point: Array, rows: Array, limit: float) -> Array:
    """Return the point nearest to `point` at which |rows · x| ≤ limit.

    At most three faces hold the answer. Each step adds the worst violated face to those held and
    keeps the subset that is optimal for them, which moves strictly away from `point`.
    """
    nearest, held = point, np.empty((0, len(point)))
    slack = SLACK * max(limit, 1e-3 * float(np.abs(rows @ point).max()))
    for _ in range(MOST_STEPS):
        values = rows @ nearest
        worst = np.abs(values).argmax()
        if abs(values[worst]) <= limit + slack:
            break
        nearest, held = _with_face(point, held, np.sign(values[worst]) * rows[worst], limit)
    return nearest * min(1.0, limit / (float(np.abs(rows @ nearest).max()) or limit))


def least_within(matrices: Array, pulls: Array, rows: Array, limits: Array) -> Array:
    """For each customer, minimise ½ xᵀ·matrix·x − pullᵀx in a plane, with |rows · x| ≤ limit.

    The two `rows` make a parallelogram. The answer is inside, or the best of those on its sides.
    """
    undo = np.linalg.inv(rows)
    matrices, pulls = undo.T @ matrices @ undo, pulls @ undo
    best = np.linalg.solve(matrices, pulls[..., None])[..., 0]
    least = np.where(np.abs(best).max(axis=1) <= limits, -np.inf, np.inf)
    for (held, free), side in product(((0, 1), (1, 0)), (limits, -limits)):
        tried = np.empty_like(best)
        along = (pulls[:, free] - matrices[:, free, held] * side) / matrices[:, free, free]
        tried[:, held], tried[:, free] = side, along.clip(-limits, limits)
        loss = row_dots(tried, apply_each(matrices, tried) / 2 - pulls)
        best[loss < least], least = tried[loss < least], np.minimum(loss, least)
    return np.asarray(best @ undo.T)


def _with_face(point: Array, held: Array, face: Array, limit: float) -> tuple[Array, Array]:
    """Project onto `face` and the held faces: the farthest projection that only pushes inward."""
    candidates = []
    for count in range(min(len(held), len(point) - 1) + 1):
        for kept in combinations(held, count):
            faces = np.array([face, *kept])
            inverse = np.linalg.pinv(faces)
            move = inverse @ (faces @ point - limit)
            if count == 0 or (inverse.T @ move >= 0).all():
                candidates.append((move @ move, point - move, faces))
    _, nearest, faces = max(candidates, key=lambda candidate: candidate[0])
    return nearest, faces
