"""Each table of a study: its file, its rows, and what the summary and the report show of it."""

from collections.abc import Iterable
from typing import Any

from polyds.pipeline.report import answers, errors, named_answers, tables
from polyds.pipeline.report.layouts import by_run, side_by_side, when
from polyds.pipeline.report.names import Names
from polyds.pipeline.report.results import Row, StudyResults
from polyds.pipeline.report.table_formats import TextTable
from polyds.pipeline.studies.level import Level, Solved
from polyds.pipeline.studies.tracing import trace_paths


class StudyTable:
    """`results/<study>/<name>.csv`, whose header is `first_columns` and then `columns`.

    Only a study with `key` has it, or every study if that is empty. With "png" among its
    `suffixes`, it has a `plot` too.
    """

    name = columns = key = ""
    first_columns, suffixes = "family level cells h method order", "csv"

    def rows(self, solved: Solved, level: Level) -> list[Row]:
        """Of one solution, unless they come from `measure` or from the kind of study."""
        return []

    def leading(self, results: StudyResults, names: Names) -> Iterable[TextTable]:
        """What opens the summary and the report, before the answers that all studies have."""
        return []

    def details(self, results: StudyResults, names: Names) -> Iterable[TextTable]:
        """Every run's figures, for the report and for LaTeX."""
        return []

    def plot(self, results: StudyResults) -> Any:
        raise NotImplementedError


class Answers(StudyTable):
    name, key, columns = "answers", "answers", "answer value low high kind reason x y"

    def rows(self, solved: Solved, level: Level) -> list[Row]:
        from polyds.pipeline.studies.answering import answer_rows

        return answer_rows(solved, level)

    def leading(self, results: StudyResults, names: Names) -> Iterable[TextTable]:
        return named_answers.leading_tables(results, names)

    def details(self, results: StudyResults, names: Names) -> Iterable[TextTable]:
        yield named_answers.all_runs(results, names)


class Refinements(StudyTable):
    name, key, suffixes = "adaptation", "adapt", "csv png"
    first_columns, columns = "family level order", "step cells dofs bound relative_bound kind"

    def details(self, results: StudyResults, names: Names) -> Iterable[TextTable]:
        yield tables.outcomes(results)

    def plot(self, results: StudyResults) -> Any:
        from polyds.pipeline.report.figures.adaptation import history_figure

        return history_figure(results.rows[self.name])


class EigenvalueTable(StudyTable):
    name, key, columns = "eigenvalues", "eigenvalues", "index eigenvalue"

    def details(self, results: StudyResults, names: Names) -> Iterable[TextTable]:
        yield side_by_side("eigenvalues", results.rows[self.name], "index", {"eigenvalue": ".10g"})


class Convergence(StudyTable):
    name, columns = "convergence", "dofs quantity error relative_error rate"

    def leading(self, results: StudyResults, names: Names) -> Iterable[TextTable]:
        yield errors.last_errors(results)

    def details(self, results: StudyResults, names: Names) -> Iterable[TextTable]:
        return errors.convergence(results)


class Bounds(StudyTable):
    name, columns = "bounds", "mixed_method mixed_order bound kind energy_error effectivity reason"

    def details(self, results: StudyResults, names: Names) -> Iterable[TextTable]:
        rows = [
            row | {"from": f"{row['mixed_method']} {row['mixed_order']}"}
            for row in results.rows[self.name]
        ]
        columns = {"from": "", "bound": ".3e", "kind": ""}
        if not results.is_adaptive:
            columns = {"from": "", "bound": ".3e", "relative_bound": ".2e"} | columns
        if any(row["energy_error"] is not None for row in rows):
            columns |= {"energy_error": ".3e", "effectivity": ".3f"}
        yield by_run("bounds on the energy error", rows, columns)


class Summary(StudyTable):
    name, columns = "summary", "dofs p_integral p_mean p_norm p_min p_max mass_balance_max"

    def details(self, results: StudyResults, names: Names) -> Iterable[TextTable]:
        rows, at = results.rows[self.name], when(results)
        styles = {"dofs": "", "p_integral": ".8g", "p_min": ".6g", "p_max": ".6g"}
        yield side_by_side(f"integral and extremes of {names.p}{at}", rows, None, styles)
        # Only the mixed methods conserve mass in each cell, so only for them is it a check.
        rows, styles = [row for row in rows if row["method"] != "ds"], {"mass_balance_max": ".1e"}
        yield side_by_side(f"largest imbalance of a cell{at}", rows, None, styles)


class Fluxes(StudyTable):
    name, columns = "fluxes", "boundary flux low high"

    def details(self, results: StudyResults, names: Names) -> Iterable[TextTable]:
        rows = results.at_all_times[self.name]
        yield side_by_side(names.outflow, rows, "boundary", {"flux": ".7g"})
        rows = [
            row | {"interval": tables.interval(row), "width": row["high"] - row["low"]}
            for row in results.rows[self.name]
            if row["low"] is not None
        ]
        columns = {"boundary": "", "interval": "", "width": ".1e"}
        yield by_run("intervals that hold the true outward flux", rows, columns)


class Extremes(StudyTable):
    name, columns = "extremes", "boundary p_min x_at_min y_at_min p_max x_at_max y_at_max"

    def details(self, results: StudyResults, names: Names) -> Iterable[TextTable]:
        title, rows = f"{names.p} on the boundary{when(results)}", results.rows[self.name]
        yield side_by_side(title, rows, "boundary", {"p_min": ".6g", "p_max": ".6g"})


class Budget(StudyTable):
    name, columns = "budget", "kind name inflow outflow net"


class Totals(StudyTable):
    name, key, columns = "totals", "times", Budget.columns


class Wells(StudyTable):
    name, key, columns = "wells", "times", "name p"

    def rows(self, solved: Solved, level: Level) -> list[Row]:
        solution = solved.solution
        return [
            {"name": name, "p": solution.answer({"mean": {"where": name}})}
            for name, kind in solution.mesh.features.items()
            if kind == "well" and solution.time is not None
        ]

    def details(self, results: StudyResults, names: Names) -> Iterable[TextTable]:
        title, rows = f"{names.p} in the wells", results.at_all_times[self.name]
        yield side_by_side(title, rows, "name", {"p": ".8g"})


class Probes(StudyTable):
    name, columns = "probes", "probe x y p u_x u_y"

    def details(self, results: StudyResults, names: Names) -> Iterable[TextTable]:
        title, rows = f"{names.p} and u at the probes", results.at_all_times[self.name]
        yield side_by_side(title, rows, "probe", {"p": ".8g", "u_x": ".6g", "u_y": ".6g"})


class Profiles(StudyTable):
    name, columns = "profiles", "profile distance x y p u_x u_y"


class FlowPaths(StudyTable):
    name, key, columns = "paths", "paths", "path x_start y_start x_end y_end travel_time end"

    def rows(self, solved: Solved, level: Level) -> list[Row]:
        return trace_paths(solved, level)

    def details(self, results: StudyResults, names: Names) -> Iterable[TextTable]:
        title = f"paths and their {names.time('travel time')}"
        columns = dict.fromkeys(self.columns.split(), ".8g") | {"travel_time": ".6g"}
        yield by_run(title, results.rows[self.name], columns)


# In the order of the report.
_CLASSES = [Answers, Refinements, EigenvalueTable, Convergence, Bounds, Summary, Fluxes, Extremes]
_CLASSES += [Budget, Totals, Wells, Probes, Profiles, FlowPaths]
TABLES = {table.name: table() for table in _CLASSES}


def leading(results: StudyResults, names: Names) -> list[TextTable]:
    found = [own for table in TABLES.values() for own in table.leading(results, names)]
    return [own for own in found + answers.answer_tables(results, names) if own.rows]


def details(results: StudyResults, names: Names) -> list[TextTable]:
    return [own for table in TABLES.values() for own in table.details(results, names) if own.rows]
