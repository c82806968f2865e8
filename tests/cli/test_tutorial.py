"""The tutorial's commands, as they stand there. Only the ports are changed, and no browser is opened."""

import re
import shlex

import httpx
import pytest

from tests.cli.test_manual import blocks
from tests.support import MELTWATCH, ROOT, Process, free_port, listening, wait_for


def test_from_the_demo_to_an_approved_melt(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    commands = [shlex.split(line) for line in "".join(blocks("tutorial.md", "sh")).splitlines()]
    assert {command[0] for command in commands} == {"meltwatch"}
    demo, old_log, analyze, init, serve, new_log, bridge, report = (command[1:] for command in commands)

    def started(command, *options):
        process = Process([*MELTWATCH, *command, *options], tmp_path / f"{command[0]}.log")
        process.ready = lambda: "--port" not in options or listening(port)
        return process

    def get(path):
        answer = httpx.get(f"http://127.0.0.1:{port}/api/stations/{path}", trust_env=False, timeout=60)
        return answer.json() if answer.is_success else None

    port = free_port()
    with started(demo, "--port", port, "--mqtt-port", free_port(), "--no-browser"):
        cli(*old_log)
        analysed = cli(*analyze)
        wait_for(lambda: (get("demo") or {}).get("temperature_K"), "the demo's first reading")
    poi_K = float(re.search(r"POI at ([\d.]+) K", text)[1])
    assert float(re.search(r"melt +WC-C +([\d.]+)", analysed.out)[1]) == pytest.approx(poi_K, abs=0.005)
    assert (tmp_path / "old.png").exists()

    cli(*init)
    config = tmp_path / "meltwatch.toml"
    for line in blocks("tutorial.md", "toml")[0].splitlines():
        config.write_text(config.read_text(encoding="utf-8").replace(f"# {line}", line), encoding="utf-8")
    port, mqtt_port = free_port(), free_port()
    with started(serve, "--port", port, "--mqtt-port", mqtt_port):
        cli(*new_log)
        with started(bridge, "--broker", f"mqtt://127.0.0.1:{mqtt_port}"):
            melt = wait_for(lambda: get("furnace/plateaus"), "the melt")[0]
        assert (melt["kind"], melt["status"], melt["absolute"]["reference_u_K"]) == ("melt", "final", 0.2)
        assert f"Approve revision {melt['revision']}" in text
        # What the page's button sends.
        approve = f"http://127.0.0.1:{port}/api/stations/furnace/plateaus/{melt['id']}/approve"
        httpx.post(approve, json={"revision": melt["revision"]}, trust_env=False, timeout=60).raise_for_status()
        cli(*report)
    assert "Revision 2, <b>approved</b> by local" in (tmp_path / "melt.html").read_text(encoding="utf-8")
    assert (tmp_path / "meltwatch-data").is_dir()
    assert not any("Traceback" in log.read_text(encoding="utf-8") for log in tmp_path.glob("*.log"))
