// What every view shows: the state of the run, its alerts and the health of its data.

const KINDS = {
  shift: ["Beta shift", "warn"], enter: ["Factor entered", "info"], leave: ["Factor left", "info"],
  limit: ["Limit", "bad"], hedge: ["Hedge quality", "warn"], stale: ["Stale data", "bad"],
};
const FEED_TROUBLES = {
  reconnects: "reconnections", outages: "outages left out", malformed: "malformed messages", duplicates: "duplicate trades",
  missed: "missed trades", late: "late ticks", wild: "ticks with a wild stamp",
};
const STALE_NAMED = 12;

function phaseOf({ status, outline, offline, report }) {
  if (offline) return ["Disconnected", "bad"];
  if (report) return ["Report", ""];
  const running = outline.live ? "Live" : "Replaying";
  const phases = {
    finished: ["Finished", ""], disconnected: ["Feed down", "bad"], blind: ["No ticks count", "bad"], behind: ["Behind", "bad"],
    "warming up": ["Warming up", "warn"], running: [running, "good"],
  };
  return phases[status.phase];
}

function drawHeader(app) {
  const { status, outline, clock, offline, report } = app;
  const [label, tone] = phaseOf(app);
  withProps(byId("phase"), { textContent: label, className: `pill ${tone}` });
  const feedDown = !report && ["disconnected", "blind", "behind"].includes(status?.phase);
  const since = status?.time == null ? "" : ` The figures are those of ${clock.full(status.time)}.`;
  const cause = status?.phase === "disconnected" ? `The feed is not connected: ${status.feed?.status}.` : `Not healthy: ${status?.feed?.cause}.`;
  const trouble = offline ? "No connection to the monitor; trying again." : cause;
  withProps(byId("banner"), { hidden: !offline && !feedDown, textContent: trouble + since });
  document.body.classList.toggle("offline", offline);
  if (!status) return;

  const period = typeof outline.period === "number" ? `${whole(outline.period)} increments` : outline.period;
  byId("settings").textContent = `${counted(outline.factors.length, "factor")} · every ${outline.every} · period: ${period} · ${outline.method} method`;
  byId("as-of").textContent = status.time == null ? "" : `${clock.full(status.time)} ${clock.zone}`;
  byId("warming").hidden = status.windows > 0;
  const progress = `${whole(status.pending)} of the ${status.window} increments that the first window needs have come, one every ${outline.every}.`;
  byId("warming-text").textContent = `No estimate yet. ${status.window == null ? "Waiting for the first prices." : progress}`;
  byId("warming-bar").value = status.pending / (status.window ?? 1);
}

function drawAlerts(alerts, app, linked) {
  if (!alerts) return fill(byId("alerts"), [make("li.muted", "Loading…")]);
  const item = (alert) => {
    const [label, tone] = KINDS[alert.kind];
    const text = linked && alert.target != null ? withProps(make("a", alert.text), { href: linkTo(alert.target) }) : alert.text;
    const head = make("", make(`span.pill.${alert.resolved ? "good" : tone}`, alert.resolved ? "Resolved" : label), make("span.muted", app.clock.full(alert.time)));
    return make("li", head, make("", text));
  };
  const none = app.outline.alerting ? `None${app.report || app.status.phase === "finished" ? "" : " so far"}.` : "Alerts are switched off.";
  fill(byId("alerts"), alerts.length ? alerts.map(item) : [make("li.muted", none)]);
  byId("alert-count").textContent = alerts.length ? "newest first" : "";
}

function drawHealth({ status, outline, report }) {
  const { feed, stale, webhook, counts } = status;
  const running = !report && status.phase !== "finished";
  const rows = [];
  if (feed && running) {
    rows.push([feed.feed ? `feed (${feed.feed})` : "feed", feed.status, feed.connected ? "good" : "bad"]);
    if (feed.silence != null) rows.push(["last message", `${duration(feed.silence)} ago`]);
    if (feed.lag != null && Math.abs(feed.lag) < 86400) rows.push(["feed’s clock behind ours", duration(feed.lag)]);
  }
  if (running && status.window) rows.push(["next window", `${whole(status.pending)} of ${whole(status.window)} increments`]);
  if (running && feed?.queue > status.window) rows.push(["intervals waiting for the estimator", whole(feed.queue), "warn"]);
  const more = stale.length > STALE_NAMED ? ` and ${stale.length - STALE_NAMED} more` : "";
  rows.push(["stale symbols", stale.slice(0, STALE_NAMED).join(", ") + more || "none", stale.length ? "warn" : ""]);
  rows.push(["windows", whole(status.windows)]);
  for (const [kind, count] of Object.entries(counts)) if (count) rows.push([kind, whole(count)]);
  for (const [key, label] of Object.entries(FEED_TROUBLES)) if (feed?.[key]) rows.push([label, whole(feed[key]), "warn"]);
  for (const [kind, count] of Object.entries(webhook ?? {})) if (count) rows.push([`webhook: ${kind}`, whole(count), kind === "sent" ? "" : "warn"]);
  byId("health-title").textContent = outline.live ? "Feed health" : "Data health";
  fill(byId("health"), rows.map(([label, value, tone = ""]) => make("", make("dt", label), make(`dd.${tone}`, value))));
}
