// One target: its exposures now, and how they came about.

const EXPOSURE_ROWS = 12;

class Detail {
  constructor(app) {
    this.app = app;
    const onZoom = (zoom) => Object.values(withProps(this, { zoom }).charts).forEach((chart) => chart.zoom(zoom));
    this.charts = {
      spot: new Chart(byId("spot"), { onZoom }),
      rolling: new Chart(byId("rolling"), { onZoom }),
      integral: new Chart(byId("integral"), { onZoom, restarts: true }),
      hedge: new Chart(byId("hedge"), { onZoom, unit: true }),
    };
    byId("switch").onchange = (event) => (location.hash = linkTo(event.target.value));
    byId("more-exposures").onclick = () => withProps(this, { expanded: !this.expanded }).draw();
    byId("exposures").onclick = (event) => {
      const factor = event.target.closest("button")?.value;
      if (factor) this.toggle(Number(factor));
    };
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
    if (name !== this.name) withProps(this, { name, view: null, chosen: null, zoom: null, expanded: false, slots: [] });
    this.target = target;
    const option = (text) => withProps(make("option", text), { value: text });
    fill(byId("switch"), outline.targets.map(option));
    fill(byId("factor-names"), outline.factors.filter((_, factor) => source.canPlot(target, factor)).map(option));
    byId("switch").value = byId("target-name").textContent = name;
    byId("switch").hidden = byId("back").hidden = outline.targets.length === 1;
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
    byId("tiles").hidden = byId("exposure-card").hidden = !view.ready;
    const colourOf = this.colours();
    this.drawTiles();
    this.drawExposures(colourOf);
    this.drawCharts(colourOf);
    byId("group-card").hidden = !view.periods.groups;
    drawHeatMap(byId("heat"), view.periods, app);
    if (view.periods.groups) drawGroups(byId("groups"), view.periods, app);
  }

  drawTiles() {
    const { view, app } = this;
    const selected = view.exposures.filter((row) => row.beta);
    const tile = (label, value, remark) => make(".card", make(".muted", label), make("strong", value), make(".muted", remark));
    const [largest] = selected;
    fill(byId("tiles"), [
      tile("Largest beta", fixed(largest?.beta), largest ? `on ${app.outline.factors[largest.factor]}` : "no factor selected"),
      tile("Factors selected", whole(selected.length), `of ${whole(app.outline.factors.length)}`),
      tile("Hedge R²", fixed(view.r2), "out of sample"),
      tile("Alerts", app.outline.alerting ? whole(app.overview.rows[this.target].alerts) : "–", `in the last ${counted(view.covers, "window")}`),
    ]);
  }

  drawExposures(colourOf) {
    const { view, app } = this;
    const listed = view.exposures.filter((row) => row.beta || colourOf(row.factor));
    const rows = listed.filter((row, i) => this.expanded || i < EXPOSURE_ROWS || colourOf(row.factor));
    const breached = app.overview.breaches.filter(([target]) => target === this.name).map(([, factor]) => factor);
    const ends = rows.flatMap((row) => [row.lower ?? 0, row.upper ?? 0]);
    const [low, high] = [Math.min(0, ...ends), Math.max(0, ...ends)];
    const share = (value) => (value - low) / (high - low || 1);
    const mark = (kind, from, to) => styled(make(`i.${kind}`), { left: percent(share(from)), ...(to == null ? {} : { width: percent(share(to) - share(from)) }) });
    const line = (row) => {
      const [colour, known] = [colourOf(row.factor), row.lower != null];
      const button = make("button", swatch(colour), nameOf(app.outline.factors[row.factor]));
      withProps(button, { value: row.factor, ariaPressed: Boolean(colour), disabled: !app.source.canPlot(this.target, row.factor) });
      const stem = known && mark("stem", Math.min(row.debiased, 0), Math.max(row.debiased, 0));
      const track = make(".track", stem, mark("zero", 0), known && mark("interval", row.lower, row.upper), known && mark("point", row.debiased));
      return make(
        "tr",
        make("td", button, breached.includes(app.outline.factors[row.factor]) && breachTag()),
        row.beta ? make("td.number.beta", fixed(row.beta)) : make("td.number.muted", row.beta == null ? "no data" : "not selected"),
        make("td.range", colour ? styled(track, { "--colour": colour }) : track),
        make("td.number.muted", known ? `${fixed(row.lower)} to ${fixed(row.upper)}` : "–"),
        make("td.number.wide", fixed(row.spot)),
        make("td.number.wide", fixed(row.hedge)),
      );
    };
    fill(byId("exposures").tBodies[0], rows.map(line));
    byId("exposure-span").textContent = `over the last ${counted(view.covers, "window")}`;
    withProps(byId("more-exposures"), {
      hidden: !this.expanded && rows.length === listed.length,
      textContent: this.expanded ? "Show fewer" : `Show all ${listed.length}`,
    });
  }

  drawCharts(colourOf) {
    const { view, app, zoom } = this;
    const { times, opens } = view;
    const frame = { times, opens, zoom, first: view.seen - times.length, clock: app.clock };
    const raised = view.alerts.filter((alert) => !alert.resolved);
    const markOf = (alert) => ({ window: alert.window, colour: colourOf(app.outline.factors.indexOf(alert.factor)) });
    const marks = raised.filter((alert) => alert.factor != null).map(markOf).filter((mark) => mark.colour);
    for (const name of ["spot", "rolling", "integral"]) {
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
    byId("chart-note").textContent = `${kept}Dashed lines mark alerts. Click a factor above to plot or hide it. Drag across a chart to zoom; double-click to go back.`;
  }
}
