// Calls the viewer's attention: by the tab's title, by sound, and by the browser's notifications.
(() => {
  window.meltwatch ??= {};
  const mw = window.meltwatch;
  const TONES_HZ = { warning: [660, 520], critical: [990, 740, 990, 740] };
  const REPEAT_MS = { warning: 20000, critical: 6000 };
  let audio, told;
  let calling = [];
  let stale = false;
  let soundedAt = -Infinity;

  const gravest = () => (calling.some((alarm) => alarm.severity === "critical") ? "critical" : "warning");

  function play(tones) {
    if (!mw.soundIsOn() || audio?.state !== "running") return;
    soundedAt = performance.now();
    tones.forEach((frequency, index) => {
      const start = audio.currentTime + index * 0.22;
      const tone = new OscillatorNode(audio, { frequency, type: "triangle" });
      const volume = new GainNode(audio);
      volume.gain.setValueAtTime(0.5, start).exponentialRampToValueAtTime(0.01, start + 0.2);
      tone.connect(volume).connect(audio.destination);
      tone.start(start);
      tone.stop(start + 0.2);
    });
  }

  function notify(title, body, tag) {
    if (!mw.soundIsOn() || window.Notification?.permission !== "granted") return;
    try {
      new Notification(title, { body, tag, icon: "/assets/icon.svg" }).onclick = () => window.focus();
    } catch {} // phones allow them only to installed apps
  }

  // Browsers keep sound off until the first click or key.
  function wake() {
    if (!mw.soundIsOn()) return Promise.resolve();
    audio ??= Object.assign(new AudioContext(), { onstatechange: () => mw.showChoices() });
    return audio.resume();
  }

  mw.soundIsBlocked = () => audio?.state !== "running";

  mw.startAlerts = () => {
    wake().then(() => play([660]));
    if (window.Notification?.permission === "default") Notification.requestPermission();
  };

  mw.showTitle = () => {
    const sign = stale ? "✕ Not live · " : calling.length ? `▲ ${calling[0].title} · ` : "";
    document.title = `${sign}${mw.pageName} · Meltwatch`;
  };

  // The alarms that are neither acknowledged nor shelved.
  mw.call = (alarms) => {
    const fresh = alarms.filter((alarm) => !calling.some((known) => known.id === alarm.id));
    calling = alarms;
    for (const alarm of fresh.slice(0, 5)) notify(alarm.title, alarm.text, alarm.id);
    if (fresh.length) play(TONES_HZ[gravest()]);
    mw.showTitle();
  };

  // Wishes that have come true. Those from before the page was opened are no news.
  mw.tell = (events) => {
    const fresh = told ? events.filter((event) => !told.includes(event.id)) : [];
    told = events.map((event) => event.id);
    for (const event of fresh) notify(event.title, event.text, event.id);
    if (!fresh.length) return;
    mw.toast(`${fresh.at(-1).title}: ${fresh.at(-1).text}`);
    play([520, 660]);
  };

  mw.callStale = (now) => {
    stale = now;
    if (stale) notify("Meltwatch is not live", "The monitor does not answer, so this page gets no alarms.", "stale");
    mw.showTitle();
  };

  setInterval(() => {
    const due = performance.now() - soundedAt > REPEAT_MS[gravest()];
    if (due && (calling.length || stale)) play(TONES_HZ[gravest()]);
  }, 1000);
  for (const event of ["click", "keydown"]) addEventListener(event, wake);
  addEventListener("load", wake);
})();
