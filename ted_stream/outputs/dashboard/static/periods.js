// The views with a column for each period: the heat map and the exposure by group.

const LABEL_WIDTH = 56; // pixels that a period's label, or a beta, needs
const NARROWEST_COLUMN = 9;

function periodLabel(span, { outline, clock }) {
  if (span.open) return "So far";
  const mark = span.complete ? "" : "*";
  // With a calendar, a day can begin on the evening before.
  if (["month", "quarter", "year"].includes(outline.period)) return clock.month(span.start + 86400) + mark;
  if (outline.period === "day") return clock.day((span.start + span.end) / 2) + mark;
  return (span.end - span.start < 86400 ? clock.time(span.start) : clock.day(span.start)) + mark;
}

function periodTitle(span, { clock }) {
  return span.open ? "the open period, so far" : `${clock.full(span.start)} to ${clock.full(span.end)}`;
}

// Labels for as many periods as there is room for, always the last among them.
function periodLabels(spans, room, app) {
  const step = Math.ceil(LABEL_WIDTH / Math.max(room / spans.length, NARROWEST_COLUMN));
  return spans.map((span, i) => {
    const shown = (spans.length - 1 - i) % step === 0;
    const label = withProps(make(".span", shown ? periodLabel(span, app) : ""), { title: periodTitle(span, app) });
    return step > 1 ? alignRight(label) : label;
  });
}

// A label wider than its column overflows to the left, so that the last one stays inside the card.
function alignRight(label) {
  label.replaceChildren(withProps(make("bdi", label.textContent), { dir: "ltr" }));
  return styled(label, { direction: "rtl" });
}

function fillScroller(element, content, ...below) {
  const old = element.querySelector(".scroller");
  const back = old ? old.scrollWidth - old.clientWidth - old.scrollLeft : 0;
  fill(element, [make(".scroller", content), ...below]);
  const scroller = element.querySelector(".scroller");
  scroller.scrollLeft = scroller.scrollWidth - scroller.clientWidth - back;
}

function drawHeatMap(element, { spans, rows, more }, app) {
  if (!rows.length) return fill(element, [make("p.muted", "No period has selected a factor.")]);
  const room = element.clientWidth - 110;
  const figures = room / spans.length >= LABEL_WIDTH - 12;
  const largest = Math.max(...rows.flatMap((row) => row.beta.map(Math.abs)));
  const cell = (row, i) => {
    const [beta, where] = [row.beta[i], `${app.outline.factors[row.factor]}, ${periodTitle(spans[i], app)}`];
    if (beta == null) return withProps(make(".cell.absent", "–"), { title: `${where}: no data` });
    if (beta === 0) return withProps(make(".cell"), { title: `${where}: not selected` });
    const depth = 0.1 + 0.85 * Math.sqrt(Math.abs(beta) / largest);
    const node = make(`.cell.${depth > 0.68 ? "strong" : ""}`, figures ? fixed(beta, largest < 1 ? 3 : 2) : "");
    node.title = `${where}: ${fixed(beta)}, standard error ${fixed(row.stderr[i])}`;
    return styled(node, { background: `color-mix(in srgb, var(--${beta > 0 ? "accent" : "negative"}) ${percent(depth)}, var(--card))` });
  };
  const cells = rows.flatMap((row) => [make(".label", nameOf(app.outline.factors[row.factor])), ...spans.map((_, i) => cell(row, i))]);
  const grid = make(".heat", make(".label"), ...periodLabels(spans, room, app), ...cells);
  styled(grid, { "grid-template-columns": `max-content repeat(${spans.length}, minmax(${NARROWEST_COLUMN - 2}px, 160px))` });
  const notes = [
    "Blue is positive, orange negative, grey not selected.",
    spans.some((span) => span.complete === false) && "* Incomplete period.",
    more > 0 && `${counted(more, "smaller factor")} not shown.`,
  ];
  fillScroller(element, grid, make("p.note", notes.filter(Boolean).join(" ")));
}

function drawGroups(element, { spans, groups }, app) {
  const colours = palette();
  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const used = groups.map((sizes, i) => ({ name: app.outline.groups[i], sizes })).filter((group) => sum(group.sizes) > 0);
  if (!used.length) return fill(element, [make("p.muted", "No period has selected a factor.")]);
  const other = (group) => group.name === "Other";
  used.sort((a, b) => other(a) - other(b) || sum(b.sizes) - sum(a.sizes));
  used.forEach((group, i) => (group.colour = (!other(group) && colours[i]) || theme("muted")));
  const totals = spans.map((_, i) => sum(used.map((group) => group.sizes[i])));
  const tallest = 1.09 * Math.max(...totals); // room for the total above it
  const labels = periodLabels(spans, element.clientWidth, app);
  const piece = (group, i) => {
    const title = `${group.name}, ${periodTitle(spans[i], app)}: ${fixed(group.sizes[i])}`;
    return styled(withProps(make("i"), { title }), { height: percent(group.sizes[i] / tallest), "--colour": group.colour });
  };
  const total = (i) => (element.clientWidth / spans.length >= 40 || totals[i] === Math.max(...totals)) && make("span", fixed(totals[i], 2));
  const bars = make(".bars", ...spans.flatMap((_, i) => [make(".bar", ...used.map((group) => piece(group, i)), total(i)), labels[i]]));
  styled(bars, { "grid-auto-columns": `minmax(${NARROWEST_COLUMN - 3}px, 160px)` });
  const entry = (group) => make("span", swatch(group.colour), nameOf(group.name), make("b", fixed(group.sizes.at(-1), 2)));
  fillScroller(element, bars, make(".legend", ...used.map(entry)));
}
