// What the controls do. Every change goes over the HTTP API, as a script's would. See widgets.py for the attributes.
(() => {
  window.meltwatch ??= {};
  const mw = window.meltwatch;
  const HEADERS = { "X-Requested-With": "meltwatch" };
  let toastTimer, file, analysis;
  let asked = 0;
  const picker = Object.assign(document.createElement("input"), { type: "file", hidden: true });
  picker.onchange = () => picker.files[0] && take(picker.files[0]);
  document.body.append(picker);

  function toast(text, bad = false) {
    mw.write("toast", bad ? `✕ ${text}` : text);
    mw.byId("toast").classList.toggle("bad", bad);
    clearTimeout(toastTimer);
    toastTimer = setTimeout(() => mw.write("toast", ""), bad ? 12000 : 4000);
  }

  mw.toast = toast;

  async function request(method, address, body, type = "application/json") {
    let response;
    try {
      response = await fetch(address, { method, body, headers: { ...HEADERS, ...(body && { "Content-Type": type }) } });
    } catch {
      throw new Error("The monitor does not answer. Try again when the page is live.");
    }
    if (response.status === 401) mw.logIn();
    const answer = await response.json().catch(() => null);
    if (response.ok) return answer;
    throw new Error(answer?.error ?? `The monitor refused that (${response.status}).`);
  }

  mw.request = request;

  function numberOf(input) {
    const text = input.value.trim().replace("−", "-").replace(",", ".");
    if (text === "" || Number.isFinite(Number(text))) return text === "" ? null : Number(text);
    input.focus();
    throw new Error(`“${input.value}” is not a number.`);
  }

  function fieldsOf(form) {
    const { numbers = "", nullable = "", list, origin = 0, changed, body = "{}" } = form.dataset;
    const fields = JSON.parse(body);
    for (const input of form.elements) {
      if (!input.name || (changed && input.value === JSON.parse(changed)[input.name])) continue;
      if (numbers.split(" ").includes(input.name)) fields[input.name] = numberOf(input);
      else fields[input.name] = input.value || (nullable.split(" ").includes(input.name) ? null : "");
    }
    if (!list) return fields;
    const { reason, ...parts } = fields;
    if (Object.values(parts).includes(null)) throw new Error("Fill in every field.");
    return { [list]: Object.values(parts).map((value) => value + Number(origin)), reason };
  }

  function deliveries(results) {
    const lines = results.map(({ target, sent, error }) => (sent ? `✓ Sent to ${target}.` : `✕ ${target}: ${error}`));
    return lines.join("\n") || "Nothing was sent: the configuration has no [[notify.target]].";
  }

  async function send(control, body, complain) {
    if (control.ariaBusy) return;
    control.ariaBusy = "true";
    try {
      const [method, address] = control.dataset.send.split(" ");
      const answer = await request(method, address, JSON.stringify(body()));
      if (control.dataset.report) mw.write(control.dataset.report, deliveries(answer));
      control.closest("dialog")?.close();
      control.closest("details:has(> form[data-done])")?.removeAttribute("open");
      if (control.dataset.done) toast(control.dataset.done);
      if (control.dataset.then) mw.go(control.dataset.then);
      if ("redraw" in control.dataset) mw.redraw();
    } catch (error) {
      complain(error.message);
    } finally {
      control.ariaBusy = null;
    }
  }

  // Asks a route, and has Dash draw its answer.
  async function show(waiting, ask) {
    const [mine, view] = [++asked, mw.view];
    const say = (text, look = "") => {
      if (mine !== asked || view !== mw.view) return false;
      mw.write("answer-status", text);
      mw.byId("answer-status").dataset.look = look;
      return true;
    };
    say(waiting, "waiting");
    dash_clientside.set_props("answer", { data: null }); // no result of another file may show meanwhile
    try {
      const body = await ask();
      if (say("")) dash_clientside.set_props("answer", { data: { serial: view.serial, body, mine } });
    } catch (error) {
      say(error.message, "bad");
    }
  }

  function analyse() {
    const form = mw.byId("upload");
    if (!form || !file) return;
    const options = [...new FormData(form)].filter(([, value]) => value.trim());
    const query = new URLSearchParams([["name", file.name], ...options]);
    analysis = { options, answer: request("POST", `/api/analyze?${query}`, file, "application/octet-stream") };
    showAnalysis();
  }

  function showAnalysis() {
    mw.write("file-name", file.name);
    show(`Analysing ${file.name}…`, () => analysis.answer);
  }

  // A change of unit or theme draws the page again, which must not lose the file's options or its result.
  function resumeAnalysis() {
    if (!analysis) return analyse();
    for (const [name, value] of analysis.options) {
      if (mw.byId(`option-${name}`)) dash_clientside.set_props(`option-${name}`, { value });
      else mw.byId("upload").elements[name].value = value;
    }
    showAnalysis();
  }

  function take(chosen) {
    file = chosen;
    if (mw.byId("upload")) analyse();
    else mw.go(`/analyze${location.search.replace(/&.*/, "")}`);
  }

  mw.pageDrawn = (samePage) => {
    if (mw.byId("upload")) resumeAnalysis();
    else file = analysis = null;
    if (!samePage) mw.byId("nav").querySelector(".current")?.scrollIntoView({ block: "nearest", inline: "center" });
  };

  const clicks = {
    "[data-choose]": (button) => mw.choose(button.dataset.choose),
    "[data-zoom]": (button) => mw.zoom(button.closest(".card"), button.dataset.zoom),
    "[data-close]": (button) => button.closest("dialog").close(),
    "button[data-send]": (button) => send(button, () => JSON.parse(button.dataset.body), (text) => toast(text, true)),
    "[data-dialog]": (button) => {
      const dialog = mw.byId(button.dataset.dialog);
      const form = dialog.querySelector("form");
      form.reset();
      form.dataset.send = button.dataset.request;
      form.querySelector(".subject").textContent = button.dataset.subject;
      form.querySelector(".problem").textContent = "";
      dialog.showModal();
    },
    "a[data-page]": (link, event) => {
      if (event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      mw.go(link.href);
    },
    "[data-href]": (button) => mw.go(button.dataset.href),
    "#skip": () => mw.byId("page").focus(),
    "#log-out": () => request("POST", "/logout").then(mw.logIn, (error) => toast(error.message, true)),
    "#choose-scans": () => mw.chooseScans(),
    "#choose-file": () => {
      picker.value = "";
      picker.click();
    },
  };

  document.addEventListener("click", (event) => {
    for (const [selector, act] of Object.entries(clicks)) {
      const control = event.target.closest?.(selector);
      if (control) return act(control, event);
    }
  });

  document.addEventListener("submit", (event) => {
    const form = event.target;
    event.preventDefault();
    if (form.id === "upload") return file ? analyse() : mw.byId("choose-file").click();
    if (form.dataset.scans) return mw.sendScans(form);
    if (form.dataset.go) {
      const address = new URL(form.dataset.go, location.origin);
      for (const [name, value] of new FormData(form)) address.searchParams.set(name, value);
      return mw.go(address.pathname + address.search);
    }
    const problem = form.querySelector(".problem");
    problem.textContent = "";
    send(form, () => fieldsOf(form), (text) => (problem.textContent = `✕ ${text}`));
  });

  document.addEventListener("change", (event) => {
    if (event.target.closest("#upload") && event.target.matches("select")) analyse();
    if (event.target.id !== "station") return;
    const stays = ["/watch", "/history", "/cell", "/data", "/transfer", "/settings"].includes(location.pathname);
    mw.go(`${stays ? location.pathname : "/"}?${new URLSearchParams({ station: event.target.value })}`);
  });

  document.addEventListener("keydown", (event) => {
    const plain = !(event.ctrlKey || event.metaKey || event.altKey);
    if (plain && event.target.matches?.(".chart") && mw.zoom(event.target, event.key)) event.preventDefault();
  });

  // A log may be dropped on any page but the Transfer page, which takes scans.
  for (const name of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(name, (event) => {
      if (!event.dataTransfer?.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dropping", name === "dragover");
      const files = [...event.dataTransfer.files];
      if (name !== "drop" || !files.length) return;
      if (mw.takesScans()) mw.offerScans(files);
      else take(files[0]);
    });
  }
})();
