"""The table of solvers compared, for people."""

from fundopt.report.formats import Column, Readable, rounded
from fundopt.study.results import Result


def bench(result: Result) -> Readable:
    """A row for each problem and solver."""
    frame, seconds, small = result.to_frame("bench"), "{:,.2f}".format, "{:.0e}".format
    columns: list[Column] = [(name, name.title(), str) for name in ("problem", "solver", "status")]
    columns += [("solved", "Points solved", "{:.0f}".format), ("seconds", "Seconds", seconds)]
    columns += [
        ("compile_seconds", "Compiling", seconds),
        ("solve_seconds", "Solving", seconds),
        ("peak_gigabytes", "Peak GB", seconds),
    ]
    columns += [("residual", "Residual", small), ("excess", "Above the best", small)]
    failures = frame.query("status == 'failed'").drop_duplicates("message")
    notes = (
        f"{solver} on {problem}: {message}."
        for problem, solver, message in failures[["problem", "solver", "message"]].to_numpy()
    )
    return rounded(frame, columns, "Seconds are all of the fit; compiling and solving are parts of it.", *notes)
