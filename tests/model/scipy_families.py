from scipy import stats

# The distribution to draw from, and the parameters that scipy's own fit must hold fixed.
SCIPY_FAMILIES = {
    "normal": (stats.norm(10, 3), {}),
    "lognormal": (stats.lognorm(0.5, scale=30), {"floc": 0}),
    "gumbel": (stats.gumbel_r(5, 2), {}),
    "frechet": (stats.invweibull(4, scale=3), {"floc": 0}),
    "weibull": (stats.weibull_min(6, scale=3), {"floc": 0}),
    "gamma": (stats.gamma(3, scale=2), {"floc": 0}),
    "exponential": (stats.expon(scale=4), {"floc": 0}),
    "rayleigh": (stats.rayleigh(scale=4), {"floc": 0}),
    "gev": (stats.genextreme(-0.15, 0, 2), {}),
    "beta": (stats.beta(2, 0.8), {"floc": 0, "fscale": 1}),
}
