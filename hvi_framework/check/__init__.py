"""The check: how far a point is from the answer, by the optimality conditions of both levels.

Let the lower level be ``0 ∈ F(x) + N(x)`` on ``lower ≤ A x ≤ upper``, let ``J`` be the Jacobian of
``F``, and let ``G`` be the upper operator. Then ``x`` is the answer if there are ``y``, ``d`` and
``w`` with

1. ``F(x) = Aᵀy``, ``x`` feasible, ``y`` of the right sign on active rows and zero on the others;
2. ``A d = 0`` where ``y ≠ 0``, and ``d`` pointing into the set on the other active rows;
3. ``G(x) + J d = Aᵀw``, with ``w`` free where ``y ≠ 0``, of the right sign on the other active rows
   and zero elsewhere.

For an affine ``F`` they are also necessary. Nothing here knows how a point was found.
"""
