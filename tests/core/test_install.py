"""The package as users install it, away from the checkout. Its dependencies are borrowed from this environment."""

import os
import signal
import site
import subprocess
import sys
import venv

import httpx
import psutil
import pytest

from tests.support import ROOT, Process, free_port, wait_for


class Demo(Process):
    def __init__(self, program, folder):
        port = free_port()
        super().__init__([program, "demo", "--no-browser", "--speed", 200, "--port", port], folder / "demo.log")
        self.http = httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False)

    def ready(self):
        try:
            return self.http.get("/api/stations").json() == ["demo"]
        except httpx.TransportError:
            return False


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.skipif(os.name == "nt", reason="Ctrl-C cannot be sent to one process on Windows")
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from_an_installed_copy_and_ctrl_c_leaves_nothing(source, tmp_path):
    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
        package = next(tmp_path.glob("*.whl"))
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is no git checkout")
    home = tmp_path / "env"
    venv.create(home)
    python = home / "bin" / "python"
    # A path named in a .pth file is searched, but its own .pth files, and so our editable install, are not read.
    (next(home.glob("lib/*/site-packages")) / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    run(
        python, "-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed", package
    )
    assert run(python, "-c", "import meltwatch; print(meltwatch.__file__)", cwd=tmp_path).startswith(str(home))

    with Demo(home / "bin" / "meltwatch", tmp_path) as demo:
        page = demo.http.get("/?station=demo").text
        assets = [part.split('"')[0] for part in page.split('"/assets/')[1:]]
        assert assets and all(demo.http.get(f"/assets/{name}").status_code == 200 for name in assets)

        def melts():
            return [p for p in demo.http.get("/api/stations/demo/plateaus").json() if p["kind"] == "melt"]

        wait_for(lambda: len(melts()) >= 5, "the cell's three earlier melts, and two more", 120)
        assert [melt["too_short"] for melt in melts()[:5]] == [False] * 4 + [True]
        children = psutil.Process(demo.process.pid).children(recursive=True)
        demo.stop(signal.SIGINT)
        assert demo.process.returncode == 0 and "Traceback" not in demo.log()
        assert children and not [child for child in children if child.is_running()]
