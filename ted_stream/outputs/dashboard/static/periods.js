// The heat map, with a column for each period.

const LABEL_WIDTH = 56; // pixels that a period's label, or a beta, needs
const NARROWEST_COLUMN = 9;
const MUCH_LOST = 0.1;

function periodLabel(span, { outline, clock }) {
  if (span.open) return "So far";
  const mark = span.complete && span.lost < MUCH_LOST ? "" : "*";
  // With a calendar, a day can begin on the evening before.
  if (["month", "quarter", "year"].includes(outline.period)) return clock.month(span.start + 86400) + mark;
  if (outline.period === "day") return clock.day((span.start + span.end) / 2) + mark;
  return (span.end - span.start < 86400 ? clock.time(span.start) : clock.day(span.start)) + mark;
}

function periodTitle(span, { clock }) {
  return span.open ? "the open period, so far" : `${clock.full(span.start)} to ${clock.full(span.end)}${span.lost >= MUCH_LOST ? `, ${share(span.lost)} of it missing` : ""}`;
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

function drawHeatMap(element, { spans, markets, rows, stand_ins: standIns, more }, app) {
  const { factors } = app.outline;
  if (!rows.length && !markets.length) return fill(element, [make("p.muted", "No period has an estimate.")]);
  const room = element.clientWidth - 130;
  const figures = room / spans.length >= LABEL_WIDTH - 12;
  const largest = Math.max(...[...markets, ...rows].flatMap((row) => row.beta.map(Math.abs)));
  const cell = (row, i) => {
    const [beta, where] = [row.beta[i], `${factors[row.factor]}, ${periodTitle(spans[i], app)}`];
    if (beta == null) return withProps(make(".cell.absent", "–"), { title: `${where}: no data` });
    if (beta === 0) return withProps(make(".cell"), { title: `${where}: not held` });
    const [text, title] = [figures ? fixed(beta, 2) : "", `${where}: ${plusMinus([beta, row.reach[i]])} (95%)`];
    if (row.significant?.[i] === false) return withProps(make(".cell.unsure", text), { title: `${title}, as a stand-in` });
    const depth = 0.1 + 0.85 * Math.sqrt(Math.abs(beta) / largest);
    const node = withProps(make(`.cell.${depth > 0.68 ? "strong" : ""}`, text), { title });
    return styled(node, { background: `color-mix(in srgb, var(--${beta > 0 ? "accent" : "negative"}) ${percent(depth)}, var(--card))` });
  };
  const line = (row, label) => [make(".label", nameOf(label)), ...spans.map((_, i) => cell(row, i))];
  const count = (held) => withProps(make(".muted", figures ? whole(held.length) : ""), { title: held.map((factor) => factors[factor]).join(", ") });
  const cells = [
    ...markets.flatMap((row) => line(row, `${factors[row.factor]} alone`)),
    markets.length > 0 && make(".rule"),
    ...rows.flatMap((row) => line(row, factors[row.factor])),
    ...(standIns.some((held) => held.length) ? [make(".label.muted", "No. of stand-ins"), ...standIns.map(count)] : []),
  ];
  const grid = make(".heat", make(".label"), ...periodLabels(spans, room, app), ...cells);
  styled(grid, { "grid-template-columns": `max-content repeat(${spans.length}, minmax(${NARROWEST_COLUMN - 2}px, 160px))` });
  const notes = [
    "Blue is positive, orange negative, dashed a stand-in, grey not held. Correlated factors can trade places between periods.",
    spans.some((span) => span.complete === false || span.lost >= MUCH_LOST) && "* Incomplete period.",
    ...spans.filter((span) => span.lost >= MUCH_LOST).slice(-3).map((span) => `${periodLabel(span, app)} lacks ${share(span.lost)} of its data.`),
    more > 0 && `${counted(more, "smaller factor")} not shown.`,
  ];
  fillScroller(element, grid, make("p.note", notes.filter(Boolean).join(" ")));
}
