// The sessions at a glance.

import { whole, writeAddress } from "./address.js";
import { html, mount, pager, setTitle, setUrgency, svg, table } from "./dom.js";
import { Feed } from "./feed.js";
import { ago, count, moment, number, plural } from "./format.js";
import { extent, linear } from "./scale.js";
import { alarmBadges, silence, stateBadge } from "./states.js";

const ACTIVE_SECONDS = 10;

function sparkline(values) {
  const scale = linear(extent(values) ?? [0, 1]);
  const step = 120 / Math.max(values.length - 1, 1);
  const points = values.flatMap((value, index) =>
    value == null ? [] : `${index * step},${24 * (1 - scale.share(value))}`,
  );
  return svg("svg", { class: "spark", viewBox: "0 0 120 24" }, svg("polyline", { points: points.join(" ") }));
}

function activity(session, now) {
  const idle = now - session.updated;
  const active = idle < ACTIVE_SECONDS && session.updated > session.created;
  return html(
    "span",
    { class: active && "active", title: moment(session.updated) },
    active ? "active" : ago(Math.max(idle, 0)),
  );
}

function condition({ plant, unreadable }, now) {
  if (unreadable) return html("span", { class: "bad" }, "unreadable");
  if (!plant) return "";
  const silent = silence(plant, now);
  return [
    html("span", { class: silent && "silent" }, stateBadge(plant.standing)),
    " ",
    ...alarmBadges(plant.standing),
    silent && html("span", { class: "badge alarm", title: silent }, "⚠ no readings"),
  ];
}

const isAlarmed = ({ plant }, now) => plant && (plant.standing.alarms.length > 0 || silence(plant, now) !== null);

/** Of all sessions, whatever the filter and the page. */
function showAttention(ribbon, { alarmed, silent, unchecked }) {
  const said = [
    alarmed && `⚠ ${plural(alarmed, "session")} in alarm`,
    silent && `⚠ ${plural(silent, "session")} without readings`,
    unchecked && `checking ${plural(unchecked, "session")} for alarms…`,
  ].filter(Boolean);
  if (ribbon.textContent !== said.join(" · ")) ribbon.textContent = said.join(" · ");
  ribbon.hidden = !said.length;
  ribbon.classList.toggle("calm", !alarmed && !silent);
  setUrgency(alarmed + silent > 0);
}

/** The arguments of `peaktrack.connect`. A server that listens everywhere is where this page came from. */
function connectArguments({ address, needs_token, needs_tls }) {
  const reachable = address.replace(/^(0\.0\.0\.0|\[::\])(?=:)/, location.hostname);
  return [`"${reachable}"`, needs_token && 'token="..."', needs_tls && "tls=True"].filter(Boolean).join(", ");
}

/** Shows the list, and returns the function that stops it. */
export function showOverview(address) {
  const parts = mount("overview");
  let page = 0;
  function ask(wanted) {
    writeAddress({ filter: parts.filter.value, page: wanted ? wanted + 1 : null });
    feed.want({ containing: parts.filter.value, page: wanted }, true);
  }
  const feed = new Feed("sessions", show, { urgent: true });
  function show(answer) {
    const { sessions, total, pages, now } = answer;
    const fresh = !total && !parts.filter.value;
    page = answer.page;
    parts.count.textContent = fresh ? "No sessions yet" : plural(total, "session");
    parts.welcome.hidden = !fresh;
    parts.connect.textContent = connectArguments(answer.connect);
    showAttention(parts.attention, answer);
    parts.sessions.hidden = parts.filter.hidden = fresh;
    const hasStates = sessions.some((row) => row.plant || row.unreadable);
    const columns = [
      ["Name", "text", ({ name }) => html("a", { href: `#${new URLSearchParams({ session: name })}` }, name)],
      ...(hasStates ? [["State", "wrap", (row) => condition(row, now)]] : []),
      ["Last call", hasStates ? "optional" : "", (row) => activity(row, now)],
      ["Best value", "number", (row) => (row.best === undefined ? "…" : number(row.best))],
      ["Latest values", "optional", (row) => sparkline(row.values)],
      [
        "Failed lately",
        "optional",
        (row) => row.failed > 0 && html("span", { class: "bad" }, `${row.failed} of ${row.values.length}`),
      ],
      ["Evaluations", "number optional", (row) => count(row.evaluations)],
      ["Changes", "number optional", (row) => count(row.changes)],
      ["Parameters", "number optional", (row) => count(row.parameters)],
      ["Kind", "optional", (row) => `${row.mode}, ${row.goal}`],
      ["Algorithm", "optional", (row) => row.algorithm],
    ];
    table(parts.sessions, columns, sessions, "No name holds this text", (row) => isAlarmed(row, now) && "alarmed");
    pager(parts.pager, `${page + 1} of ${count(pages)}`, ["Previous", "Next"], [page > 0, page < pages - 1], (by) =>
      ask(page + by),
    );
    return answer.unchecked > 0;
  }
  parts.filter.addEventListener("input", () => ask(0));
  parts.filter.value = address.get("filter") ?? "";
  setTitle("");
  ask(Math.max(whole(address.get("page")) - 1, 0));
  return () => feed.stop();
}
