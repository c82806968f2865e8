"""A transfer as CSV."""

import csv
import io

from meltwatch.model.transfer import Transfer, budget_column

COLUMNS = ("wavelength_nm", "irradiance_W_m2_nm", "u_relative", "temperature_K", "readings", "flags")


def transfer_csv(result: Transfer) -> str:
    """One row a wavelength, then a column for each evaluated budget line. What is not known is `nan`.

    A table is read without its warnings, so its last columns say that the budget is partial, and which lines it lacks.
    """
    lines = list(dict.fromkeys(name for point in result.spectrum for name in point.budget))
    compared = ("ratio", "En") if result.comparison else ()
    lacking = ["lacks" + budget_column(name).removeprefix("u") for name in result.not_evaluated]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*COLUMNS, *map(budget_column, lines), *compared, "partial", *lacking])
    for point in result.spectrum:
        writer.writerow(
            [
                _number(point.wavelength_nm, 10),
                _number(point.irradiance_W_m2_nm, 9),
                _number(point.u_relative, 5),
                _number(point.temperature_K, 9),
                point.readings,
                " ".join(point.flags),
                *(_number(point.budget.get(name), 5) for name in lines),
                *(_number(getattr(point, name), 7) for name in compared),
                int(result.partial),
                *[1] * len(lacking),
            ]
        )
    return text.getvalue()


def _number(value: float | None, digits: int) -> str:
    return "nan" if value is None else f"{value:.{digits}g}"
