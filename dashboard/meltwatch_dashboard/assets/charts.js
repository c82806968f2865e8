// The charts that follow the monitor. Plotly takes tens of milliseconds to draw one, so it does that at leisure,
// and each new sample goes at once onto a canvas above it: the tip of the curve.
(() => {
  window.meltwatch ??= {};
  const mw = window.meltwatch;
  const CONFIG = { displayModeBar: false, showTips: false, doubleClick: false };
  // The least time between two drawings of a chart:
  const OUTGROWN_MS = 300; // when its tip has left the axes
  const CHANGED_MS = 900; // when its figure has changed; twice that for a small one
  const GROWN_MS = 3000; // when only its series have
  const series = new Map();
  let charts = new Map();
  let timer = null;
  let restUntil = 0;

  class Chart {
    constructor(host, before) {
      this.host = host;
      this.plot = document.createElement("div");
      this.canvas = document.createElement("canvas");
      host.replaceChildren(this.plot, this.canvas);
      this.zoom = before?.zoom ?? {};
      this.hidden = before?.hidden ?? new Set();
      this.drawnAt = this.zoomedAt = -1e9;
      this.wait = null; // how long after `drawnAt` the next drawing is due
      this.sizes = new ResizeObserver(() => this.want(0));
      this.sizes.observe(host);
    }

    want(wait) {
      this.wait = Math.min(this.wait ?? wait, wait);
      schedule(150);
    }

    scaled(y) {
      const { zero = 0, scale = 1 } = this.figure;
      return y === null ? null : (y - zero) * scale;
    }

    draw() {
      const first = !this.plot.data;
      this.figure = this.next;
      for (const trace of this.plot.data ?? []) {
        this.hidden[trace.visible === "legendonly" ? "add" : "delete"](trace.name);
      }
      const layout = structuredClone(this.figure.layout);
      Object.assign(layout, { width: this.host.clientWidth, height: this.host.clientHeight });
      for (const [axis, range] of Object.entries(this.zoom)) {
        if (layout[axis].visible !== false) Object.assign(layout[axis], { range: [...range], autorange: false });
      }
      this.tip = null;
      const traces = this.figure.data.map(({ series: name, tip, ...trace }) => {
        if (this.hidden.has(trace.name)) trace.visible = "legendonly";
        if (!name) return trace;
        const points = series.get(name) ?? { x: [], y: [] };
        if (tip && !trace.visible) this.tip = { name, points, drawn: points.x.length, line: trace.line };
        return { ...trace, x: points.x.slice(), y: points.y.map((y) => this.scaled(y)) };
      });
      if (this.figure.grows && this.tip && !Object.keys(this.zoom).length) this.makeRoom(layout.yaxis.range);
      Plotly.react(this.plot, traces, layout, CONFIG);
      if (first) this.listen();
      this.canvas.width = layout.width * devicePixelRatio; // which also clears it
      this.canvas.height = layout.height * devicePixelRatio;
      this.markNewest();
      this.wait = null;
      this.drawnAt = performance.now();
    }

    // The tip may have gone on since the monitor set this range.
    makeRoom(range) {
      const [newest, room] = [this.scaled(this.tip.points.y.at(-1)), 0.15 * (range[1] - range[0])];
      if (Number.isFinite(newest)) range.splice(0, 2, Math.min(range[0], newest - room), Math.max(range[1], newest + room));
    }

    drawTip() {
      const { points, line, drawn } = this.tip;
      const { xaxis, yaxis } = this.plot._fullLayout;
      const pen = this.canvas.getContext("2d");
      pen.save();
      pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
      pen.translate(xaxis._offset, yaxis._offset);
      pen.beginPath();
      pen.rect(0, 0, xaxis._length, yaxis._length);
      pen.clip();
      pen.beginPath();
      let x, y;
      for (let i = Math.max(0, drawn - 1); i < points.x.length; i++) {
        [x, y] = [xaxis.d2p(points.x[i]), yaxis.d2p(this.scaled(points.y[i]))];
        pen.lineTo(x, y);
      }
      Object.assign(pen, { strokeStyle: line.color, lineWidth: line.width, lineCap: "round", lineJoin: "round" });
      pen.stroke();
      pen.restore();
      this.tip.drawn = points.x.length;
      this.markNewest();
      return x <= xaxis._length && y >= 0 && y <= yaxis._length;
    }

    markNewest() {
      if (this.tip?.points.time_s) this.host.dataset.timeS = this.tip.points.time_s;
    }

    listen() {
      this.plot.on("plotly_relayout", (change) => {
        const zoom = { ...this.zoom };
        for (const axis of ["xaxis", "yaxis"]) {
          if (change[`${axis}.autorange`]) delete zoom[axis];
          else if (Object.keys(change).some((key) => key.startsWith(`${axis}.range`))) {
            zoom[axis] = [...this.plot._fullLayout[axis].range];
          }
        }
        this.zoomTo(zoom);
      });
      this.plot.on("plotly_doubleclick", () => this.zoomTo({}));
      this.plot.on("plotly_restyle", () => this.want(0));
    }

    zoomTo(zoom) {
      const group = this.host.dataset.group;
      for (const chart of charts.values()) {
        if (chart === this) chart.zoom = zoom;
        else if (group && chart.host.dataset.group === group) chart.zoom = zoom.xaxis ? { xaxis: zoom.xaxis } : {};
        else continue;
        chart.zoomedAt = performance.now();
        chart.showZoomed();
        chart.want(0);
      }
      schedule(0);
      mw.send({ zooms: mw.zooms() });
    }

    showZoomed() {
      this.host.closest(".card").classList.toggle("zoomed", Object.keys(this.zoom).length > 0);
    }

    close() {
      this.sizes.disconnect();
      Plotly.purge(this.plot);
    }
  }

  function schedule(delay) {
    if (timer !== null && delay > 0) return;
    clearTimeout(timer);
    timer = setTimeout(drawOne, delay);
  }

  // One at a time, with a rest as long as the drawing took, so that a frame never waits for more than one.
  function drawOne() {
    timer = null;
    if (document.hidden) return;
    const now = performance.now();
    const waiting = [...charts.values()].filter((chart) => chart.wait !== null && chart.figure);
    const [next] = waiting
      .filter((chart) => now >= chart.drawnAt + chart.wait && !chart.plot._dragging && chart.host.clientHeight > 0)
      .sort((a, b) => a.drawnAt + a.wait - (b.drawnAt + b.wait));
    if (waiting.length) schedule(next?.wait === 0 ? 0 : 150);
    if (!next || (now < restUntil && next.wait > 0)) return;
    next.draw();
    restUntil = 2 * performance.now() - now;
  }

  mw.chart = (changes, figures) => {
    for (const { name, append, x, y, time_s } of changes) {
      const held = series.get(name);
      if (append && held) {
        held.x.push(...x);
        held.y.push(...y);
        held.time_s = time_s;
      } else series.set(name, { x, y, time_s });
      for (const chart of charts.values()) {
        if (!chart.figure?.data.some((trace) => trace.series === name)) continue;
        const isTip = chart.tip?.name === name;
        if (isTip && !append) {
          chart.tip = null;
          chart.want(0);
        } else if (isTip && !document.hidden && !chart.plot._dragging) {
          const outgrown = !chart.drawTip() && !chart.zoom.xaxis && (chart.figure.grows || chart.next !== chart.figure);
          chart.want(outgrown ? OUTGROWN_MS : GROWN_MS);
        } else chart.want(GROWN_MS);
      }
    }
    for (const [id, figure] of Object.entries(figures)) {
      const chart = charts.get(id);
      if (!chart) continue;
      const large = chart.host.closest(".large");
      // The tip goes on in the scale that is on screen until the new figure is.
      chart.next = figure;
      chart.figure ??= figure;
      chart.want(performance.now() - chart.zoomedAt < 2000 ? 0 : large ? CHANGED_MS : 2 * CHANGED_MS);
    }
    // Just after a sample has been painted is the longest time before the next.
    if (changes.length && !document.hidden) requestAnimationFrame(() => schedule(0));
  };

  mw.adoptCharts = (samePage, sameUnit) => {
    const before = charts;
    for (const chart of before.values()) chart.close();
    series.clear();
    charts = new Map();
    for (const host of document.querySelectorAll(".pushed")) {
      const chart = new Chart(host, samePage ? before.get(host.id) : null);
      if (!sameUnit) delete chart.zoom.yaxis;
      chart.showZoomed();
      charts.set(host.id, chart);
    }
  };

  const seconds = (date) => {
    const [day, time = ""] = String(date).split(/[ T]/);
    const [hour = 0, minute = 0, second = 0] = time.split(":").map(Number);
    return Date.parse(day) / 1000 + hour * 3600 + minute * 60 + second;
  };

  mw.zooms = () =>
    Object.fromEntries(
      [...charts]
        .map(([id, chart]) => [id, chart.zoom.xaxis?.map(seconds)])
        .filter(([, range]) => range?.every(Number.isFinite)),
    );

  // For the keyboard and the buttons, on pushed and standing charts alike.
  mw.zoom = (card, key) => {
    const plot = card.querySelector(".js-plotly-plot");
    const moves = { "+": [0.25, 0.75], "=": [0.25, 0.75], "-": [-0.5, 1.5], ArrowLeft: [-0.2, 0.8], ArrowRight: [0.2, 1.2] };
    const axis = plot?._fullLayout?.xaxis;
    if (!axis || axis.fixedrange) return false;
    if (key in moves) {
      const [from, to] = axis.range.map(axis.r2l);
      Plotly.relayout(plot, { "xaxis.range": moves[key].map((share) => axis.l2r(from + share * (to - from))) });
      return true;
    }
    if (key !== "0" && key !== "Escape") return false;
    const pushed = charts.get(plot.parentElement.id);
    if (pushed) pushed.zoomTo({});
    for (const name of pushed ? [] : ["xaxis", "yaxis"]) {
      const range = [plot._fullLayout[name]._rangeInitial0, plot._fullLayout[name]._rangeInitial1];
      Plotly.relayout(plot, range.includes(undefined) ? { [`${name}.autorange`]: true } : { [`${name}.range`]: range });
    }
    return true;
  };

  document.addEventListener("visibilitychange", () => {
    for (const chart of charts.values()) chart.want(0);
  });
})();
