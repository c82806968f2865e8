"""The manual's commands, as they stand there."""

import re
import shlex

import pytest

from tests.radiometry.bench import planck, table_of
from tests.support import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.S)


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(page):
        (tmp_path / "lab.toml").write_text(blocks(page, "toml")[0])
        outcomes = []
        for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
            command, _, target = line.partition(" > ")
            outcomes.append(cli(*shlex.split(command)[1:]))
            if target:
                (tmp_path / target).write_text(outcomes[-1].out)
        return outcomes

    return run


def test_the_walk_through_of_a_transfer(follow, tmp_path):
    outcomes = follow("transfer.md")
    assert re.search(r"3021\.8[45]", outcomes[1].out)
    truth, first, lamp, revised = (
        table_of((tmp_path / f"{name}.csv").read_text()) for name in ("melt-truth", "first", "lamp", "revised")
    )
    for table in (first, lamp):
        assert table["irradiance_W_m2_nm"] == pytest.approx(truth["irradiance_W_m2_nm"], rel=2e-4)
    assert (lamp["wavelength_nm"][0], lamp["wavelength_nm"][-1], lamp["u_stray_light"][0]) == (250, 2500, 0.002)
    assert (lamp["u_relative"] > first["u_relative"]).all()
    change = planck(lamp["wavelength_nm"], 3020.6) / planck(lamp["wavelength_nm"], 3020.85)
    assert revised["after"] == pytest.approx(change * lamp["irradiance_W_m2_nm"], rel=1e-5)
    grid = table_of((tmp_path / "grid.csv").read_text())
    assert (abs(grid["ratio"] - 1) < 2e-4 + 2.5 * grid["u_fit_to_the_grid"]).all() and abs(grid["En"]).max() < 1
    assert "FEL 17" in (tmp_path / "lamp.html").read_text(encoding="utf-8")
    assert (tmp_path / "lamp.png").exists() and (tmp_path / "melt.html").exists()


def test_the_calibration(follow, tmp_path):
    (tmp_path / "points.csv").write_text(blocks("radiometry.md", "csv")[0])
    _, converted = follow("radiometry.md")
    assert "diode 3" in converted.err
    assert table_of(converted.out)["temperature_K"] == pytest.approx(
        2912.0, abs=0.05
    )  # Planck's law at 650 nm, C = 3 mA


def test_the_conversions(cli):
    page = (ROOT / "docs" / "radiometry.md").read_text(encoding="utf-8").replace("−", "-")
    rows = re.findall(r"\| `meltwatch (convert .*?)` \| (-?\d+\.(\d+))", page)
    assert len(rows) == 7
    for command, printed, decimals in rows:
        assert float(printed) in [
            round(column[0], len(decimals)) for column in table_of(cli(*command.split()).out).values()
        ]
