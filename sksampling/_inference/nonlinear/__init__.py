"""The nonlinear decoder: the Bayes decoder, plus what kernels learn of its errors.

    estimate = linear(y) + the sum over views of kernel_regression(y @ metric).

`kernel` is the regression, `views` chooses the metrics, `error_bars` lets the variance
depend on the readings y, and `dead_sensors` fills in missing ones. `fit` learns the
whole, and `decoder` applies it. Throughout, n counts rows, m the usable readings of a
row and P the entries of a tensor.

Everything is learned in units of each entry's training range, which suits entries
that are rarely active as well as entries of different kinds.
"""
