"""The default surrogate is a multiquadric radial basis function (RBF) with a polynomial trend.

`interpolant` fits it with given scales, and `tuning` finds those. `forms` scores the choices of
coordinates, trend and response transform, and `ensemble` keeps the best few.
"""
