// A basket as its holder sees it: exposures in money, where its risk comes from, a hedge, and what a move would do.

// The rows to show, and those to sum up in one.
const abridged = (rows) => (rows.length > 9 ? [rows.slice(0, 8), rows.slice(8)] : [rows, []]);

// In the currency of the prices, to three digits.
function money(value) {
  if (value == null) return "–";
  const [size, unit] = [[1e9, "bn"], [1e6, "m"], [1e3, "k"]].find(([s]) => Math.abs(value) >= 0.9995 * s) ?? [1, ""];
  const scaled = Math.abs(value) / size;
  return `${value < 0 ? "−" : ""}${scaled.toFixed(scaled >= 99.95 ? 0 : scaled >= 9.995 ? 1 : 2)}${unit}`;
}

class BookPanel {
  constructor(app) {
    this.app = app;
    byId("shock-factor").onchange = () => withProps(this, { chosen: byId("shock-factor").value }).drawScenario();
    byId("shock-size").oninput = () => this.drawScenario();
  }

  // A share of the book's size: money if it has a gross value, and otherwise a percentage.
  amount(part) {
    const { gross } = this.book;
    return part == null ? "–" : gross == null ? `${fixed(100 * part, Math.abs(part) < 0.1 ? 2 : 1)}%` : money(part * gross);
  }

  draw(book) {
    byId("book").hidden = !(this.book = book);
    if (!book) return;
    const { outline, clock } = this.app;
    const size = book.gross == null ? "weights" : `gross value ${money(book.gross)}`;
    const since = book.since == null ? "" : `, held since ${clock.day(book.since)}, ${clock.time(book.since)}`;
    byId("book-size").textContent = `${whole(book.long)} long and ${whole(book.short)} short, ${size}${since}`;
    this.drawExposures();
    this.drawRisk();
    this.drawHedge();
    fill(byId("shock-factor"), outline.factors.map((name) => withProps(make("option", name), { value: name })));
    byId("shock-factor").value = outline.factors.includes(this.chosen) ? this.chosen : outline.factors[book.market];
    this.drawScenario();
  }

  drawExposures() {
    const { book, app } = this;
    const row = (label, value, reach) => bookRow(label, make("b", this.amount(value)), reach == null ? "" : `± ${this.amount(reach)}`);
    const name = (factor) => nameOf(app.outline.factors[factor]);
    const market = row(make("span", "Market: ", name(book.market), " alone"), ...book.alone.map((each) => each[book.market]));
    const [shown, rest] = abridged(book.exposures);
    const rows = shown.map(([factor, ...figures]) => row(name(factor), ...figures));
    if (rest.length) rows.push(row(`${rest.length} more, summed`, rest.reduce((sum, [, beta]) => sum + beta, 0)));
    if (book.stand_ins[0]) rows.push(row(`${counted(book.stand_ins[0], "stand-in")}, summed`, book.stand_ins[1]));
    market.classList.add("lead");
    fill(byId("book-exposures"), [market, ...rows]);
  }

  drawRisk() {
    const { book, app } = this;
    const { rows_a_year: rows } = app.overview;
    const total = book.volatility * Math.sqrt(rows ?? 1);
    const [shown, rest] = abridged(book.parts);
    const parts = [
      ...shown,
      ...(rest.length ? [[`${rest.length} more`, rest.reduce((sum, [, part]) => sum + part, 0)]] : []),
      ["Specific", book.specific],
    ];
    const largest = Math.max(...parts.map(([, part]) => Math.abs(part)));
    const bar = (part) => styled(make(`i.part${part < 0 ? ".negative" : ""}`), { width: percent(Math.abs(part) / largest) });
    const all = bookRow(`In all, ${volatilityUnit(app)}`, "", make("b", this.amount(total)), "");
    all.classList.add("lead");
    fill(byId("book-risk"), [all, ...parts.map(([name, part]) => bookRow(nameOf(name), bar(part), this.amount(part * total), share(part)))]);
  }

  drawHedge() {
    const { book, app } = this;
    const { lines, r2, turnover } = book.hedge;
    const count = (units) => (units == null ? "" : `${Math.abs(units) >= 100 ? whole(Math.round(Math.abs(units))) : Number(Math.abs(units).toPrecision(3))} units`);
    const row = ([factor, beta, , units]) => bookRow(make("span", beta > 0 ? "Short " : "Long ", nameOf(app.outline.factors[factor])), count(units), make("b", this.amount(Math.abs(beta))));
    fill(byId("book-hedge"), lines.length ? lines.map(row) : [bookRow("No instrument is worth holding yet")]);
    byId("book-hedge-note").textContent =
      r2 == null ? "It has yet to be held over a window." : `Out of sample it has removed ${share(r2)} of the variance, trading ${this.amount(turnover)} a window on average.`;
  }

  drawScenario() {
    const { book, app } = this;
    const factor = app.outline.factors.indexOf(byId("shock-factor").value);
    const move = byId("shock-size").valueAsNumber / 100;
    const [beta, reach] = book.alone.map((each) => each[factor]);
    const known = beta != null && Number.isFinite(move);
    const gain = beta * move;
    const margin = known && reach != null && make("small", ` ± ${this.amount(Math.abs(reach * move))} (95%)`);
    const answer = known ? make(`strong.${gain < 0 ? "bad" : "good"}`, `${gain < 0 ? "Lose" : "Gain"} ${this.amount(Math.abs(gain))}`, margin) : make("strong", "–");
    fill(byId("shock-answer"), [answer]);
  }
}

const bookRow = (label, ...cells) => make("tr", make("td", label), ...cells.map((cell) => make("td.number", cell)));
