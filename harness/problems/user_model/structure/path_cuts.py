"""(l,S) inequalities along any chain of equations: the path inequalities of Van Roy and Wolsey.

For a set S of lots in the equations k..l, each of which is in no other equation of the chain:

    sum over S of a x  <=  sum over S of D(t..l) y  +  what flows out of k..l

Here t is the lot's equation, y the sum of its setups, and D the sum of the demands, or 0 if that
is negative. To derive it, sum the equations from the first lot in S that is set up, to l.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from harness.base.arrays import FloatArray
from harness.mip.tolerances import PATH_CUT_VIOLATION
from harness.problems.user_model.structure.balance_rows import Chains
from harness.problems.user_model.structure.setup_rows import SetupRows

_MAX_SPAN = 12  # equations
_MAX_ENTRIES = 4_000_000  # of all spans together, beyond which no longer one is added


class _Span(NamedTuple):
    """The spans of one length, with a row for each last equation."""

    first_lots: csr_array  # the a of the lots in the span's first equation
    demand: FloatArray
    outflow: csr_array  # each column's maximum outflow from any subpath t..l


class PathCuts:
    """Separates the most violated path inequality that ends at each equation."""

    def __init__(self, chains: Chains, setups: SetupRows) -> None:
        self._lot_setups = setups.lot_setups
        lots = _find_lot_entries(chains, setups)
        count = len(chains.demand)
        flow = outflow = csr_array(chains.flow.shape)
        demand = np.zeros(count)
        self._spans: list[_Span] = []
        entries = 0

        for lag in range(min(_MAX_SPAN, count)):
            in_chain = chains.chain[lag:] == chains.chain[: count - lag]
            if not in_chain.any() or entries > _MAX_ENTRIES:
                break
            earlier = diags_array(in_chain.astype(np.float64), offsets=-lag, shape=(count, count))
            flow = csr_array(flow + earlier @ chains.flow)
            demand = demand + earlier @ chains.demand
            outflow = csr_array(outflow.maximum(-flow))
            self._spans.append(_Span(csr_array(earlier @ lots), demand.clip(min=0), outflow))
            entries += outflow.nnz + lots.nnz

    def separate(self, columns: FloatArray) -> tuple[csr_array, FloatArray] | None:
        """Return violated rows, matrix @ x <= upper, or None if there are none."""
        if not self._spans:
            return None
        terms = [self._build_violated_terms(span, columns) for span in self._spans]
        excess = np.cumsum([term @ columns for term in terms], axis=0)
        excess -= [span.outflow @ columns for span in self._spans]
        excess -= [PATH_CUT_VIOLATION * span.demand for span in self._spans]
        excess[[span.demand == 0 for span in self._spans]] = 0.0
        best = np.where(excess.max(axis=0) > 0, excess.argmax(axis=0), -1)
        if (best < 0).all():
            return None

        cuts = []
        cumulative_terms = csr_array(terms[0].shape)
        for lag, (span, term) in enumerate(zip(self._spans, terms, strict=True)):
            cumulative_terms = cumulative_terms + term
            last = np.flatnonzero(best == lag)
            cuts.append(cumulative_terms[last] - span.outflow[last])
        matrix = csr_array(vstack(cuts))
        return matrix, np.zeros(matrix.shape[0])

    def _build_violated_terms(self, span: _Span, columns: FloatArray) -> csr_array:
        """Return a x - D y for those lots of each span's first equation where that is positive."""
        lots = span.first_lots.copy()
        last, lot = lots.tocoo().coords
        set_up = (self._lot_setups @ columns)[lot]
        lots.data *= lots.data * columns[lot] > span.demand[last] * set_up
        lots.eliminate_zeros()
        return csr_array(lots - diags_array(span.demand) @ lots.sign() @ self._lot_setups)


def _find_lot_entries(chains: Chains, setups: SetupRows) -> csr_array:
    """Return the entries of the lots that enter one equation of a chain, and are in no other."""
    entries = chains.flow.tocoo()
    node, column = entries.coords
    in_chain = chains.chain[node].astype(np.int64) * entries.shape[1] + column
    _, pair, repeats = np.unique(in_chain, return_inverse=True, return_counts=True)
    is_lot = setups.is_lot[column] & (entries.data > 0) & (repeats[pair] == 1)
    return csr_array((entries.data[is_lot], (node[is_lot], column[is_lot])), entries.shape)
