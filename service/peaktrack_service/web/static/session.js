// One session's page: holds what is being looked at, and keeps each part fed.

import { Choices, whole, writeAddress } from "./address.js";
import { Changes } from "./changes.js";
import { Controls } from "./controls.js";
import { html, mount, patch, setTitle } from "./dom.js";
import { Feed } from "./feed.js";
import { count, moment, shorten } from "./format.js";
import { showGain } from "./gain.js";
import { Learned } from "./learned.js";
import { VALUE, drawMap } from "./map.js";
import { showPlant } from "./plant.js";
import { alarmBadges, stateBadge } from "./states.js";
import { showCounters, showEvents, showFailures, showPeaks, showResults, showSettings } from "./tables.js";
import { Timeline, splitSensor } from "./timeline.js";
import { Transport } from "./transport.js";

const PARAMETERS_SHOWN = 6;
const SENSORS_SHOWN = 12;
const NARROWEST_ZOOM = 10;
// Moving over a wider range than this shows stored frames, as re-execution could not keep up.
const WIDEST_EXACT_RANGE = 50_000;
// The charts are fetched again once they lack this share of their range, or any of it for this long.
const STALE_SHARE = 1 / 800;
const STALE_MS = 5000;
// Candidates expire with no call to tell of it.
const EXPIRY_MS = 30_000;
const DELETED = "This session has been deleted. What is shown is from before that.";

/** Fills a select with `names`, so many at a time. */
function offerGroups(select, names, size) {
  const options = [];
  for (let first = 0; first < names.length; first += size) {
    const some = names.slice(first, first + size);
    options.push(html("option", { value: first }, some.length > 1 ? `${some[0]} to ${some.at(-1)}` : some[0]));
  }
  patch(select, options);
  select.hidden = options.length < 2;
}

export class SessionView {
  #parts;
  #live;
  #hasSwarms;
  #controls;
  #learned;
  #session;
  #spec;
  #seed;
  #reload;
  #choices;
  #axisChosen;
  // The first sensor shown. Its select is filled only when the charts have come.
  #sensor;
  // The evaluation of the frame that is shown, null for the present, and undefined before the first.
  #shownAt;
  #zoom = null;
  // Where a range of the last so many evaluations ends while the past is shown, so that it does not slide away.
  #heldEnd = null;
  #timeline;
  #transport;
  #changes;
  #charted = { last: 0, askedAt: 0, updated: 0 };
  #feeds = {
    status: new Feed("status", (answer) => this.#onStatus(answer), { urgent: true, ifMissing: DELETED }),
    moment: new Feed("moment", (answer, current) => this.#onMoment(answer, current)),
    history: new Feed("history", (answer) => this.#onHistory(answer)),
    time: new Feed("evaluation", (answer, current) => current && this.go(answer.evaluation)),
  };

  /** `reload` is called if another session has taken the name, or this one was updated. */
  constructor({ session, spec, seed, has_swarms, charted }, address, reload) {
    [this.#parts, this.#live, this.#hasSwarms] = [mount("session", spec.mode), spec.mode === "live", has_swarms];
    [this.#session, this.#spec, this.#seed, this.#reload] = [session, spec, seed, reload];
    this.name = session.name;
    [this.parameters, this.charted] = [spec.parameters, charted];
    const badges = [session.mode, session.goal, session.algorithm];
    setTitle(
      this.name,
      badges.map((text) => html("span", { class: "badge" }, text)),
    );
    if (this.#live) this.#setUpPlant();
    this.#parts.particles.hidden = !has_swarms;
    const [first, last] = [whole(address.get("from")), whole(address.get("to"))];
    if (first !== null && last > first) this.#zoom = [first, last];
    this.#transport = new Transport(this.#parts, this.#live, () => this.#onMove());
    this.#changes = new Changes(this.#parts, this);
    this.#setUpViews(address);
    this.#rebuildCharts();
    this.go(whole(address.get("at")));
    this.#feeds.status.want({ session: this.name }, true);
  }

  /** The indexes of the parameters in the charts and tables. */
  get shown() {
    const first = Number(this.#parts.group.value);
    return [...this.parameters.keys()].slice(first, first + PARAMETERS_SHOWN);
  }

  get isPresent() {
    return this.#transport.at === null;
  }

  go = (evaluation) => this.#transport.go(evaluation);

  stop() {
    for (const part of [...Object.values(this.#feeds), this.#changes, this.#transport, this.#learned]) part?.stop();
    this.#timeline.destroy();
  }

  get #range() {
    const total = this.#session.evaluations;
    if (this.#zoom) return this.#zoom.map((end) => Math.min(end, total));
    const [width, end] = [Number(this.#parts.range.value), this.#heldEnd ?? total];
    return width ? [Math.max(end - width, 0), end] : [0, total];
  }

  get #mapAxes() {
    return [Number(this.#parts.across.value), Number(this.#parts.up.value)];
  }

  #setUpPlant() {
    const { range, axis, landscape } = this.#parts;
    [range.value, axis.value, landscape.hidden] = ["2000", "time", !this.#hasSwarms];
    this.#controls = new Controls(this.#parts, this.#session, () => this.#feeds.status.refresh());
    this.#learned = new Learned(this.#parts, this, this.#spec.context);
  }

  #setUpViews(address) {
    const { across, up, group, range, axis, fit, time, live, sensors, speed, condition, decimal } = this.#parts;
    const names = this.parameters.map(({ name }) => shorten(name, 40));
    const options = (arrow) => names.map((name, index) => html("option", { value: index }, `${arrow} ${name}`));
    across.append(...options("→"));
    up.append(...options("↑"), html("option", { value: VALUE }, "↑ value"));
    up.selectedIndex = 1;
    offerGroups(group, names, PARAMETERS_SHOWN);
    this.#choices = new Choices({ range, axis, group, across, up, fit, speed, condition, decimal }, address);
    [this.#axisChosen, this.#sensor] = [address.has("axis"), whole(address.get("sensors"))];
    if (this.#zoom || range.value === "zoom") range.value = this.#zoom ? "zoom" : "all";
    axis.addEventListener("change", () => (this.#axisChosen = true));
    sensors.addEventListener("change", () => {
      this.#sensor = Number(sensors.value);
      this.#askHistory();
      this.#writeAddress();
    });
    for (const select of [across, up, group]) select.addEventListener("change", () => this.#askMoment());
    for (const select of [group, axis]) select.addEventListener("change", () => this.#rebuildCharts());
    range.addEventListener("change", () => (range.value !== "all" ? this.#showPresent() : this.#setZoom(null)));
    live.addEventListener("click", () => this.#showPresent());
    fit.addEventListener("change", () => this.#timeline.show());
    time.addEventListener("change", () => {
      const seconds = Math.floor(new Date(time.value).getTime() / 1000);
      this.#feeds.time.stop();
      if (seconds >= 0) this.#feeds.time.want({ session: this.name, time: seconds });
    });
    this.#choices.onChange(() => this.#writeAddress());
  }

  #rebuildCharts() {
    this.#timeline?.destroy();
    this.#timeline = new Timeline(this.#parts, this.charted, this.shown, {
      go: this.go,
      zoom: (first, last) => this.#setZoom([Math.max(first, 0), Math.max(last, first + NARROWEST_ZOOM)]),
      unzoom: () => this.#setZoom(null),
    });
    this.#timeline.setCursor(this.#transport.at);
    showSettings(this.#parts.settings, this.#spec, this.#seed, this.shown);
    this.#feeds.history.stop();
    this.#askHistory();
  }

  #showPresent() {
    this.go(null);
    this.#setZoom(null);
  }

  #setZoom(zoom) {
    const { range } = this.#parts;
    this.#zoom = zoom;
    if (zoom || range.value === "zoom") range.value = zoom ? "zoom" : "all";
    this.#askHistory();
    this.#writeAddress();
  }

  #askHistory() {
    const [first, last] = this.#range;
    Object.assign(this.#charted, { last, updated: this.#session.updated, askedAt: performance.now() });
    this.#transport.setRange(first, last, this.#session.evaluations);
    // A failure adds a result but no evaluation, so the time of the last call is part of the question.
    const updated = last === this.#session.evaluations ? this.#session.updated : null;
    this.#feeds.history.want({ session: this.name, columns: this.shown, sensor: this.#sensor, first, last, updated });
  }

  #askMoment() {
    const { at, moving } = this.#transport;
    const [first, last] = this.#range;
    const columns = [...this.shown, ...this.#mapAxes.filter((index) => index !== VALUE)];
    const quick = moving && last - first > WIDEST_EXACT_RANGE ? 1 : null;
    const asOf = at === null ? [this.#session.updated, Math.floor(performance.now() / EXPIRY_MS)] : null;
    this.#feeds.moment.want({ session: this.name, columns, at, quick, asOf });
  }

  #onMove() {
    const { at } = this.#transport;
    const [first, last] = this.#range;
    this.#heldEnd = at === null ? null : (this.#heldEnd ?? last);
    if (at !== null && (at < first || at > last) && at < this.#session.evaluations) {
      const start = Math.max(at - Math.floor((last - first) / 2), 0);
      this.#setZoom([start, start + Math.max(last - first, NARROWEST_ZOOM)]);
    }
    this.#timeline.setCursor(at);
    // In a replay the frames follow each other closely enough, once the first has come.
    if (at !== this.#shownAt && !(this.#transport.moving && this.#shownAt != null)) this.#showLoading(true);
    this.#askMoment();
    if (!this.#transport.moving) this.#writeAddress();
  }

  #writeAddress() {
    const { range, ...chosen } = this.#choices.changed;
    const shown = this.#zoom ? { from: this.#zoom[0], to: this.#zoom[1] } : { range };
    const axis = this.#axisChosen ? this.#parts.axis.value : null;
    const sensors = this.#sensor || null;
    writeAddress({ session: this.name, at: this.#transport.at, ...shown, ...chosen, axis, sensors });
  }

  #showLoading(isLoading, why = "loading…") {
    document.querySelector("main").classList.toggle("loading", isLoading);
    if (isLoading && this.#live) {
      this.#parts.then.hidden = this.isPresent;
      this.#parts.then.replaceChildren("At that moment:", html("span", {}, why));
    }
  }

  #onStatus(answer) {
    const { session } = answer;
    if (["id", "created", "revision"].some((key) => session[key] !== this.#session[key])) return this.#reload();
    this.#session = session;
    this.#showBeginning(session.pruned);
    if (this.#live) {
      showPlant(this.#parts, this.#spec, answer);
      showGain(this.#parts.gain, answer);
      this.#controls.show(answer.plant.standing, answer.writer);
      this.#learned.follow(session.updated, answer.plant.interval);
    }
    const [first, last] = this.#range;
    const { askedAt, updated } = this.#charted;
    const now = performance.now();
    const lacking = last - this.#charted.last + 1 > (last - first) * STALE_SHARE || now - askedAt > STALE_MS;
    if (session.updated !== updated && lacking && now > this.#feeds.history.restsUntil) this.#askHistory();
    this.#transport.setRange(first, last, session.evaluations);
    this.#changes.setTotal(session.changes);
    if (now > this.#feeds.moment.restsUntil) this.#askMoment();
    this.#transport.showPosition();
  }

  #onHistory(answer) {
    // By time, weeks of imported rows would leave no room for the session's own first readings.
    const hasImport = answer.marks.actions.some(({ name }) => name === "import");
    if (hasImport && !this.#axisChosen && this.#parts.axis.value === "time") {
      this.#parts.axis.value = "evaluation";
      this.#rebuildCharts();
      return true;
    }
    this.#timeline.show(answer);
    showFailures(this.#parts.failures, answer.failures, this.go);
    if (this.#live) this.#parts.failures.closest(".card").hidden = !answer.failures.length;
    const names = answer.sensors.map((sensor) => shorten(splitSensor(sensor)[1], 40));
    offerGroups(this.#parts.sensors, names, SENSORS_SHOWN);
    this.#parts.sensors.value = this.#sensor ?? 0;
    return !answer.complete;
  }

  #showBeginning(pruned) {
    this.#parts.pruned.hidden = !pruned;
    if (!pruned) return;
    const begins = `The record begins after evaluation ${count(pruned.evaluations)}, at ${moment(pruned.time)}.`;
    this.#parts.pruned.textContent = `${begins} Of the time before, only coarse charts and the log are kept.`;
  }

  #onMoment({ frame, exact, pruned, columns, session }, current) {
    const [axes, { at, moving }] = [this.#mapAxes, this.#transport];
    if (session.id !== this.#session.id) return false;
    const isPast = frame?.evaluations < session.evaluations;
    // While the present is shown, each call asks anew, so an answer is seldom the latest question's.
    const isWanted = at === null ? !isPast || current : (current && exact) || (moving && isPast);
    this.#transport.showFrame(frame, isWanted);
    if (frame && [...this.shown, ...axes].every((index) => index === VALUE || columns.includes(index))) {
      const parameters = { ...this.parameters, ...frame.parameters };
      if (this.#live) this.#showPlantThen(frame);
      showEvents(this.#parts.events, frame.events, this.go);
      showCounters(this.#parts.counters, frame);
      drawMap(this.#parts.map, frame, parameters, ...axes);
      showPeaks(this.#parts.peaks, frame, parameters, this.shown);
      showResults(this.#parts.results, frame, parameters, this.shown);
      this.#changes.follow(frame);
    }
    this.#shownAt = isWanted ? at : undefined;
    this.#showLoading(!isWanted, current && pruned ? "it has been pruned" : undefined);
    return current && !exact && !pruned && !moving;
  }

  #showPlantThen({ standing }) {
    const { then, changes } = this.#parts;
    then.hidden = this.isPresent;
    then.replaceChildren("At that moment:", stateBadge(standing), ...alarmBadges(standing));
    changes.closest(".card").hidden = !this.#session.changes;
  }
}
