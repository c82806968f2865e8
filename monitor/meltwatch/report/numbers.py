"""Numbers as the GUM asks for them: an uncertainty to two figures, and its value to the same place (7.2.6)."""

import math


def number(value: float | None, form: str, times: float = 1.0) -> str:
    return "–" if value is None else format(value * times, form).replace("-", "−")


def _decimals(u: float) -> int:
    return max(0, 1 - math.floor(math.log10(float(f"{u:.2g}"))))


def figures(u: float | None, times: float = 1.0) -> str:
    if u is None or u * times < 1e-6:
        return "–" if u is None else "0"
    return f"{u * times:.{_decimals(u * times)}f}"


def beside(value: float | None, u: float | None, decimals: int = 3) -> str:
    return number(value, f".{min(_decimals(u), 6) if u else decimals}f")


def with_uncertainty(value: float | None, u: float | None, unit: str) -> str:
    return f"{beside(value, u)} {unit} " + ("(no uncertainty is known)" if u is None else f"(u = {figures(u)} {unit})")
