// One target: its exposures now, and how they came about.

class Detail {
  constructor(app) {
    this.app = app;
    this.book = new BookPanel(app);
    const onZoom = (zoom) => Object.values(withProps(this, { zoom }).charts).forEach((chart) => chart.plot && chart.zoom(zoom));
    this.charts = {
      market: new Chart(byId("market"), { onZoom }),
      current: new Chart(byId("current"), { onZoom }),
      spot: new Chart(byId("spot"), { onZoom }),
      rolling: new Chart(byId("rolling"), { onZoom }),
      integral: new Chart(byId("integral"), { onZoom, restarts: true }),
      hedge: new Chart(byId("hedge"), { onZoom, unit: true }),
    };
    byId("switch").onchange = (event) => (location.hash = linkTo(event.target.value));
    byId("more-exposures").onclick = () => withProps(this, { expanded: !this.expanded }).draw();
    byId("exposures").onclick = (event) => {
      const factor = event.target.closest("button")?.value;
      if (factor === "stand-ins") withProps(this, { unfolded: !this.unfolded }).draw();
      else if (factor) this.toggle(Number(factor));
    };
    byId("debiased").ontoggle = () => this.draw();
    byId("add").onchange = ({ target: input }) => {
      const factor = app.outline.factors.indexOf(input.value);
      if (factor < 0 || !app.source.canPlot(this.target, factor)) return;
      input.value = "";
      if (!this.plotted().includes(factor)) this.toggle(factor);
    };
  }

  open(target) {
    const { outline, source } = this.app;
    const name = outline.targets[target];
    if (name !== this.name) withProps(this, { name, view: null, chosen: null, zoom: null, expanded: false, unfolded: false, slots: [] });
    this.target = target;
    const option = (text) => withProps(make("option", text), { value: text });
    fill(byId("switch"), outline.targets.map(option));
    fill(byId("factor-names"), outline.factors.filter((_, factor) => source.canPlot(target, factor)).map(option));
    byId("switch").value = byId("target-name").textContent = name;
    byId("switch").hidden = byId("back").hidden = outline.targets.length === 1;
    source.download(withProps(byId("download"), { download: `${name} series.csv` }), target, name);
    source.choose(target, this.chosen);
  }

  plotted() {
    return this.chosen ?? this.view.curves.map((curve) => curve.factor);
  }

  toggle(factor) {
    const before = this.plotted();
    this.chosen = before.includes(factor) ? before.filter((each) => each !== factor) : [...before, factor].slice(-this.app.outline.plotted[1]);
    this.app.source.choose(this.target, this.chosen);
  }

  // A factor keeps its colour for as long as it is plotted.
  colours() {
    const factors = this.view.curves.map((curve) => curve.factor);
    this.slots = this.slots.map((factor) => (factors.includes(factor) ? factor : null));
    for (const factor of factors.filter((each) => !this.slots.includes(each))) {
      this.slots[[...this.slots, null].indexOf(null)] = factor;
    }
    const colours = palette();
    return (factor) => colours[this.slots.indexOf(factor)];
  }

  draw() {
    const { view, app } = this;
    byId("estimates").hidden = !view?.times;
    byId("not-ready").hidden = !view || view.ready || !app.status.windows;
    byId("loading").hidden = Boolean(view);
    drawAlerts(view?.alerts, app, false);
    if (!view?.times) return;
    if (!view.followed && this.opened !== this.name) [byId("debiased").open, this.opened] = [true, this.name]; // its only long history
    byId("tiles").hidden = byId("exposure-card").hidden = !view.ready;
    const colourOf = this.colours();
    const breached = app.overview.breaches.filter(([target]) => target === this.name).map(([, factor]) => factor);
    drawNotices(view, breached, app);
    drawTiles(view, breached, app);
    this.book.draw(view.book);
    drawExposures(this, breached, colourOf);
    this.drawCharts(colourOf);
    byId("group-card").hidden = !view.groups;
    drawHeatMap(byId("heat"), view.periods, app);
    if (view.groups) drawGroups(view, app);
  }

  drawCharts(colourOf) {
    const { view, app, zoom } = this;
    const { times, opens } = view;
    const frame = { times, opens, zoom, first: view.seen - times.length, clock: app.clock };
    const raised = view.alerts.filter((alert) => !alert.resolved);
    const markOf = (alert) => ({ window: alert.window, colour: colourOf(app.outline.factors.indexOf(alert.factor)) });
    const marks = raised.filter((alert) => alert.factor != null).map(markOf).filter((mark) => mark.colour);
    const [values, reach] = view.market_curve;
    const market = { name: app.outline.factors[view.market?.factor] ?? "No market", colour: theme("ink"), values, reach };
    const crossings = raised.filter((alert) => alert.factor === MARKET).map((alert) => ({ window: alert.window, colour: theme("bad") }));
    this.charts.market.show({ ...frame, lines: [market], marks: crossings });
    for (const name of ["current", ...(byId("debiased").open ? ["spot", "rolling", "integral"] : [])]) {
      const line = ({ factor, [name]: [values, reach] }) => ({ name: app.outline.factors[factor], colour: colourOf(factor), values, reach });
      this.charts[name].show({ ...frame, lines: view.curves.map(line), marks: name === "integral" ? [] : marks });
    }
    const lines = [
      { name: "Each window", colour: `${theme("muted")}70`, values: view.hedge[0], faint: true },
      { name: "Rolling", colour: theme("ink"), values: view.hedge[1] },
    ];
    const falls = raised.filter((alert) => alert.kind === "hedge").map((alert) => ({ window: alert.window, colour: theme("warn") }));
    this.charts.hedge.show({ ...frame, lines, marks: falls });
    byId("rolling-span").textContent = `over ${counted(view.span, "window")}, with 95% bands`;
    const kept = frame.first > 0 ? `The charts hold the last ${whole(times.length)} of ${counted(view.seen, "window")}. ` : "";
    const late = view.followed ? "" : "With many targets, a target’s history is kept from when it is first opened; --series writes all. ";
    byId("chart-note").textContent = `${kept}${late}A line breaks where its factor was not held, or did not stand for the market. Dashed lines mark alerts. Click a factor above to plot or hide it. Drag across a chart to zoom; double-click to go back.`;
  }
}
