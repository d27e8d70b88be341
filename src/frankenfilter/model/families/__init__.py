"""The distributions that a model file may name. Each has a file, and a place in this table."""

from . import (
    beta,
    beta_binomial,
    binomial,
    discrete_uniform,
    exponential,
    gamma,
    log_uniform,
    lognormal,
    negative_binomial,
    normal,
    poisson,
    rounded_normal,
    uniform,
)

FAMILIES = {
    family.name: family
    for family in (
        normal.FAMILY,
        lognormal.FAMILY,
        gamma.FAMILY,
        beta.FAMILY,
        uniform.FAMILY,
        log_uniform.FAMILY,
        exponential.FAMILY,
        discrete_uniform.FAMILY,
        poisson.FAMILY,
        binomial.FAMILY,
        beta_binomial.FAMILY,
        negative_binomial.FAMILY,
        rounded_normal.FAMILY,
    )
}
