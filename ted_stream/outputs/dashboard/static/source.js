// Where the views come from: a websocket, or the data inside a report.

const SILENCE_MS = 10000; // the server sends its status twice a second
const FIRST_RETRY_MS = 500;
const LONGEST_RETRY_MS = 5000;

class SocketSource {
  constructor(receive) {
    this.receive = receive;
    this.pause = FIRST_RETRY_MS;
  }

  start() {
    const address = new URL("ws", location.href);
    address.protocol = location.protocol === "https:" ? "wss:" : "ws:";
    this.socket = new WebSocket(address);
    this.socket.onclose = () => this.lose();
    this.socket.onmessage = (event) => {
      this.pause = FIRST_RETRY_MS;
      this.expect();
      this.receive(JSON.parse(event.data));
    };
    this.expect();
  }

  // A connection can die without closing, and old figures must not pass for current ones.
  expect() {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.lose(), SILENCE_MS);
  }

  lose() {
    clearTimeout(this.timer);
    this.socket.onclose = this.socket.onmessage = null;
    this.socket.close();
    this.receive({ type: "lost" });
    setTimeout(() => this.start(), this.pause);
    this.pause = Math.min(2 * this.pause, LONGEST_RETRY_MS);
  }

  choose(target, factors) {
    if (this.socket.readyState === WebSocket.OPEN) this.socket.send(JSON.stringify({ target, factors }));
  }

  download(link, _target, name) {
    link.href = `series.csv?target=${encodeURIComponent(name)}`;
  }

  canPlot() {
    return true;
  }
}

class ReportSource {
  constructor(receive, data) {
    this.receive = receive;
    this.data = data;
  }

  start() {
    for (const name of ["outline", "status", "overview"]) this.receive(this.data[name]);
  }

  choose(target, factors) {
    if (target == null) return;
    const view = this.data.targets[target];
    const all = view.curves ?? [];
    const curves = factors?.map((factor) => all.find((each) => each.factor === factor)) ?? all.slice(0, this.data.outline.plotted[0]);
    this.receive({ ...view, curves });
  }

  async download(link, target) {
    const packed = new Blob([Uint8Array.from(atob(this.data.series[target]), (letter) => letter.charCodeAt(0))]);
    URL.revokeObjectURL(link.href);
    link.removeAttribute("href");
    this.wanted = target;
    const text = await new Response(packed.stream().pipeThrough(new DecompressionStream("gzip"))).blob();
    if (this.wanted === target) link.href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  }

  canPlot(target, factor) {
    return this.data.targets[target].curves?.some((each) => each.factor === factor) ?? false;
  }
}
