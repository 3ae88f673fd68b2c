"""A model made from a solver's runs: a Gaussian process for each output, in the solver's own inputs.

The runs are the rows of a user's `table`, which `definition` describes, or `calls` of a program or a
function. `readings` gives what the solver is told of a sample, and `fit` joins a `response` for each output
to the limit states. `assessment` says what the surrogate's error does to pf, `coverage` whether a point lies
among the runs, and `selection` which runs to make next.
"""
