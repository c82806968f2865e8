"""`meltwatch init`, and what a mistake in the configuration is told."""

import re

import pytest

from meltwatch.errors import ConfigError
from meltwatch.ingest.payloads import Decoder
from meltwatch.settings.config import Config
from meltwatch.settings.file import load_config
from tests.ingest.logs.saving import T0
from tests.support import ROOT, run_cli


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "meltwatch.toml").write_text(text, encoding=encoding)
    return load_config(tmp_path / "meltwatch.toml")


def test_init_writes_a_file_whose_every_line_works(tmp_path):
    assert run_cli("init", "--station", "Ofen 2", "--cell", "re-c", cwd=tmp_path).returncode == 0
    text = (tmp_path / "meltwatch.toml").read_text(encoding="utf-8")
    written = load(tmp_path, text)
    assert (written.station("Ofen 2").cell, written.broker.url, written.data) == (
        "Re-C",
        None,
        tmp_path / "meltwatch-data",
    )
    whole = load(tmp_path, re.sub("(?m)^# ", "", text))
    assert (whole.source[0].station, whole.station("Ofen 2").reference_K) == ("Ofen 2", 2747.84)
    again = run_cli("init", cwd=tmp_path)
    assert (again.returncode, "--force" in again.stderr) == (2, True)
    assert load_config(tmp_path / "meltwatch.toml") == whole


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[stations.a]\nrequierd_s = 1", "stations.a.requierd_s is not a key. Did you mean required_s?"),
        ("[brokr]\nurl = 'x'", "brokr is not a key. Did you mean broker?"),
        ("cell = 'WC-C'", "cell is in the wrong section. Did you mean stations.NAME.cell?"),
        ("[stations.a]\ncell = 'WCC2'", "stations.a.cell: 'WCC2' is not a cell"),
        ("[stations.a]\nduration = 'iner'", "Did you mean inner?"),
        ("[stations.a]\nthreshold = 99.5", "stations.a.threshold: Input should be less than 1"),
        ("[stations.a]\nreference_K = 3020,6", "numbers have a decimal point"),
        ("[source]\nchannel = 'furnace'", "head each with [[source]]"),
        ("[[source]]\ntopic = 'lab/a'\nchannel = 'furnace'", "source[1]: `station` is missing"),
        ("[[source]]\nchannel = 'furnace'\nzone = 'Berlin'", "source[1].zone: 'Berlin' is not a time zone"),
        ("[[source]]\nchannel = 'furnace'\ntime_format = '%d/%Q'", "source[1].time_format"),
        ('data = "C:\\Users\\lab"', "Windows path in single quotes"),
    ],
)
def test_a_mistake_is_reported_with_its_key(tmp_path, text, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        load(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_notepad_saves_it(tmp_path, encoding):
    assert load(tmp_path, "[[source]]\nchannel = 'furnace'\nunit = '°C'", encoding).source[0].unit == "°C"


@pytest.mark.parametrize("page", ["instruments", "configuration", "alarms", "notifications"])
def test_the_manual_s_examples_load(tmp_path, page):
    examples = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8"), re.DOTALL)
    assert examples
    for example in examples:
        assert load(tmp_path, example) != Config()


def test_the_manual_s_sources_read_the_payloads_above_them(tmp_path):
    examples = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/instruments.md").read_text(encoding="utf-8"), re.DOTALL)
    found = []
    for example in examples:
        config = load(tmp_path, example)
        payload = re.sub(" on lab/bb1|, or the same.*", "", example.partition("\n")[0].removeprefix("# "))
        topic = config.source[0].topic.replace("+", "bb1")
        decoded = Decoder(config.source, config.limits).decode(topic, payload.encode(), T0)
        found += [(batch.station, batch.channel, *row[:2]) for batch in decoded.batches for row in batch.rows]
    expected = [("pyrometer", 3020.51), ("photodiode", 1.2e-6), ("furnace", 3043.65), ("pyrometer", 3020.51)]
    expected.append(("pyrometer", 1357.77))  # copper: NIST's 10.5748 mV, less 0.1426 mV at 25 °C
    assert found == [("bb1", channel, T0, pytest.approx(value)) for channel, value in expected]
