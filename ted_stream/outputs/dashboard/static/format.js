// Elements, numbers and times. Text reaches the page only as text nodes, never as markup.

const byId = (id) => document.getElementById(id);
const theme = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const palette = () => theme("series").split(/\s+/);

// `spec` is "tag.class.class". Children are nodes or strings; null and false are left out.
function make(spec, ...children) {
  const [tag, ...classes] = spec.split(".");
  const node = document.createElement(tag || "div");
  node.classList.add(...classes.filter(Boolean));
  node.append(...children.filter((child) => child != null && child !== false));
  return node;
}

function styled(node, styles) {
  for (const [name, value] of Object.entries(styles)) node.style.setProperty(name, value);
  return node;
}

const withProps = Object.assign;
const nameOf = (text) => withProps(make("bdi.name", text), { title: text });
const swatch = (colour) => (colour ? styled(make("i.swatch"), { "--colour": colour }) : make("i.swatch.off"));
const breachTag = () => withProps(make("span.pill.bad.tag", "Limit"), { title: "A beta is beyond its limit now" });
const MARKET = "@market"; // in place of a factor, in a limit on the market beta
const linkTo = (target) => `#target=${encodeURIComponent(target)}`;

// Replacing equal content would lose a click, a selection or the scroll position for nothing.
function fill(parent, children) {
  const same = parent.children.length === children.length && children.every((c, i) => c.isEqualNode(parent.children[i]));
  if (!same) parent.replaceChildren(...children);
}

function fixed(value, digits = 3) {
  if (value == null) return "–";
  const size = Math.abs(value);
  const text = size >= 1e6 || (size > 0 && size < 0.5 * 10 ** -Math.max(digits, 3)) ? size.toExponential(0) : size.toFixed(digits);
  return (value < 0 && Number(text) !== 0 ? "−" : "") + text;
}

const whole = (value) => value.toLocaleString("en-US");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const percent = (share) => `${(100 * share).toFixed(2)}%`;

const share = (value) => (value == null ? "–" : `${fixed(Math.round(1000 * value) / 10, 1)}%`);
const plusMinus = ([value, reach], digits) => fixed(value, digits) + (value == null || reach == null ? "" : ` ± ${fixed(reach, digits)}`);

// Until the market has shown its hours, a volatility cannot be annualised.
function volatility(value, { overview }) {
  if (value == null) return "–";
  return overview.rows_a_year == null ? `${(100 * value).toPrecision(3)}%` : share(value * Math.sqrt(overview.rows_a_year));
}
const volatilityUnit = ({ overview, outline }) => (overview.rows_a_year == null ? `per ${outline.every}` : "a year");

// When the windows of the average began to close.
function since({ overview, status, clock }) {
  const days = (status.time - overview.since) / 86400;
  return `since ${days > 300 ? clock.date(overview.since) : days > 3 ? clock.day(overview.since) : `${clock.day(overview.since)}, ${clock.time(overview.since)}`}`;
}

function duration(seconds) {
  const [size, unit] = [[86400, "days"], [3600, "h"], [60, "min"]].find(([s]) => Math.abs(seconds) >= 2 * s) ?? [1, "s"];
  return `${fixed(seconds / size, size === 1 && Math.abs(seconds) < 10 ? 1 : 0)} ${unit}`;
}

// Times are shown in the market's zone, not the browser's.
class Clock {
  constructor(zone) {
    const options = { year: "numeric", month: "short", day: "numeric", hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" };
    const inZone = (timeZone) => new Intl.DateTimeFormat("en-US", { ...options, timeZone });
    this.known = new Map();
    try {
      [this.format, this.zone] = [inZone(zone), zone];
    } catch {
      [this.format, this.zone] = [inZone("UTC"), "UTC"];
    }
  }

  parts(seconds) {
    if (this.known.size > 10000) this.known.clear();
    if (!this.known.has(seconds)) {
      this.known.set(seconds, Object.fromEntries(this.format.formatToParts(seconds * 1000).map((part) => [part.type, part.value])));
    }
    return this.known.get(seconds);
  }

  day(seconds) {
    const { day, month } = this.parts(seconds);
    return `${day} ${month}`;
  }

  date(seconds) {
    return `${this.day(seconds)} ${this.parts(seconds).year}`;
  }

  month(seconds) {
    const { month, year } = this.parts(seconds);
    return `${month} ${year}`;
  }

  time(seconds) {
    const { hour, minute, second } = this.parts(seconds);
    return `${hour}:${minute}${second === "00" ? "" : `:${second}`}`;
  }

  full(seconds) {
    return `${this.date(seconds)}, ${this.time(seconds)}`;
  }
}
