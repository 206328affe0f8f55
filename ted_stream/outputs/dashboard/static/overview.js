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
      const descending = () => (sort === this.sort ? !this.descending : ["alerts", "selected"].includes(sort));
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
    const nothing = make("tr", withProps(make("td.muted", "No target matches."), { colSpan: 4 }));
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
    const unsure = shown.some((row) => row.ready && !row.selected.length) ? " Where no factor is sure enough to be selected, the hedge’s betas stand in dashed outline." : "";
    byId("overview-note").textContent = ready ? `Betas, R² and alerts cover the last ${counted(overview.span, "window")}, the length of a period.${unsure}` : "";
    drawAlerts(overview.alerts, this.app, true);
  }

  matching(rows) {
    const wanted = byId("filter").value.trim().toLowerCase();
    const factors = this.app.outline.factors.map((name) => name.toLowerCase().includes(wanted));
    return rows.filter((row) => row.name.toLowerCase().includes(wanted) || row.selected.some((factor) => factors[factor]));
  }

  sorted(rows) {
    const key = (row) => ({ ...row, selected: row.selected.length, alerts: row.alerts + 1e6 * row.breached })[this.sort];
    const names = new Intl.Collator("en", { numeric: true });
    const compare = (a, b) => (this.sort === "name" ? names.compare(a, b) : a - b) * (this.descending ? -1 : 1);
    return rows.sort((a, b) => (key(a) == null) - (key(b) == null) || compare(key(a), key(b)));
  }

  line(row) {
    const sure = row.selected.length > 0;
    const chip = ([factor, beta]) => make(`span.chip.${!sure ? "unsure" : beta < 0 ? "negative" : ""}`, nameOf(this.app.outline.factors[factor]), make("b", fixed(beta, 2)));
    const empty = make("span.muted", row.ready ? "No factor selected" : "Not ready");
    return make(
      "tr",
      make("td", withProps(make("a", nameOf(row.name)), { href: linkTo(row.name) })),
      make("td", row.ready && row.top.length ? make(".chips", ...row.top.map(chip)) : empty),
      make("td.number.wide", row.ready ? whole(row.selected.length) : "–"),
      make("td.number", fixed(row.r2)),
      make("td.wide", sparkline(row.spark)),
      make("td.number", row.breached && breachTag(), row.alerts ? make("span.pill.warn", whole(row.alerts)) : make("span.muted", "–")),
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
