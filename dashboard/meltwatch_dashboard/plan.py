"""The plan for the next melt, as the live page shows it between melts."""

from collections.abc import Sequence

from dash import html

from meltwatch.model import Plan
from meltwatch.model.rounding import number
from meltwatch_dashboard import formatting


def strip(plans: Sequence[Plan], required_s: float) -> list[html.Div]:
    """The first plan is for the step last used."""
    if not plans:
        return []
    last, advice = plans[0], plans[0].reason
    if last.advised_step_K is not None:
        advice = (
            f"For {formatting.span(required_s)}, step to at most {_step(last.advised_step_K)} above the melting point."
        )
    basis = f"From {formatting.count(last.melts, 'melt')}. Ranges are 95\u00a0%."
    title = html.Div([html.Div("Next melt", className="label"), html.Div(advice), html.Div(basis, className="sub")])
    steps = [_length(one, one is last) for one in sorted(plans, key=lambda one: one.step_K or 0.0)]
    return [html.Div([title, *steps], className="card plan")]


def _step(step_K: float | None) -> str:
    return f"{number(step_K, '+.1f')}\u00a0K"


def _length(plan: Plan, is_last: bool) -> html.Div:
    spread = " to ".join(map(formatting.span, plan.duration_range_s or ()))
    parts = [
        html.Div(_step(plan.step_K) + ", as last time" * is_last, className="label"),
        html.Div(formatting.span(plan.duration_s), className="length"),
        html.Div(spread, className="sub"),
    ]
    return html.Div(parts)
