"""Says once what holds for many files, so that a night of spectra does not fill the screen or the report."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from meltwatch.model.scans import Scan


def summed_up(sentences: Iterable[tuple[str, str]]) -> dict[tuple[str, str], str]:
    """Return, for each file's name and a sentence that holds it, one sentence about all files of which it is said.

    >>> set(summed_up([(name, f"Read {name}: 9 rows.") for name in ("a.csv", "b.csv", "c.csv")]).values())
    {'Read a.csv (and 2 like files): 9 rows.'}
    """
    alike: dict[tuple[str, ...], list[tuple[str, str]]] = defaultdict(list)
    for name, sentence in dict.fromkeys(sentences):
        alike[tuple(sentence.split(name, 1)) if name else (sentence,)].append((name, sentence))
    summed: dict[tuple[str, str], str] = {}
    for members in alike.values():
        name, sentence = members[0]
        others = len(members) - 1
        if others:
            files = "1 like file" if others == 1 else f"{others} like files"
            sentence = sentence.replace(name, f"{name} (and {files})", 1)
        summed |= dict.fromkeys(members, sentence)
    return summed


def with_summed_warnings(runs: Sequence[Sequence[Scan]]) -> list[list[Scan]]:
    """Return the runs with one wording for the warnings that differ only in their file."""
    summed = summed_up((scan.about.file, warning) for run in runs for scan in run for warning in scan.about.warnings)

    def reworded(scan: Scan) -> Scan:
        if not scan.about.warnings:
            return scan
        return scan.described(warnings=tuple(summed[scan.about.file, warning] for warning in scan.about.warnings))

    return [list(map(reworded, run)) for run in runs]
