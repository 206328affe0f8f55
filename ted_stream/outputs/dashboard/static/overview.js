// A line for each target, sorted, filtered and a page at a time.

const PAGE_ROWS = 25;

class Overview {
  constructor(app) {
    withProps(this, { app, sort: "alerts", descending: true, page: 0 });
    byId("filter").oninput = () => this.change({ page: 0 });
    byId("earlier").onclick = () => this.change({ page: this.page - 1 });
    byId("later").onclick = () => this.change({ page: this.page + 1 });
    for (const button of document.querySelectorAll("[data-sort]")) {
      const { sort } = button.dataset;
      const descending = () => (sort === this.sort ? !this.descending : ["alerts", "market", "specific_vol"].includes(sort));
      button.onclick = () => this.change({ sort, descending: descending(), page: 0 });
    }
    byId("targets").tBodies[0].onclick = (event) => event.target.closest("a") || event.target.closest("tr").querySelector("a")?.click();
  }

  change(settings) {
    withProps(this, settings).draw();
  }

  draw() {
    const { overview, outline } = this.app;
    const breached = new Set(overview.breaches.map(([target]) => target));
    const rows = this.sorted(this.matching(overview.rows.map((row, i) => ({ ...row, name: outline.targets[i], breached: breached.has(outline.targets[i]) }))));
    const pages = Math.max(Math.ceil(rows.length / PAGE_ROWS), 1);
    this.page = Math.min(this.page, pages - 1);
    const first = this.page * PAGE_ROWS;
    const shown = rows.slice(first, first + PAGE_ROWS);
    const nothing = make("tr", withProps(make("td.muted", "No target matches."), { colSpan: 8 }));
    fill(byId("targets").tBodies[0], shown.length ? shown.map((row) => this.line(row)) : [nothing]);

    for (const button of document.querySelectorAll("[data-sort]")) {
      button.parentElement.ariaSort = button.dataset.sort !== this.sort ? "none" : this.descending ? "descending" : "ascending";
    }
    byId("target-count").textContent = (rows.length < overview.rows.length ? `${whole(rows.length)} of ` : "") + whole(overview.rows.length);
    byId("pager").hidden = pages === 1;
    byId("pager").children[1].textContent = `${whole(first + 1)} to ${whole(first + shown.length)} of ${whole(rows.length)}`;
    byId("earlier").disabled = this.page === 0;
    byId("later").disabled = this.page === pages - 1;
    const ready = overview.rows.some((row) => row.ready);
    const markets = [...new Set(overview.rows.filter((row) => row.market).map((row) => outline.factors[row.market.factor]))];
    const note = [
      `${marketChoice(markets.join(" or "), this.app)}The market beta is the beta on ${markets.join(" or ")} taken alone, and ± is its 95% interval. Each exposure holds the other exposures fixed, so it can differ from that; a dashed one may be zero, or is under a warning.`,
      `Stand-ins are interchangeable factors that carry what the named ones leave out.`,
      `R², volatility (${volatilityUnit(this.app)}, without nights and jumps) and alerts cover the time ${since(this.app)}.`,
    ];
    byId("overview-note").textContent = ready ? note.join(" ") : "";
    byId("market-head").textContent = markets.length === 1 ? `Market beta now (${markets[0]})` : "Market beta now";
    const warned = overview.rows.filter((row) => row.warnings.length).length;
    const warning = `The exposures of ${counted(warned, "target")}, marked “Warning”, may mislead. Open ${warned === 1 ? "it" : "one"} to see why.`;
    withProps(byId("overview-warning"), { hidden: !warned, textContent: warning });
    drawAlerts(overview.alerts, this.app, true);
  }

  matching(rows) {
    const wanted = byId("filter").value.trim().toLowerCase();
    const factors = this.app.outline.factors.map((name) => name.toLowerCase().includes(wanted));
    return rows.filter((row) => row.name.toLowerCase().includes(wanted) || row.held.some((factor) => factors[factor]));
  }

  sorted(rows) {
    const key = (row) => ({ ...row, market: row.market?.now[0], alerts: row.alerts + 1e6 * row.breached + 1e3 * row.outside })[this.sort];
    const names = new Intl.Collator("en", { numeric: true });
    const compare = (a, b) => (this.sort === "name" ? names.compare(a, b) : a - b) * (this.descending ? -1 : 1);
    return rows.sort((a, b) => (key(a) == null) - (key(b) == null) || compare(key(a), key(b)));
  }

  line(row) {
    const chip = ([factor, beta, sure]) => make(`span.chip.${!sure || row.warnings.length ? "unsure" : beta < 0 ? "negative" : ""}`, nameOf(this.app.outline.factors[factor]), make("b", fixed(beta, 2)));
    const more = row.held.length - row.stand_ins - row.top.length;
    const rest = [more > 0 && `${more} more`, row.stand_ins > 0 && counted(row.stand_ins, "stand-in")].filter(Boolean);
    const chips = make(".chips", ...row.top.map(chip), ...rest.map((text) => make("span.chip.unsure", text)));
    const [beta, reach] = row.market?.now ?? [];
    const warning = row.warnings.length > 0 && withProps(make("span.pill.warn.tag", "Warning"), { title: row.warnings.join(" ") });
    return make(
      "tr",
      make("td", withProps(make("a", nameOf(row.name)), { href: linkTo(row.name) }), warning),
      make("td.number", row.ready ? make("b", fixed(beta, 2)) : make("span.muted", "Not ready"), reach != null && make("span.muted", ` ± ${fixed(reach, 2)}`)),
      make("td.number", fixed(row.r2, 2)),
      make("td.number.wide", volatility(row.specific_vol, this.app)),
      make("td.wide", row.held.length ? chips : make("span.muted", row.ready ? "None found" : "–")),
      make("td.number.wide", fixed(row.hedge_r2)),
      make("td.widest", sparkline(row.spark)),
      make("td.number", row.breached ? breachTag() : row.outside && withProps(make("span.pill.info.tag", "At limit"), { title: "A beta is past its limit, but within its error" }), row.alerts ? make("span.pill.warn", whole(row.alerts)) : make("span.muted", "–")),
    );
  }
}

// Its height spans at least 0.2 of R², so that a steady hedge looks steady.
function sparkline(values) {
  const known = values.filter((value) => value != null).map((value) => Math.max(value, 0));
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const height = (value) => 10 - (18 * (value - (low + high) / 2)) / Math.max(high - low, 0.2);
  const [svg, line] = ["svg", "polyline"].map((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));
  line.setAttribute("points", known.map((value, i) => `${((90 * i) / Math.max(known.length - 1, 1)).toFixed(1)},${height(value).toFixed(1)}`).join(" "));
  svg.classList.add("spark");
  svg.append(line);
  return svg;
}
