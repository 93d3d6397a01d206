"""The recurrences as one loop over the orders, which compiles fast and suits large models.

It does the same arithmetic as the unrolled form, in the same order, so the two give the same bits.
"""

from collections.abc import Sequence

from infodemic._engine.ir import Value
from infodemic._engine.recurrences import Pair, Unrolled
from infodemic._model.expression import Expr


class Rolled(Unrolled):
    """A series has a row of the table only if its earlier coefficients are read again."""

    def emit(self) -> None:
        expansion = self.expansion
        weighted = [a.args[0] for a, _ in expansion.convolutions() if a.op == "weighted"]
        remembered = [
            *(series for pair in expansion.convolutions() for series in pair),
            *(rate for state, rate in zip(self.states, self.rates, strict=True) if state in weighted),
            *expansion.speeds.values(),
            *expansion.limits.values(),
            *self.guards,
        ]
        self.rows = {state: row for row, state in enumerate(self.states)}
        others = dict.fromkeys(series for series in remembered if series not in self.rows)
        self.rows |= {series: row for row, series in enumerate(others, len(expansion.roots))}
        self.column = self.table  # the table, shifted to the order in hand
        self.next_share = self.code.value(1.0)
        self.integrals: dict[Expr, list[Expr]] = {}
        for state, rate in zip(self.states, self.rates, strict=True):
            self.integrals.setdefault(rate, []).append(state)
        super().emit()

    def higher_orders(self) -> None:
        code = self.code
        # From here on `known` holds order 0, and under order 1 whichever order the loop has reached.
        self.k = 1
        self.derived = [series for series in self.derived if series.op != "weighted" or series in self.rows]
        with code.loop(1, self.order) as self.counter:
            self.column = code.address(self.table, self.counter)
            self.real_k = code.broadcast(self.counter)
            self.inverse_k = code.value(1.0) / self.real_k
            self.next_share = code.value(1.0) / (self.real_k + 1.0)
            self.one_order()

    def publish(self) -> None:
        """The table is where this form works, so it is full already."""

    def offset(self, series: Expr) -> int:
        return self.rows[series] * (self.order + 1)

    def at(self, series: Expr, k: int | None = None) -> Value:
        if k is not None and series in self.rows:
            return self.code.load(self.table, self.offset(series) + k, afresh=True)
        if k is None and (series, self.k) not in self.known:
            self.known[series, self.k] = self.code.load(self.column, self.offset(series))
        return super().at(series, k)

    def previous(self, series: Expr) -> Value:
        return self.code.load(self.column, self.offset(series) - 1)

    def put(self, series: Expr, k: int | None, value: Value) -> None:
        super().put(series, k, value)
        if series in self.rows:
            self.code.store(self.column, self.offset(series), value)
        if series not in self.expansion.rates:
            self.integrate(series)

    def integrate(self, rate: Expr) -> None:
        """Done as soon as a rate is known, so that it need not be kept."""
        for state in self.integrals.get(rate, ()):
            self.code.store(self.column, self.offset(state) + 1, self.at(rate) * self.next_share)

    def advance(self) -> None:
        for state in self.states:
            self.integrate(state)
        for row, guard in enumerate(self.guards, len(self.states)):
            self.code.store(self.column, row * (self.order + 1), self.at(guard))

    def times_k(self, value: Value) -> Value:
        return value * self.real_k

    def over_k(self, value: Value) -> Value:
        return value * self.inverse_k

    def first_order_only(self) -> Value:
        return self.code.select(self.code.compare("oeq", self.real_k, 1.0), 1.0, 0.0)

    def side_by_side(self, pairs: list[Pair]) -> dict[Pair, Value | None]:
        code, k = self.code, self.counter
        turns = code.emit(f"lshr i64 {code.emit(f'sub i64 {k}, 1')}, 1")

        def term(total: Value, a: Expr, left: str, b: Expr, right: str) -> Value:
            return code.fma(code.load(left, self.offset(a)), code.load(right, self.offset(b)), total)

        def add_terms(done: str, totals: Sequence[Value]) -> list[Value]:
            j = code.emit(f"sub i64 {turns}, {done}")
            low, high = code.address(self.table, j), code.address(self.table, code.emit(f"sub i64 {k}, {j}"))
            halves = [term(total, a, low, b, high) for total, (a, b) in zip(totals, pairs, strict=True)]
            return [half if a is b else term(half, a, high, b, low) for half, (a, b) in zip(halves, pairs, strict=True)]

        halves = code.carry(0, turns, [0.0] * len(pairs), add_terms)
        middle = code.address(self.table, code.emit(f"lshr i64 {k}, 1"))
        odd = code.compare("oeq", code.broadcast(code.emit(f"and i64 {k}, 1")), 1.0)
        totals = [half + half if a is b else half for half, (a, b) in zip(halves, pairs, strict=True)]
        return {
            (a, b): code.select(odd, total, term(total, a, middle, b, middle))
            for total, (a, b) in zip(totals, pairs, strict=True)
        }
