"""Every route that the running monitor has registered, as a stranger, a viewer and an operator."""

import json
import re
from pathlib import Path

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

import meltwatch_dashboard
from meltwatch_dashboard.routes import PAGES
from tests.deploy.site import Peer, stored_rows
from tests.plateau.curves import staircase
from tests.support import free_port, readings, run_cli, wait_for

METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")
NO_SUCH_ROUTE = ("/api", "/api/{rest:path}")
# A new route that takes a body fails these tests until it stands in one of the two.
CHANGES = {
    ("POST", "/api/alarms/{alarm_id}/acknowledge"): {"comment": "seen"},
    ("POST", "/api/alarms/{alarm_id}/shelve"): {"duration_s": 60},
    ("POST", "/api/notifications/test"): {},
    ("PATCH", "/api/stations/{name}/plateaus/{plateau_id}"): {"note": "a note"},
    ("POST", "/api/stations/{name}/plateaus/{plateau_id}/reanalyse"): {"present_settings": True},
    ("POST", "/api/stations/{name}/plateaus/{plateau_id}/approve"): {},
    ("POST", "/api/stations/{name}/plateaus/{plateau_id}/reopen"): {"reason": "a reason"},
    ("POST", "/api/stations/{name}/candidates/{candidate_id}/accept"): {},
    ("PATCH", "/api/stations/{name}/settings"): {"required_s": 481},
    ("POST", "/api/stations/{name}/measurements"): {"action": "start"},
    ("POST", "/api/stations/{name}/marks"): {"text": "Lamp shutter open"},
    ("POST", "/api/stations/{name}/scans"): {"source": "dark", "wavelength_nm": [400, 500], "value": [980, 975]},
    ("PATCH", "/api/stations/{name}/scans/{scan_id}"): {"dismissed": True, "reason": "a reason"},
    ("POST", "/api/stations/{name}/when"): {"above_K": 4000},
    ("DELETE", "/api/stations/{name}/when/{wish_id}"): {},
    ("DELETE", "/api/stations/{name}"): {},
}
QUESTIONS = {("POST", "/api/analyze"), ("POST", "/_dash-update-component")}


@pytest.fixture(scope="module")
def viewer(site):
    return site.client("viewer")


def a_candidate(site):
    """The furnace goes on down, with a hold on the way."""
    down, from_s = staircase([2900, 2880, 2860], hold_s=400).read(1), site.get("/api/stations/f1")["time_s"] + 3600
    with Peer(site.broker.port, "f1") as sender:
        for topic, body in readings("f1", from_s + down.time_s, down.temperature_K, batch=400):
            sender.send(topic, body)
    return wait_for(lambda: site.get("/api/stations/f1/candidates"), "a candidate")[-1]["id"]


@pytest.fixture(scope="module")
def routes(site):
    """(method, the route as registered, an address of it). A socket's method is WS."""
    values = {
        "name": "f1",
        "plateau_id": site.melts("f1")[0]["id"],
        "candidate_id": a_candidate(site),
        "scan_id": site.get("/api/stations/f1/scans")[0]["id"],
        "alarm_id": site.alarms("too_short", history=True)[0]["id"],
        "wish_id": site.http.post("/api/stations/f1/when", json={"above_K": 4500}).json()["id"],
        "package_name": "dash",
        "fingerprinted_path": "dcc/dash_core_components.js",
        "rest": "unknown",
        "path": "/history",
    }
    assets = [file.name for file in (Path(meltwatch_dashboard.__file__).parent / "assets").iterdir()]
    found = [("GET", "/api/me", "/api/me")]  # the gate's own
    for kind, route, methods in site.routes():
        path = re.sub(r"\{(\w+)(:\w+)?\}", lambda match: str(values[match[1]]), route)
        if kind == "Mount":
            found += [("GET", route, f"{path}/{name}") for name in assets]
        else:
            found += [(method, route, path) for method in (["WS"] if "WebSocket" in kind else methods)]
    assert {"/_push", "/assets", "/_dash-layout", "{path:path}", "/metrics"} <= {route for _, route, _ in found}
    assert {(m, r) for m, r, _ in found if m in METHODS[2:] and r not in NO_SUCH_ROUTE} == {*CHANGES, *QUESTIONS}
    return found


def everything_changeable(site):
    site.get("/api/stations/f1/plateaus")  # waits for the analysis
    rows = {
        table: stored_rows(site, f"SELECT * FROM {table}")
        for table in ("stations", "plateaus", "measurements", "audit", "marks", "wishes", "scans")
    }
    alarms = [(a["id"], a["acknowledged_by"], a["shelved_until_s"]) for a in site.get("/api/alarms", history=True)]
    return {
        **rows,
        "alarms": [alarm for alarm in alarms if any(alarm[1:])],
        "settings": site.get("/api/stations/f1/settings"),
        "users": (site.data / "users.json").read_bytes(),
        "tests sent": site.hook.titles.count("[Meltwatch] Test"),
    }


def socket(site, path="/_push", **headers):
    return connect(site.url.replace("http", "ws") + path, additional_headers=headers, proxy=None, open_timeout=60)


def cookie_of(http):
    return "; ".join(f"{name}={value}" for name, value in http.cookies.items())


def views(site):
    melt = site.melts("f1")[0]["id"]
    return [{"address": f"{path}?station=f1&id={melt}", "serial": n} for n, path in enumerate(PAGES, 1)]


def callbacks(site, http):
    """The answers of each of the server's Dash callbacks, on each page."""
    answers = []
    for callback in http.get("/_dash-dependencies").json():
        if callback["clientside_function"]:
            continue
        names = callback["output"].strip(".").split("...")
        outputs = [dict(zip(("id", "property"), name.split("."), strict=True)) for name in names]
        for view in views(site):
            values = {"view": view, "answer": None}
            body = {"output": callback["output"], "outputs": outputs if len(outputs) > 1 else outputs[0]}
            body |= {key: [one | {"value": values[one["id"]]} for one in callback[key]] for key in ("inputs", "state")}
            answers.append(http.post("/_dash-update-component", json=body).raise_for_status().text)
    assert not any("cannot be shown" in answer for answer in answers)
    return answers


def frames(site, http):
    """What the socket pushes first for each page. Fields that it does not know come along."""
    heard = []
    with socket(site, Cookie=cookie_of(http), Origin=site.url) as pushed:
        for view in views(site):
            wishes = {key: value for body in CHANGES.values() for key, value in body.items()}
            pushed.send(json.dumps({"view": view, "zooms": {"curve": [0, 2e9]}, **wishes}))
            while json.loads(frame := pushed.recv(60))["serial"] != view["serial"]:
                pass
            heard.append(frame)
    return heard


@pytest.mark.parametrize("claim", [{}, {"Authorization": "Bearer mwt_unknown"}, {"Cookie": "meltwatch{port}=unknown"}])
def test_a_stranger_gets_nothing(site, routes, claim):
    before, headers = everything_changeable(site), {key: text.format(port=site.port) for key, text in claim.items()}
    with site.client() as stranger:
        for route, path in dict.fromkeys((route, path) for _, route, path in routes):
            for method in METHODS:
                answer = stranger.request(method, path, headers=headers, json=CHANGES.get((method, route)))
                if path == "/healthz" and method in ("GET", "HEAD"):
                    assert (answer.status_code, answer.text) in [(200, '{"healthy":true}'), (200, "")]
                else:
                    assert answer.status_code == 401, (method, path)
                    assert method == "HEAD" or list(answer.json()) == ["error"]
            if path != "/healthz":
                in_browser = stranger.get(path, headers={"Accept": "text/html", **headers})
                assert (in_browser.status_code, in_browser.text) == (303, "")
                assert in_browser.headers["location"].startswith("/login")
        assert "f1" not in stranger.get("/login").text.split("</style>")[1]
    for path in [path for method, _, path in routes if method == "WS"]:
        with pytest.raises(InvalidStatus, match="403"):
            socket(site, path, Origin=site.url, **headers).close()
    assert everything_changeable(site) == before


def test_a_viewer_sees_all_and_changes_nothing_and_no_secret_shows(site, routes, viewer):
    wait_for(lambda: site.mail.mails and site.hook.taken, "both targets to have been used")
    before, shown = everything_changeable(site), []
    for method, route, path in routes:
        if method in ("GET", "HEAD"):
            answer = viewer.request(method, path)
            assert answer.status_code == (404 if route in NO_SUCH_ROUTE else 200), path
            shown.append(answer.text + str(answer.headers))
    for route, path in dict.fromkeys((route, path) for _, route, path in routes):
        for method in METHODS[2:]:
            for headers in ({}, site.tokens["viewer"]):
                if (method, route) not in QUESTIONS:
                    answer = viewer.request(method, path, headers=headers, json=CHANGES.get((method, route)))
                    assert answer.status_code == 403, (method, path)
                    assert "viewer" in answer.json()["error"]
    log = "time_s,temperature_K\n" + "".join(f"{n},{3000 + n}\n" for n in range(20))
    assert viewer.post("/api/analyze", content=log).json()["samples"] == 20
    assert [path for method, _, path in routes if method == "WS"] == ["/_push"]
    pages = callbacks(site, viewer) + frames(site, viewer)
    assert f"{site.melts('f1')[0]['temperature_K']:.3f}" in "".join(pages)
    assert everything_changeable(site) == before

    shown += [*pages, site.log(), *map(str, site.mail.mails), str(site.hook.taken)]
    shown += [file.read_bytes().decode("latin-1") for file in site.data.iterdir()]
    text = "\n".join(shown)
    assert [secret for secret in (*site.secrets(), *viewer.cookies.values()) if secret in text] == []


def test_an_operator_makes_each_change_but_not_from_another_site(site, routes):
    """It also shows that `everything_changeable` would have seen a viewer's."""
    operator = site.client("operator")
    for method, route, path in routes:
        if (body := CHANGES.get((method, route))) is not None:
            before = everything_changeable(site)
            assert operator.request(method, path, json=body, headers={"Origin": "https://lab.test"}).status_code == 403
            assert everything_changeable(site) == before
            assert operator.request(method, path, json=body).status_code == 200, path
            assert everything_changeable(site) != before, path
    assert site.alarms("too_short", history=True)[0]["acknowledged_by"] == "operator"
    with pytest.raises(InvalidStatus, match="403"):
        socket(site, Cookie=cookie_of(operator), Origin="https://lab.test").close()
    operator.post("/api/stations/f1/measurements", json={"action": "stop"}).raise_for_status()


def test_a_callback_cannot_fill_the_memory(viewer):
    pieces = (b" " * 2**20 for _ in range(17))
    answer = viewer.post("/_dash-update-component", content=pieces, headers={"Content-Type": "application/json"})
    assert answer.status_code == 413


def test_a_scripts_token_from_its_making_to_its_end(site):
    config = site.log_path.parent / "meltwatch.toml"
    token = run_cli("user", "token", "logger", "--config", config).stdout.strip()
    headers = {"Authorization": f"Bearer {token}"}
    assert site.http.get("/api/me", headers=headers).json() == {"user": "token:logger", "role": "viewer", "login": True}
    assert "meltwatch_" in site.http.get("/metrics", headers=headers).text
    with socket(site, **headers) as pushed:
        pushed.send(json.dumps({"view": {}}))
        pushed.recv(60)
        assert run_cli("user", "revoke", "logger", "--config", config).returncode == 0
        with pytest.raises(ConnectionClosed, match="1008"):
            pushed.recv(60)
    assert site.http.get("/metrics", headers=headers).status_code == 401


@pytest.mark.parametrize(
    ("web", "arguments"),
    [("", ["--host", "0.0.0.0"]), ('[web]\npublic_url = "https://lab.test"', [])],
)
def test_with_no_user_it_exits_and_says_how_to_add_one(tmp_path, web, arguments):
    (tmp_path / "meltwatch.toml").write_text(web)
    ports = ["--port", free_port(), "--mqtt-port", free_port()]
    result = run_cli("serve", "--config", "meltwatch.toml", *ports, *arguments, cwd=tmp_path)
    assert result.returncode == 2
    assert 'meltwatch user add NAME --role operator --data "meltwatch-data"' in result.stderr
    assert "Traceback" not in result.stderr
