// Spectrometers' files, dropped on the Transfer page or chosen there. A dialog asks what they hold. See scans.py.
(() => {
  window.meltwatch ??= {};
  const mw = window.meltwatch;
  const MOST_NAMED = 5;
  let waiting = [];
  const picker = Object.assign(document.createElement("input"), { type: "file", multiple: true, hidden: true });
  picker.onchange = () => picker.files.length && mw.offerScans([...picker.files]);
  document.body.append(picker);

  mw.takesScans = () => Boolean(mw.byId("scan-files")) && document.documentElement.dataset.role === "operator";

  mw.chooseScans = () => {
    picker.value = "";
    picker.click();
  };

  mw.offerScans = (files) => {
    const dialog = mw.byId("scan-files");
    const form = dialog.querySelector("form");
    if (form.ariaBusy) return mw.toast("Other files are still being added. Drop these again afterwards.", true);
    waiting = files;
    // What was said of other files must not pass for these.
    form.reset();
    for (const name of ["lamp", "t"]) dash_clientside.set_props(`scan-files-${name}`, { value: "" });
    showWaiting(form, []);
    if (!dialog.open) dialog.showModal();
  };

  function showWaiting(form, problems) {
    const others = waiting.length - 1;
    form.querySelector(".subject").textContent = `Add ${waiting[0].name}${others ? ` and ${others} more` : ""}`;
    form.querySelector(".progress").textContent = "";
    const lines = problems.slice(0, MOST_NAMED).map((text) => `✕ ${text}`);
    if (problems.length > MOST_NAMED) lines.push(`… and ${problems.length - MOST_NAMED} more.`);
    form.querySelector(".problem").textContent = lines.join("\n");
  }

  // A file that is refused stays in the dialog, to be sent again with other answers.
  mw.sendScans = async (form) => {
    if (form.ariaBusy) return;
    const answers = Object.fromEntries([...new FormData(form)].filter(([, value]) => value.trim()));
    if (answers.t && waiting.length > 1 && answers.source !== "lamp" && answers.source !== "dark") {
      return showWaiting(form, ["Each of the blackbody's files needs a time of its own. Add them one by one."]);
    }
    if (answers.t) answers.zone = mw.view.zone;
    const refused = [];
    const problems = [];
    let scans = 0;
    let known = 0;
    form.ariaBusy = "true";
    for (const [index, file] of waiting.entries()) {
      form.querySelector(".progress").textContent = `File ${index + 1} of ${waiting.length}…`;
      const address = `${form.dataset.scans}?${new URLSearchParams({ name: file.name, ...answers })}`;
      try {
        const stored = await mw.request("POST", address, file, "application/octet-stream");
        if (stored.refused.length) throw new Error(stored.refused[0]);
        if (stored.new_readings) scans += stored.ids.length;
        else known += 1;
      } catch (error) {
        refused.push(file);
        problems.push(error.message.includes(file.name) ? error.message : `${file.name}: ${error.message}`);
      }
    }
    form.ariaBusy = null;
    const told = [`Scans added: ${scans}.`];
    if (known) told.push(`Files that were stored before: ${known}.`);
    if (refused.length) told.push(`Files refused: ${refused.length}.`);
    mw.toast(told.join(" "), refused.length > 0);
    waiting = refused;
    if (refused.length) showWaiting(form, problems);
    else form.closest("dialog").close();
  };
})();
