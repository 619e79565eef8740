// Shows the view that the address names: `#session=NAME`, or else the list of sessions.

import { readAddress } from "./address.js";
import { closeOrder } from "./controls.js";
import { setTitle } from "./dom.js";
import { Feed } from "./feed.js";
import { showOverview } from "./overview.js";
import { SessionView } from "./session.js";

let stop = () => {};

function showSession(name, address) {
  let view;
  const feed = new Feed("spec", (answer) => {
    view = new SessionView(answer, address, route);
  });
  document.querySelector("main").replaceChildren();
  setTitle(name);
  feed.want({ session: name });
  return () => {
    feed.stop();
    view?.stop();
  };
}

function route() {
  stop();
  const address = readAddress();
  stop = address.has("session") ? showSession(address.get("session"), address) : showOverview(address);
}

addEventListener("hashchange", () => {
  closeOrder();
  route();
});
// Canvases do not follow the style sheet by themselves.
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", route);
route();
