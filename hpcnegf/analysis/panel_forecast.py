"""What `hpcnegf check` says of the choices that a run on panels will make."""

from hpcnegf.dynamics.problem import Problem
from hpcnegf.dynamics.scheme_choice import keeps_no_history
from hpcnegf.parallel.memory import format_bytes, node_limit
from hpcnegf.runs.estimates.model import Footprint
from hpcnegf.runs.estimates.panel_sizes import PanelSizes
from hpcnegf.runs.estimates.panel_timing import Outlook, Rehearsal
from hpcnegf.runs.plan import Plan


class PanelForecast:
    def __init__(
        self, problem: Problem, plan: Plan, sizes: PanelSizes, rehearsal: Rehearsal
    ) -> None:
        assert plan.end is not None
        self._sizes, self._rehearsal, self._end = sizes, rehearsal, plan.end
        self._is_given = problem.memory_time is not None or plan.two_time
        self._is_given |= (has_none := keeps_no_history(problem, plan.course))
        self._has_no_history = has_none
        self._outlook = rehearsal.outlook(rehearsal.memory_time)
        self.need, self.model = self._need(self._outlook), self._outlook.model

    def rows(self) -> dict[str, str]:
        outlook = self._outlook
        memory = f"{outlook.memory_time:.3g}"
        if outlook.memory_time >= self._end:
            memory = "the whole run" + " and its past" * bool(self._sizes.past)
        elif not self._is_given and self._rehearsal.has_chosen:
            memory = f"about {memory}"
        if not self._is_given and not self._rehearsal.has_chosen:
            memory = f"perhaps {memory}"
        if self._has_no_history:
            memory = "none is needed"
        length = self._end / outlook.panels
        return {"panels": f"about {outlook.panels}, of length {length:.2g}", "memory time": memory}

    def remarks(self, ranks: int, ranks_here: int | None) -> list[str]:
        rehearsal, count = self._rehearsal, self._rehearsal.lattice.count
        chosen = "panels" if self._is_given else "panels and its memory time"
        text = (
            f"The run chooses its {chosen} as it goes. These figures come from a rehearsal with "
            f"{count} G_k up to t = {rehearsal.reached:.3g}"
        )
        if not self._is_given and not rehearsal.has_chosen:
            text += ", where nothing could be cut off yet, so the memory time is extrapolated"
        text += "."
        if not self._is_given and count < self.need.points:
            text += " The finer grid of the run may do with a shorter one."
        found = [text, *self._if_longer(ranks)]
        if ranks_here and self.need.of_rank(ranks) * ranks_here > node_limit(ranks_here).bytes:
            found.append(
                f"That does not fit into {node_limit(ranks_here).source}. The run would go on with "
                "a shorter memory time, and warn if that costs accuracy."
            )
        return found

    def _if_longer(self, ranks: int) -> list[str]:
        memory = self._outlook.memory_time
        if self._is_given or memory > self._end / 1.5 or self._rehearsal.reached >= self._end:
            return []
        longer = self._rehearsal.outlook(min(2 * memory, self._end))
        ratio = longer.model.seconds(self.need.points, ranks) / self.model.seconds(
            self.need.points, ranks
        )
        return [
            f"A memory time of {longer.memory_time:.3g} would need "
            f"{format_bytes(self._need(longer).of_rank(ranks))} per rank, and {ratio:.1f} times "
            "as long."
        ]

    def _need(self, outlook: Outlook) -> Footprint:
        return self._sizes.footprint(outlook.most, outlook.last, outlook.last < outlook.panels)
