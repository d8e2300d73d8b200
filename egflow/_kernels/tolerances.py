"""Tolerances that several solvers share, as multiples of the machine epsilon ε or of √ε.

A column's *pivot* is the fraction of its variance that other columns leave unexplained, 1 − R². A
Cholesky factorisation computes it by cancellation, with an error of some ε for each column before
it (Higham, Accuracy and Stability of Numerical Algorithms, chapter 10).
"""

EPS = 2.0**-52
SQRT_EPS = 2.0**-26

# A column with a smaller pivot, about 1e-13, lies in the span of the others. Inner products resolve
# no more, so columns that agree to seven digits count as equal.
DEPENDENT_PIVOT = 450 * EPS
# A factor refuses a column with a smaller pivot. That is less than `DEPENDENT_PIVOT`, so that it
# takes every column that has been judged independent, whatever the order of rounding.
SINGULAR_PIVOT = 180 * EPS
# A factor that has been updated many times may have lost half its digits. A smaller pivot there,
# about 1e-8, does not prove the column independent, and a fresh factorisation must decide.
DOUBTFUL_PIVOT = 0.67 * SQRT_EPS
