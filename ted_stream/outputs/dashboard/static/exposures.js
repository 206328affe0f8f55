// A target's headline figures, its exposures and its groups' totals.

const EXPOSURE_ROWS = 12;

function drawNotices(view, breached, app) {
  const betas = new Map(view.exposures.map((row) => [app.outline.factors[row.factor], row.now])).set(MARKET, view.market?.now[0]);
  const limits = view.limits.map(([factor, low, high]) => ({ factor, low, high, beta: betas.get(factor), open: breached.includes(factor) }));
  const outside = ({ beta, low, high }) => beta != null && (beta < (low ?? -Infinity) || beta > (high ?? Infinity));
  const sentence = (limit) => {
    const { factor, low, high, beta } = limit;
    const allowed = low == null ? `at most ${high}` : high == null ? `at least ${low}` : `${low} to ${high}`;
    const back = limit.open && beta != null && !outside(limit) ? ", and is not yet surely back inside" : "";
    return `${factor === MARKET ? "the market beta" : `the beta on ${factor}`} is ${fixed(beta)} (limit: ${allowed})${back}`;
  };
  const notice = (tone, title, some) => some.length > 0 && make(`p.notice.${tone}`, make("b", title), `${some.map(sentence).join("; ")}.`);
  const notices = [
    notice("bad", "Open breach: ", limits.filter((limit) => limit.open)),
    notice("info", "Past a limit, but within its error, so no breach yet: ", limits.filter((limit) => !limit.open && outside(limit))),
    ...view.warnings.map((text) => make("p.notice.warn", make("b", "The exposures, R² and specific volatility may mislead. "), `${text}.`)),
  ].filter(Boolean);
  fill(byId("notices"), notices);
  byId("notices").hidden = !notices.length;
}

const marketChoice = (name, { outline }) =>
  outline.market_named ? "" : `${name} stands for the market as the factor most correlated with the others; if it is no index, name one with --market. `;

function drawTiles(view, breached, app) {
  const tile = (label, value, ...remarks) => make(".card", make(".muted", label), make("strong", ...value), ...remarks.map((text) => make(".muted", text)));
  const [{ market }, span] = [view, since(app)];
  const [beta, reach] = market?.now ?? [];
  const figure = [fixed(beta, 2), reach != null && make("small", ` ± ${fixed(reach, 2)} (95%)`), breached.includes(MARKET) && breachTag()];
  const remarks = market ? ["that factor taken alone", `on average ${plusMinus(market.average, 2)} (95%)`] : [];
  fill(byId("tiles"), [
    tile(market ? `Market beta now, on ${app.outline.factors[market.factor]}` : "Market beta now", figure, ...remarks),
    tile("R²", [fixed(view.r2, 2)], "explained by the exposures", `in sample, ${span}`),
    tile("Specific volatility", [volatility(view.specific_vol, app), make("small", ` ${volatilityUnit(app)}`)], `of ${volatility(view.volatility, app)} in all`, "without nights and jumps"),
    tile("Hedge R²", [fixed(view.hedge_r2, 2)], "variance removed by the hedge", `out of sample, ${span}`),
  ]);
  const period = view.left_out;
  const kinds = ["Nights", "Jumps"].filter((kind) => period?.[kind][0] > 0);
  const sentence = (kind) => {
    const [part, ...ratio] = period[kind];
    return `${kind.toLowerCase()} held ${share(part)} of all variance${ratio[0] == null ? "" : `, with moves ${plusMinus(ratio, 2)} (95%) times what the betas predict`}`;
  };
  const unseen = kinds.length ? `Not in these figures, for ${periodTitle(period, app)}: ${kinds.map(sentence).join("; ")}.` : "";
  const text = `${market ? marketChoice(app.outline.factors[market.factor], app) : ""}${unseen}`;
  withProps(byId("left-out"), { hidden: !text, textContent: text });
}

// A function that draws [value, lower, upper] on one scale for all of `intervals`.
function tracks(intervals) {
  const ends = intervals.flat().map((end) => end ?? 0);
  const [low, high] = [Math.min(0, ...ends), Math.max(0, ...ends)];
  const at = (value) => (value - low) / (high - low || 1);
  const mark = (kind, from, to) => styled(make(`i.${kind}`), { left: percent(at(from)), ...(to == null ? {} : { width: percent(at(to) - at(from)) }) });
  return ([value, lower, upper], colour) => {
    const known = lower != null;
    const track = make(".track", known && mark("stem", Math.min(value, 0), Math.max(value, 0)), mark("zero", 0), known && mark("interval", lower, upper), known && mark("point", value));
    return make("td.range", colour ? styled(track, { "--colour": colour }) : track);
  };
}

const bounds = (lower, upper) => make("td.number.muted", lower == null ? "–" : `${fixed(lower)} to ${fixed(upper)}`);

function drawExposures({ view, app, target, expanded, unfolded }, breached, colourOf) {
  const name = (row) => app.outline.factors[row.factor];
  const folded = (row) => row.role === "stand-in" && !breached.includes(name(row));
  const watched = (row) => colourOf(row.factor) || breached.includes(name(row));
  const listed = view.exposures.filter((row) => !folded(row) && (row.role || watched(row)));
  const rows = listed.filter((row, i) => expanded || i < EXPOSURE_ROWS || watched(row));
  const standIns = view.exposures.filter(folded);
  const interval = (row) => [row.now, row.lower, row.upper];
  const track = tracks([...rows, ...(unfolded ? standIns : [])].map(interval));
  const line = (row) => {
    const colour = colourOf(row.factor);
    const button = make("button", swatch(colour), nameOf(name(row)));
    withProps(button, { value: row.factor, ariaPressed: Boolean(colour), disabled: !app.source.canPlot(target, row.factor) });
    return make(
      folded(row) ? "tr.stand-in" : "tr",
      make("td", button, breached.includes(name(row)) && breachTag()),
      row.now ? make(row.lower > 0 || row.upper < 0 ? "td.number.beta" : "td.number.muted", fixed(row.now)) : make("td.number.muted", row.now == null ? "no data" : "not held"),
      track(interval(row), colour),
      bounds(row.lower, row.upper),
      make("td.number.wide", row.average ? plusMinus([row.average, row.reach]) : row.now ? "new" : "–"),
      make("td.number", row.average ? share(row.share) : "–"),
      make("td.number.wide", fixed(row.alone)),
      make("td.number.wide", fixed(row.hedge)),
    );
  };
  const fold = () => {
    const button = withProps(make("button.fold", counted(standIns.length, "stand-in")), { value: "stand-ins", ariaExpanded: unfolded });
    const together = standIns.reduce((sum, row) => sum + (row.share ?? 0), 0);
    const words = withProps(make("td.muted.words", `for what ${rows.length ? "the factors above leave out" : "no single factor is sure to carry"}`), { colSpan: 3 });
    return make("tr", make("td", button), words, make("td.wide"), make("td.number", share(together)), make("td.wide"), make("td.wide"));
  };
  const lines = [...rows.map(line), ...(standIns.length ? [fold()] : []), ...(unfolded ? standIns.map(line) : [])];
  fill(byId("exposures").tBodies[0], lines.length ? lines : [make("tr", withProps(make("td.muted", "No exposure found."), { colSpan: 8 }))]);
  const unlisted = view.hedge_lines - [...rows, ...(unfolded ? standIns : [])].filter((row) => row.hedge).length;
  const notes = [
    `Each ± is a 95% interval. The average, the shares and “taken alone” cover the ${counted(view.covers, "window")} ${since(app)}.`,
    "The shares add up to R²; a negative one offsets others.",
    unlisted > 0 && `The hedge also holds ${counted(unlisted, "factor")} not shown here.`,
    standIns.length > 0 && "Stand-ins are interchangeable: other factors would do as well, so read them together.",
  ];
  byId("exposure-note").textContent = notes.filter(Boolean).join(" ");
  withProps(byId("more-exposures"), {
    hidden: !expanded && rows.length === listed.length,
    textContent: expanded ? "Show fewer" : `Show all ${listed.length}`,
  });
}

function drawGroups(view, app) {
  const track = tracks(view.groups);
  const groups = view.groups.map((total, i) => ({ name: app.outline.groups[i], total }));
  const line = ({ name, total }) => {
    const [value, lower, upper] = total;
    const sure = lower > 0 || upper < 0;
    const figure = value == null ? make("td.number.muted", "no data") : make(sure ? "td.number.beta" : "td.number.muted", fixed(value));
    return make("tr", make("td", nameOf(name)), figure, track(total, sure && theme(value > 0 ? "accent" : "negative")), bounds(lower, upper));
  };
  fill(byId("groups").tBodies[0], groups.sort((a, b) => Math.abs(b.total[0]) - Math.abs(a.total[0])).map(line));
  byId("group-span").textContent = `average ${since(app)}`;
}
