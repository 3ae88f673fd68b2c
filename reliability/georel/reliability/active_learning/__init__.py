"""Active learning: a failure probability from few calls, through a Gaussian process that knows its own error.

The process is fitted to the calls so far, and the next calls go where they would remove most doubt about
which samples fail (after Echard, Gayton and Lemaire 2011; Bect et al. 2012). Each function drawn from it
gives one pf, and their spread is the surrogate's part of the interval. It needs a continuous margin, and
misses a failure mode that shows in no call.

`view` and `features` are what the process sees of the inputs. `prediction` turns it into a pf, `acquisition`
picks the next calls, `loop` joins them, `status` judges the result, and `estimation` applies it to an event.
`designs` applies it to a range of designs.
"""

from dataclasses import dataclass

from georel.fields.space import Key

BUDGET, BATCH, TARGET_COV = 300, 4, 0.1


@dataclass(frozen=True)
class Plan:
    budget: int
    batch: int
    target_cov: float
    key: Key
