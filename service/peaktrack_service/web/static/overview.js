// The sessions at a glance.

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
    stateBadge(plant.standing),
    " ",
    ...alarmBadges(plant.standing),
    silent && html("span", { class: "badge silent", title: silent }, "no readings"),
  ];
}

const isAlarmed = (row) => row.plant?.standing.alarms.length > 0;

/** Shows the list, and returns the function that stops it. */
export function showOverview() {
  const parts = mount("overview");
  let page = 0;
  const ask = (wanted) => feed.want({ containing: parts.filter.value, page: wanted }, true);
  const feed = new Feed("sessions", show, { urgent: true });
  function show(answer) {
    const { sessions, total, pages, now } = answer;
    const fresh = !total && !parts.filter.value;
    page = answer.page;
    parts.count.textContent = fresh ? "No sessions yet" : plural(total, "session");
    parts.welcome.hidden = !fresh;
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
    table(parts.sessions, columns, sessions, "No name holds this text", (row) => isAlarmed(row) && "alarmed");
    setUrgency(sessions.some(isAlarmed));
    pager(parts.pager, `${page + 1} of ${count(pages)}`, ["Previous", "Next"], [page > 0, page < pages - 1], (by) =>
      ask(page + by),
    );
  }
  parts.filter.addEventListener("input", () => ask(0));
  setTitle("");
  ask(0);
  return () => feed.stop();
}
