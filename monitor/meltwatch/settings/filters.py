"""MQTT topic filters."""

from collections.abc import Iterable
from itertools import combinations, zip_longest


def is_filter(text: str) -> bool:
    levels = text.split("/")
    whole_levels = all(level in ("+", "#") or not {"+", "#"} & set(level) for level in levels)
    return bool(text) and "\0" not in text and whole_levels and "#" not in levels[:-1]


def wildcards(topic_filter: str, topic: str) -> list[str] | None:
    """What each wildcard stands for in this topic, or None if the filter does not match it."""
    found: list[str] = []
    levels = topic.split("/")
    for index, (wanted, level) in enumerate(zip_longest(topic_filter.split("/"), levels)):
        if wanted == "#":
            return [*found, "/".join(levels[index:])]
        if level is None or wanted not in ("+", level):
            return None
        if wanted == "+":
            found.append(level)
    return found


def joined(first: str, second: str) -> str | None:
    """The narrowest filter that covers both, or None if no topic matches both."""
    levels: list[str] = []
    for one, other in zip_longest(first.split("/"), second.split("/")):
        if "#" in (one, other):
            return "/".join([*levels, "#"])
        if one is None or other is None or (one != other and "+" not in (one, other)):
            return None
        levels.append(one if one == other else "+")
    return "/".join(levels)


def without_overlap(filters: Iterable[str]) -> list[str]:
    """Filters that cover these and share no topic. A broker may send a message once for each filter that it matches."""
    kept = list(dict.fromkeys(filters))
    for first, second in combinations(kept, 2):
        if both := joined(first, second):
            return without_overlap([both, *(other for other in kept if other not in (first, second))])
    return kept
