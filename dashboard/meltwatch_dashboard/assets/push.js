// Applies the frames that the monitor pushes, says when they stop, and reconnects for as long as it takes.
(() => {
  window.meltwatch ??= {};
  const mw = window.meltwatch;
  const STALE_MS = 5000;
  const root = document.documentElement;
  let socket, drawing, version, wasSilent;
  let heardAt = performance.now();
  let sensorTexts = [];
  let triedAt = -Infinity;
  let heardOn = new Date();

  mw.send = (message) => socket?.readyState === WebSocket.OPEN && socket.send(JSON.stringify(message));

  function follow() {
    if (!mw.view) return;
    // The station is named, since the one that a bare address stands for can change.
    const address = new URL(mw.view.address, location.origin);
    if (drawing.dataset.station) address.searchParams.set("station", drawing.dataset.station);
    mw.send({ view: { ...mw.view, address: address.pathname + address.search }, zooms: mw.zooms() });
  }

  function connect() {
    const again = Boolean(socket);
    if (again) {
      socket.onclose = socket.onmessage = socket.onopen = null;
      socket.close();
    }
    triedAt = performance.now();
    socket = new WebSocket(`${location.protocol === "https:" ? "wss" : "ws"}://${location.host}/_push`);
    socket.onopen = () => {
      mw.askWho();
      if (again && mw.wanted?.serial !== mw.view?.serial) mw.redraw(); // a page was asked for during the outage
      follow();
    };
    socket.onclose = mw.askWho; // perhaps the session has ended
    socket.onmessage = (event) => {
      const frame = JSON.parse(event.data);
      try {
        if (frame.serial === mw.view.serial) apply(frame);
        heardAt = performance.now();
        heardOn = new Date();
        showStale(false);
      } finally {
        mw.send({ seen: frame.serial });
      }
    };
  }

  // Also when Dash has drawn their places anew, which it does some time after it was told to.
  function showSensors() {
    for (const [index, text] of sensorTexts.entries()) mw.write(`sensor-${index}`, text);
  }

  const signals = {
    calling: (alarms) => mw.call(alarms),
    news: (events) => mw.tell(events),
    sensors: (texts) => {
      sensorTexts = texts;
      showSensors();
    },
    redraw: (wanted) => wanted && mw.redraw(),
    station: (name) => name !== drawing.dataset.station && mw.redraw(), // it came or went while the page was drawn
    cards: (count) => count !== document.querySelectorAll(".station").length && mw.redraw(),
    stations: (names) => {
      const all = new Set([...names, drawing.dataset.station].filter(Boolean)); // an archived one, too
      mw.byId("station").replaceChildren(...[...all].map((name) => new Option(name, name)));
      mw.byId("station").value = drawing.dataset.station;
    },
    version: (now) => {
      if (version && version !== now) location.reload();
      version = now;
      mw.write("version", `Meltwatch ${now}`);
    },
    addresses: (links) => {
      for (const [id, address] of Object.entries(links)) mw.byId(id)?.setAttribute("href", address);
    },
  };

  function apply(frame) {
    for (const [id, text] of Object.entries(frame.texts ?? {})) mw.write(id, text);
    for (const [key, value] of Object.entries(frame.marks ?? {})) {
      const [id, name] = key.split(" ");
      mw.byId(id)?.setAttribute(`data-${name}`, value);
    }
    for (const [id, children] of Object.entries(frame.regions ?? {})) {
      if (mw.byId(id)) dash_clientside.set_props(id, { children });
    }
    for (const [name, value] of Object.entries(frame.signals ?? {})) signals[name]?.(value);
    mw.chart(frame.series ?? [], frame.figures ?? {});
  }

  function showStale(stale) {
    if (stale === Boolean(root.dataset.stale)) return;
    if (stale) root.dataset.stale = "yes";
    else delete root.dataset.stale;
    mw.write("not-live-since", `What you see is from ${heardOn.toLocaleString("sv")}. Trying again…`);
    mw.callStale(stale);
  }

  function watch() {
    const now = performance.now();
    const silent = now - heardAt > STALE_MS;
    // Twice running: a browser that was busy has frames waiting.
    if (silent && wasSilent) showStale(true);
    wasSilent = silent;
    // A cut cable closes nothing, so silence counts as much as a closed socket. A slow link gets time to answer.
    if (socket.readyState === WebSocket.CLOSED || (now - heardAt > 2 * STALE_MS && now - triedAt > 2 * STALE_MS)) {
      connect();
    }
  }

  // Dash draws a page some time after its callback has answered.
  function notice() {
    const found = mw.byId("page")?.firstElementChild;
    if (!found?.dataset.view || JSON.parse(found.dataset.view).serial === mw.view?.serial) return;
    const before = mw.view;
    drawing = found;
    mw.view = JSON.parse(found.dataset.view);
    mw.pageName = found.dataset.name;
    mw.showTitle();
    mw.showChoices();
    mw.adoptCharts(before?.address === mw.view.address, before?.unit === mw.view.unit);
    if (mw.byId("sensors")) new MutationObserver(showSensors).observe(mw.byId("sensors"), { childList: true });
    mw.pageDrawn(before?.address === mw.view.address);
    follow();
  }

  new MutationObserver((_, starting) => {
    if (!mw.byId("page")) return;
    starting.disconnect();
    new MutationObserver(notice).observe(mw.byId("page"), { childList: true });
    heardAt = performance.now();
    connect();
    setInterval(watch, 1000);
    notice();
  }).observe(document.body, { childList: true, subtree: true });
})();
