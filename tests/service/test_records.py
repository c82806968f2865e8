"""Revisions, approval and the audit trail, on a running monitor."""

import random
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from playwright.sync_api import expect

from meltwatch.store.database import DATABASE
from tests.plateau.curves import WC_C, lumped
from tests.support import Listener, Serve, publish, readings, run_cli, wait_for

T0, PD_C, PATH = 1_790_000_000.0, 1765.05, "/api/stations/a"
CONFIG = '[stations.a]\ncell = "Pd-C"\nreference_u_K = 0.1\ncell_serial = "P-1"\nalarms.no_data_s = 3600\n'


def send(monitor, time_s, value_K):
    stored = monitor.stored("a")
    publish(monitor.mqtt_port, readings("a", T0 + np.asarray(time_s), value_K, batch=200))
    wait_for(lambda: monitor.stored("a") == stored + len(time_s), "the samples")
    return monitor.get(f"{PATH}/plateaus")


def with_holes(level_K, seed=1, start_s=0.0, until=1.6):
    """A melt's samples, and three runs of 30 from its plateau that are held back."""
    cell = lumped(level_K=level_K)
    melt = cell.cut(0, cell.melts[0].at(until)).read(seed)
    rows = np.column_stack([start_s + melt.time_s, melt.temperature_K])
    holes = [melt.time_s.searchsorted(cell.melts[0].at(share)) + np.arange(30) for share in (0.3, 0.5, 0.7)]
    return np.delete(rows, np.concatenate(holes), axis=0).T, [rows[hole].T for hole in holes]


def revisions(monitor, plateau):
    return monitor.get(f"{PATH}/plateaus/{plateau['id']}/revisions")


@pytest.mark.parametrize("until", [1.6, 1.07], ids=["final", "tentative"])
def test_a_late_sample_is_analysed_with_the_settings_of_its_own_time(tmp_path, until):
    (sent, holes), monitor = with_holes(PD_C, until=until), Serve(tmp_path, config=CONFIG)
    with monitor:
        send(monitor, *sent)
        (first,) = wait_for(lambda: monitor.melts("a"), "the melt")
        assert first["status"] == ("final" if until > 1.5 else "tentative") == monitor.get(PATH)["status"]
        assert ("Tentative." in monitor.http.get(f"{PATH}/plateaus/{first['id']}/report").text) == (until < 1.5)
        monitor.http.patch(f"{PATH}/settings", json={"cell": "WC-C", "cell_serial": "W-7"}).raise_for_status()
    with monitor, Listener(monitor.mqtt_port, "meltwatch/a/out/plateau") as listener:
        send(monitor, *np.concatenate(holes, axis=1))
        old, new = send(monitor, *with_holes(WC_C, start_s=9000)[0])
        assert (old["id"], old["cell"], old["identity"]["cell_serial"]) == (first["id"], "Pd-C", "P-1")
        assert "gap" in first["flags"] and "gap" not in old["flags"] and old["absolute"]["reference_K"] == PD_C
        assert (new["cell"], new["identity"]["cell_serial"], new["revision"]) == ("WC-C", "W-7", 1)
        history = revisions(monitor, old)
        assert history[0] == first | {"station_settings": history[-1]["station_settings"]}
        assert (history[-1]["reason"], history[-1]["station_settings"]["cell"]) == ("Late samples came.", "Pd-C")
        wait_for(lambda: old in listener.on("/plateau"), "the revision")


def test_an_approved_result_stays_and_later_samples_are_pointed_out(tmp_path, browser):
    sent, holes = with_holes(PD_C)
    with Serve(tmp_path, config=CONFIG) as monitor, browser.new_context() as context:
        (found,) = send(monitor, *sent)
        one, page = f"{PATH}/plateaus/{found['id']}", context.new_page()
        assert "at revision 1" in monitor.http.post(f"{one}/approve", json={"revision": 7}).json()["error"]
        page.goto(f"{monitor.url}/plateau?station=a&id={found['id']}")
        page.get_by_label("Comment on the approval").fill("<b>looked at</b>", timeout=60_000)
        page.get_by_role("button", name="Approve revision 1").click()
        expect(page.locator("#revisions")).to_contain_text("<b>looked at</b>", timeout=60_000)
        approved = monitor.get(one)
        assert (approved["status"], approved["revision"], approved["temperature_K"]) == (
            "approved",
            2,
            found["temperature_K"],
        )

        assert send(monitor, *np.concatenate(holes, axis=1)) == [approved]
        report = monitor.http.get(f"{one}/report").text
        assert all("Samples that came later would make it" in text for text in (report, *monitor.get(PATH)["notices"]))
        assert f"Revision 2, <b>approved</b> by {approved['approved_by']}" in report
        for change in ({"dismissed": True}, {"limits_s": found["limits_s"]}):
            assert "Reopen it first" in monitor.http.patch(one, json=change).json()["error"]
        assert monitor.http.post(f"{one}/reopen", json={"reason": " "}).status_code == 400
        monitor.http.post(f"{one}/reopen", json={"reason": "The backlog came."}).raise_for_status()
        renewed = monitor.http.post(f"{one}/reanalyse").json()
        assert (renewed["revision"], "gap" in renewed["flags"], monitor.get(PATH)["notices"]) == (4, False, [])

        monitor.http.patch(f"{PATH}/settings", json={"operator": "<i>Night shift</i>"})
        assert run_cli("user", "token", "script", "--data", monitor.data).returncode == 0
        trail = monitor.get("/api/audit")
        actions = ["start", "approve", "late samples", "reopen", "reanalyse", "change settings", "add token"]
        assert list(dict.fromkeys(entry["action"] for entry in trail)) == actions
        assert trail[0]["after"]["stations"]["a"]["cell"] == "Pd-C"
        assert (trail[-2]["before"], trail[-2]["after"]) == ({"operator": None}, {"operator": "<i>Night shift</i>"})
        assert monitor.get("/api/audit", **{"from": trail[-1]["time_s"]}) == trail[-1:]
        page.goto(f"{monitor.url}/audit")
        expect(page.locator("#audit")).to_contain_text("operator: <i>Night shift</i>", timeout=60_000)


def test_a_withdrawal_is_a_revision_and_is_published(tmp_path):
    """The furnace's samples come late, and show that it stood level with the cavity."""
    (time_s, value_K), _ = with_holes(PD_C)
    hidden = np.abs(time_s - lumped().melts[0].at(0.6)) < 20
    with Serve(tmp_path, config=CONFIG) as monitor, Listener(monitor.mqtt_port, "meltwatch/a/out/plateau") as listener:
        (found,) = send(monitor, time_s[~hidden], value_K[~hidden])
        furnace_s = np.arange(time_s[-1])
        publish(monitor.mqtt_port, readings("a", T0 + furnace_s, np.interp(furnace_s, time_s, value_K), "furnace"))
        wait_for(lambda: monitor.stored("a", "furnace") == len(furnace_s), "the furnace")
        assert send(monitor, time_s[hidden], value_K[hidden]) == []
        (gone,) = monitor.get(f"{PATH}/plateaus", withdrawn=True)
        assert (gone["id"], gone["status"], gone["temperature_K"]) == (found["id"], "withdrawn", found["temperature_K"])
        assert wait_for(lambda: listener.on("/plateau")[1:]) == [gone]
        assert "Do not use" in monitor.http.get(f"{PATH}/plateaus/{gone['id']}/report").text


def test_a_new_cell_of_the_same_kind_inherits_nothing(tmp_path):
    cell = lumped(level_K=PD_C).read(1)
    with Serve(tmp_path, config=CONFIG) as monitor:
        send(monitor, cell.time_s, cell.temperature_K)
        monitor.http.patch(f"{PATH}/settings", json={"cell_serial": "P-2"})
        half, value_K = cell.time_s.searchsorted(cell.melts[0].at(0.5)), cell.temperature_K + 0.5
        send(monitor, 9000 + cell.time_s[:half], value_K[:half])
        state = monitor.get(PATH)
        assert np.ptp(state["duration_range_s"]) > 0.6 * state["duration_s"] and state["calibrated_K"] is None
        send(monitor, 9000 + cell.time_s[half:], value_K[half:])
        each = [(one["cell_serial"], one["melts"]) for one in monitor.get(f"{PATH}/repeatability")]
        assert each == [("P-1", 1), ("P-2", 1)] and not monitor.alarms("poi_drift", history=True)


@pytest.mark.parametrize("seed", [1, 2])
def test_no_revision_ever_changes_and_no_approved_value_moves(tmp_path, seed):
    chance, monitor, holes, known, approved = random.Random(seed), Serve(tmp_path, config=CONFIG), [], {}, {}
    acts = ["late", "settings", "note", "limits", "dismiss", "approve", "reanalyse"] * 2 + ["melt", "late"] * 2
    acts = ["melt", *chance.sample([*acts, "late", "restart", "restart"], len(acts) + 3)]
    with monitor:
        for step, act in enumerate(acts):
            plateau = chance.choice(monitor.get(f"{PATH}/plateaus", dismissed=True)) if step else {}
            one = f"{PATH}/plateaus/{plateau.get('id')}"
            if act == "melt":
                level_K = PD_C if not step or monitor.get(f"{PATH}/settings")["cell"] == "Pd-C" else WC_C
                sent, held = with_holes(level_K, step, 9000.0 * step)
                holes += held
                send(monitor, *sent)
            elif act == "late" and holes:
                send(monitor, *holes.pop(chance.randrange(len(holes))))
            elif act == "settings":
                monitor.http.patch(
                    f"{PATH}/settings", json={"cell": chance.choice(["Pd-C", "WC-C"]), "required_s": 400 + step}
                )
            elif act == "restart":
                monitor.kill()
                monitor.start()
            elif act in ("approve", "reanalyse"):
                monitor.http.post(f"{one}/{act}", json={})
            else:
                limits_s = [limit_s + 3 for limit_s in plateau["limits_s"]]
                bodies = {"limits": {"limits_s": limits_s}, "dismiss": {"dismissed": not plateau["dismissed"]}}
                monitor.http.patch(one, json=bodies.get(act, {"note": str(step)}))
            now = {one["id"]: revisions(monitor, one) for one in monitor.get(f"{PATH}/plateaus", dismissed=True)}
            assert len(now) == acts[: step + 1].count("melt"), act
            for plateau_id, history in now.items():
                before, values = (
                    known.get(plateau_id, []),
                    [history[-1][key] for key in ("temperature_K", "u_K", "limits_s")],
                )
                assert history[: len(before)] == before and approved.get(plateau_id, values) == values, act
                assert [one["revision"] for one in history] == list(range(1, len(history) + 1))
                assert all(one["settings"] == history[0]["settings"] for one in history)
                assert act not in ("restart", "settings") or history == before
                if history[-1]["status"] == "approved":
                    approved[plateau_id] = values
            known = now
        assert approved and max(map(len, known.values())) > 2
        assert run_cli("verify", "--data", monitor.data).returncode == 0


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    sent, holes = with_holes(PD_C)
    with Serve(tmp_path_factory.mktemp("recorded"), config=CONFIG) as monitor:
        send(monitor, *sent)
        (melt,) = send(monitor, *holes[0])
        monitor.http.post(f"{PATH}/plateaus/{melt['id']}/approve").raise_for_status()
    return monitor.data, melt


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ("SELECT 1", "are whole"),
        (
            "UPDATE samples SET value = value + 1e-4 WHERE abs(t - {time_s}) <= 0.5",
            "pyrometer samples that it was made from have",
        ),
        ("DELETE FROM samples WHERE arrival = 0", "were stored"),
        ("UPDATE plateaus SET body = json_set(body, '$.temperature_K', 1765.0)", "is not its latest revision"),
        (
            "UPDATE revisions SET body = replace(body, '1764.', '1763.') || ' ' WHERE id = 1",
            "revision 1 has been altered",
        ),
        ("DELETE FROM revisions WHERE id = 3", "Row 3 of the revisions is missing"),
        ("DELETE FROM plateaus", "plateau 1"),
        ("UPDATE audit SET body = replace(body, 'approve', 'edit')", "audit trail has been altered"),
    ],
    ids=range(8),
)
def test_verify_says_what_was_altered(cli, recorded, tmp_path, change, told):
    data = shutil.copytree(recorded[0], tmp_path / "data")
    with closing(sqlite3.connect(data / DATABASE)) as db, db:
        db.execute(change.format(**recorded[1]))
    assert told in cli("verify", "--data", data, code=int(told != "are whole")).out


def test_verify_finds_a_damaged_file(cli, recorded, tmp_path):
    data = shutil.copytree(recorded[0], tmp_path / "data")
    whole = (data / DATABASE).read_bytes()
    (data / DATABASE).write_bytes(whole[:-8192] + bytes(8192))
    assert "not whole" in cli("verify", "--data", data, code=1).out
