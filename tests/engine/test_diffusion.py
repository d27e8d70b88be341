import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import on_lanes

from frankenfilter.engine.codegen.lanes import constant, where
from frankenfilter.engine.diffusion import independent_terms


@settings(max_examples=25)
@given(arrays(int, st.tuples(st.integers(1, 3), st.integers(1, 6)), elements=st.integers(-2, 2), fill=st.nothing()))
def test_the_terms_have_the_reactions_covariance_and_an_idle_species_gets_none(change):
    """Each lane has one entry of the matrix, and one pattern of reactions switched off."""
    species, reactions = change.shape
    rates = np.random.default_rng(1).exponential(size=reactions)

    def entry(_, pattern, place):
        on = [(pattern.to_int() >> r) & 1 != 0 for r in range(reactions)]
        total = constant(0.0)
        for direction, variance in independent_terms(
            change, [where(o, k, 0.0) for o, k in zip(on, rates, strict=True)]
        ):
            for i, j in np.ndindex(species, species):
                total += where(place == i * species + j, variance * direction[i] * direction[j], 0.0)
        return total

    patterns, places = np.divmod(np.arange(2**reactions * species**2), species**2)
    ours = on_lanes(entry)(patterns, places).reshape(-1, species, species)
    exact = np.array([change * rates * (p >> np.arange(reactions) & 1) @ change.T for p in range(2**reactions)])
    np.testing.assert_allclose(ours, exact, atol=1e-12)
    assert not np.einsum("nii->ni", ours)[np.einsum("nii->ni", exact) == 0].any()
