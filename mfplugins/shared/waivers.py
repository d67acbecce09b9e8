"""Invariants of the conformance kit that whole families of parts do not have."""

USES_TIME_ORDER = {"time_order": "it uses lagged moments"}
DRAWS_BY_POSITION = dict.fromkeys(
    ("permutation", "rotation", "mode_swap"), "its weights are attached to positions"
)
