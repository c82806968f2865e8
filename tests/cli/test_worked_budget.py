"""docs/budget.md: its arithmetic is right, and the product gives its figures."""

import math
import re
import shlex

import pytest

from tests.cli.test_manual import blocks
from tests.radiometry.bench import planck, table_of
from tests.support import ROOT

PAGE = " ".join((ROOT / "docs" / "budget.md").read_text(encoding="utf-8").split())
LINES = {
    name: tuple(map(float, figures))
    for name, *figures in re.findall(r"\| ([A-Z][a-z ]+) \| ([\d.]+) \S+ \| ([\d.]+)[^|]* \| ([\d.]+) \|", PAGE)
}


def stated(pattern):
    """The page's figure at the #."""
    return float(re.search(re.escape(pattern).replace(r"\#", r"(\d+(?:\.\d+)?)"), PAGE)[1])


def test_the_page_s_arithmetic():
    read_K, poi_K, reference_K = map(stated, ("showed # K", "read as # K", "value is # K"))
    cavity_K, index, at_nm = stated(") = # K"), stated("n = #,"), stated("row for # nm")
    assert cavity_K == pytest.approx(1 / (1 / read_K - 1 / poi_K + 1 / reference_K), abs=5e-4)
    assert stated("E_BB = #") == pytest.approx(0.0002 * 0.9997 * planck(at_nm, cavity_K, index), abs=5e-6)
    assert stated("E_lamp = #") == pytest.approx(stated("E_BB = #") * stated("is # times"), abs=5e-6)
    per_K = 100 * 1.4387769e7 / (index * at_nm * reference_K**2)
    assert stated("which is # %") == LINES["Reference value"][1] == pytest.approx(per_K, abs=1e-4)
    assert LINES["Timing"][1] == pytest.approx(per_K * stated("by # K/s"), abs=5e-5)
    for u, sensitivity, contribution in LINES.values():
        assert contribution == pytest.approx(u * sensitivity, abs=5e-5)
    assert stated("u = # %") == pytest.approx(math.hypot(*(line[2] for line in LINES.values())), abs=5e-4)


def test_the_product_gives_the_page_s_figures(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab.toml").write_text(blocks("transfer.md", "toml")[0])
    commands = "".join(blocks("transfer.md", "sh")).replace("\\\n", "").splitlines()
    transfer = next(line.removesuffix(" > lamp.csv") for line in commands if line.endswith(" > lamp.csv"))
    cli(*shlex.split(commands[0])[1:])
    table = table_of(cli(*shlex.split(transfer)[1:]).out)
    index = list(table["wavelength_nm"]).index(stated("row for # nm"))
    row = {name: column[index] for name, column in table.items()}

    assert row["temperature_K"] == pytest.approx(stated(") = # K"), abs=1e-3)
    assert row["irradiance_W_m2_nm"] == pytest.approx(stated("E_lamp = #"), abs=1e-5)
    assert 100 * row.pop("u_relative") == pytest.approx(stated("u = # %"), abs=5e-4)
    by_hand = {f"u_{name.lower().replace(' ', '_')}": line[2] for name, line in LINES.items()}
    found = {name: 100 * u for name, u in row.items() if name.startswith("u_")}
    assert found == pytest.approx(by_hand | {"u_pyrometer_noise": 0}, abs=1e-4)
    assert {name for name in row if name.startswith("lacks_")} == {"lacks_temperature_drop", "lacks_dark_signal"}
