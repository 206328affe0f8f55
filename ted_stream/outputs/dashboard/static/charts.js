// Line charts over windows. The x axis counts windows, so nights and weekends take no room.

const CHART_HEIGHT = 230;
const DENSE = 300; // windows beyond which lines are drawn thin
const TICK_SPACE = 84; // pixels between the labels of time
const AXIS_FONT = '11px Inter, system-ui, "Segoe UI", sans-serif';

// `lines` are {name, colour, values, reach?, faint?}; `marks` are {window, colour}.
class Chart {
  constructor(element, { restarts = false, unit = false, onZoom }) {
    withProps(this, { element, restarts, unit, onZoom });
    this.tip = withProps(make(".tip"), { hidden: true });
    this.legend = make(".legend");
    new ResizeObserver(() => element.clientWidth && this.plot?.setSize(this.size())).observe(element);
  }

  size() {
    return { width: this.element.clientWidth, height: CHART_HEIGHT };
  }

  show({ times, first, opens, lines, marks = [], clock, zoom }) {
    withProps(this, { times, first, opens, lines, marks, clock });
    const data = [times.map((_, i) => first + i), ...lines.map((line) => line.values)];
    const shape = JSON.stringify([lines.map((line) => line.colour), theme("ink"), times.length > DENSE]);
    if (shape !== this.shape) {
      this.shape = shape;
      this.plot?.destroy();
      this.plot = new uPlot(this.options(), data, this.element);
      this.plot.over.append(this.tip);
      this.plot.over.ondblclick = () => this.onZoom(null);
      this.element.append(this.legend);
    }
    this.plot.setData(data, false);
    this.zoom(zoom);
    const last = (line) => make("b", fixed(line.values.at(-1)));
    fill(this.legend, lines.map((line) => make("span", swatch(line.colour), nameOf(line.name), last(line))));
    this.element.dataset.windows = first + times.length;
  }

  zoom(range) {
    const [start, end] = [this.first, this.first + this.times.length - 1];
    const [min, max] = range && range[1] > start ? range : [start, Math.max(end, start + 4)];
    this.shown = { min, max };
    const [low, high] = this.range();
    this.plot.batch(() => {
      this.plot.setScale("x", { min, max });
      this.plot.setScale("y", { min: low, max: high });
    });
    this.element.dataset.range = `${low} ${high}`;
  }

  options() {
    const axis = { stroke: theme("muted"), font: AXIS_FONT, ticks: { show: false }, grid: { stroke: theme("grid"), width: 1 } };
    const gaps = (plot, _series, _from, _to, found) => (this.restarts ? this.breaks(plot, found) : found);
    return {
      ...this.size(),
      padding: [8, 20, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { setScale: false }, bind: { dblclick: () => null } },
      scales: { x: { time: false }, y: { auto: false, range: (_plot, low, high) => [low, high] } },
      axes: [
        { ...axis, size: 26, grid: { show: false }, splits: () => this.ticks(), values: () => this.tickLabels },
        { ...axis, size: 46, space: 28, values: (_plot, at, _axis, _space, step) => at.map((value) => fixed(value, decimals(step))) },
      ],
      series: [{}, ...this.lines.map(({ colour, faint }) => ({ stroke: colour, width: faint || this.times.length > DENSE ? 1 : 1.6, gaps, points: { size: 4, space: 16, fill: colour } }))],
      hooks: {
        drawAxes: [(plot) => this.drawBands(plot), (plot) => this.drawGuides(plot)],
        setCursor: [(plot) => this.showTip(plot)],
        setSelect: [(plot) => this.selected(plot)],
      },
    };
  }

  // Every line fits. The bands do too, unless one wild window would flatten the rest.
  range() {
    const { min, max } = this.shown;
    const edge = ({ values, reach }, side) => values.map((value, i) => (value == null ? null : value + side * reach[i]));
    const seen = (values) => values.filter((value, i) => value != null && !(this.first + i < min || this.first + i > max));
    const values = this.lines.flatMap((line) => seen(line.values));
    if (!values.length) return [0, 1];
    const extent = (list) => list.reduce(([low, high], each) => [Math.min(low, each), Math.max(high, each)], [Infinity, -Infinity]);
    let [low, high] = extent(values);
    if (this.unit) return [Math.max(low - 0.1 * (1 - low), -0.5), 1 + 0.03 * Math.min(1 - low, 1) + 1e-6];
    const reaches = this.lines.flatMap((line) => seen(line.reach)).sort((a, b) => a - b);
    const usual = 2 * (reaches[reaches.length >> 1] ?? 0);
    const [lowest, highest] = extent(this.lines.flatMap((line) => [-1, 1].flatMap((side) => seen(edge(line, side)))));
    [low, high] = [Math.max(lowest, low - usual), Math.min(highest, high + usual)];
    const margin = 0.04 * (high - low) || 0.1;
    return [low - margin, high + margin];
  }

  // Labels stand where a month begins, or failing that a day, or else at any window.
  ticks() {
    const { min, max } = this.shown;
    const { clock, times, first } = this;
    const all = times.map((_, i) => i).filter((i) => first + i >= min && first + i <= max);
    const starts = (name) => all.filter((i) => i === 0 || name(times[i]) !== name(times[i - 1]));
    const withDay = (time, before) => (before && clock.date(before) === clock.date(time) ? "" : `${clock.day(time)} `) + clock.time(time);
    const ways = [[starts((time) => clock.month(time)), (time) => clock.month(time)], [starts((time) => clock.date(time)), (time) => clock.day(time)]];
    const [candidates, label] = ways.find(([found]) => found.length >= 3) ?? [all, withDay];
    const gap = ((label === withDay ? 1 : 0.72) * TICK_SPACE * (max - min)) / Math.max(this.element.clientWidth - 70, 1);
    const chosen = [];
    for (const i of candidates) if (!chosen.length || i - chosen.at(-1) >= gap) chosen.push(i);
    this.tickLabels = chosen.map((i, n) => label(times[i], times[chosen[n - 1]]));
    return chosen.map((i) => first + i);
  }

  // An integral starts afresh with each period, so its line is cut there.
  breaks(plot, gaps) {
    const at = (window) => Math.round(plot.valToPos(this.first + window, "x", true));
    const cuts = this.opens.filter((window) => window > 0).map((window) => [at(window - 1), at(window)]);
    const merged = [];
    for (const [from, to] of [...gaps, ...cuts].sort((a, b) => a[0] - b[0])) {
      if (merged.length && from <= merged.at(-1)[1]) merged.at(-1)[1] = Math.max(to, merged.at(-1)[1]);
      else merged.push([from, to]);
    }
    return merged;
  }

  drawBands(plot) {
    const { ctx, bbox } = plot;
    const point = (i, value) => [plot.valToPos(this.first + i, "x", true), Math.max(Math.min(plot.valToPos(value, "y", true), 1e5), -1e5)];
    const cuts = new Set(this.restarts ? this.opens : []);
    ctx.save();
    ctx.clip(new Path2D(`M${bbox.left} ${bbox.top}h${bbox.width}v${bbox.height}h${-bbox.width}z`));
    for (const { values, reach, colour } of this.lines.filter((line) => line.reach)) {
      const path = new Path2D();
      for (let i = 1; i < values.length; i += 1) {
        if (reach[i] == null || reach[i - 1] == null || cuts.has(i)) continue;
        path.moveTo(...point(i - 1, values[i - 1] - reach[i - 1]));
        for (const [at, side] of [[i - 1, 1], [i, 1], [i, -1]]) path.lineTo(...point(at, values[at] + side * reach[at]));
      }
      ctx.fillStyle = `${colour}22`;
      ctx.fill(path);
    }
    ctx.restore();
  }

  drawGuides(plot) {
    const { ctx, bbox } = plot;
    const vertical = (window, colour, dash) => {
      const x = Math.round(plot.valToPos(window, "x", true)) + 0.5;
      if (x < bbox.left || x > bbox.left + bbox.width + 1) return;
      ctx.strokeStyle = colour;
      ctx.setLineDash(dash.map((length) => length * devicePixelRatio));
      ctx.stroke(new Path2D(`M${x} ${bbox.top}v${bbox.height}`));
    };
    ctx.save();
    ctx.lineWidth = devicePixelRatio;
    const [line, zero] = [theme("line"), plot.valToPos(0, "y", true)];
    if (zero > bbox.top && zero < bbox.top + bbox.height) {
      ctx.strokeStyle = `${theme("muted")}80`;
      ctx.stroke(new Path2D(`M${bbox.left} ${Math.round(zero) + 0.5}h${bbox.width}`));
    }
    const room = (bbox.width / devicePixelRatio / (plot.scales.x.max - plot.scales.x.min)) * (this.times.length / this.opens.length);
    for (const window of room > 14 ? this.opens : []) vertical(this.first + window - 0.5, line, []);
    for (const mark of this.marks) vertical(mark.window, mark.colour, [3, 3]);
    ctx.restore();
  }

  showTip(plot) {
    const { idx, left } = plot.cursor;
    this.tip.hidden = idx == null || idx >= this.times.length;
    if (this.tip.hidden) return;
    const figure = ({ values, reach }) => fixed(values[idx]) + (reach?.[idx] == null ? "" : ` ± ${fixed(reach[idx])}`);
    const rows = this.lines.map((line) => make("", make("b", figure(line)), swatch(line.colour), nameOf(line.name)));
    this.tip.replaceChildren(make(".muted", this.clock.full(this.times[idx])), ...rows, make(".muted", this.lines.some((line) => line.reach) && "± is a 95% interval"));
    const beside = left > plot.over.clientWidth / 2 ? left - this.tip.offsetWidth - 12 : left + 12;
    this.tip.style.left = `${Math.max(Math.min(beside, plot.over.clientWidth - this.tip.offsetWidth), -40)}px`;
  }

  selected(plot) {
    const { left, width } = plot.select;
    const range = [left, left + width].map((position) => plot.posToVal(position, "x"));
    plot.setSelect({ width: 0, height: 0 }, false);
    if (width > 8 && range[1] - range[0] >= 2) this.onZoom(range);
  }
}

// As many as it takes to write a step such as 0.025.
function decimals(step) {
  let digits = 0;
  while (digits < 6 && Math.abs(step * 10 ** digits - Math.round(step * 10 ** digits)) > 1e-6 * step * 10 ** digits) digits += 1;
  return digits;
}
