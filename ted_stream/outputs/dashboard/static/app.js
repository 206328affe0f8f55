// Takes messages from the source, and shows the view that the address names.

class App {
  constructor(data) {
    withProps(this, { report: data != null, offline: false, target: null });
    const receive = (message) => this.receive(message);
    this.source = data ? new ReportSource(receive, data) : new SocketSource(receive);
    this.list = new Overview(this);
    this.detail = new Detail(this);
    addEventListener("hashchange", () => {
      this.route();
      scrollTo(0, 0);
    });
    addEventListener("resize", () => this.draw());
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.draw());
  }

  receive(message) {
    if (message.type === "lost") {
      drawHeader(withProps(this, { offline: true }));
    } else if (message.type === "outline") {
      // The monitor that answers now may be another than before, with other symbols.
      if (JSON.stringify(message) !== JSON.stringify(this.outline)) this.detail.name = null;
      withProps(this, { outline: message, clock: new Clock(message.zone), status: null, overview: null });
    } else if (message.type === "status") {
      drawHeader(withProps(this, { status: message, offline: false }));
      drawHealth(this);
    } else if (message.type === "overview") {
      const first = !this.overview;
      this.overview = message;
      if (first) this.route();
      else this.draw();
    } else if (message.target === this.target) {
      this.detail.view = message;
      this.draw();
    }
  }

  route() {
    if (!this.overview) return;
    const { targets } = this.outline;
    const named = targets.indexOf(new URLSearchParams(location.hash.slice(1)).get("target"));
    this.target = named >= 0 ? named : targets.length === 1 ? 0 : null;
    const [shown, hidden] = (this.target == null ? ["overview", "detail"] : ["detail", "overview"]).map(byId);
    hidden.hidden = true;
    shown.hidden = byId("panels").hidden = false;
    shown.querySelector("aside").append(byId("panels"));
    document.title = this.target == null ? "ted_stream" : `${targets[this.target]} · ted_stream`;
    if (this.target == null) this.source.choose(null, null);
    else this.detail.open(this.target);
    this.draw();
  }

  draw() {
    if (this.overview) (this.target == null ? this.list : this.detail).draw();
  }
}

new App(JSON.parse(byId("data").textContent)).source.start();
