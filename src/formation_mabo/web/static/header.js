// The header, and the banner over the floor: which fleet this is, its state, and whether the page is live.

import { byId, sentence, show } from "./dom.js";
import { liveness, secondsSinceUpdate, store, takesCommands } from "./store.js";

const FLEET_STATES = {
  stopped: ["emergency stop", "fault"],
  disarmed: ["disarmed", "warning"],
  waiting: ["waiting for robots", "warning"],
  placing: ["waiting for you", "warning"],
  homing: ["driving to the starts", "good"],
  running: ["running", "good"],
  busy: ["between episodes", "plain"],
};

function engineText({ engine, rehearsal }) {
  if (engine !== "robots") return `simulation on the ${engine} engine`;
  return rehearsal ? "rehearsal" : "robots";
}

function condition() {
  switch (liveness()) {
    case "connecting":
      return { state: "connecting", tone: "plain", banner: "Connecting to the server." };
    case "ended":
      return { state: "ended", tone: "plain", banner: sentence(store.ending) };
    case "disconnected": {
      const banner = `The connection is lost. This picture is ${secondsSinceUpdate().toFixed(0)} s old.`;
      return { state: "no connection", tone: "fault", banner };
    }
    case "starting":
      return { state: "starting", tone: "plain", banner: "Waiting for the fleet to start." };
    case "silent": {
      const seconds = store.age.toFixed(0);
      if (!takesCommands()) return { state: "computing", tone: "plain", banner: `No step for ${seconds} s.` };
      return { state: "fleet is silent", tone: "fault", banner: `The fleet has been silent for ${seconds} s.` };
    }
    default: {
      const [state, tone] = FLEET_STATES[store.status?.state ?? "running"];
      return { state, tone, banner: store.layout.planar ? "" : "This plant does not move on a floor." };
    }
  }
}

export function renderHeader() {
  const { state, tone, banner } = condition();
  show(byId("state"), state, tone);
  show(byId("banner"), banner, tone === "fault" ? tone : "plain");
  byId("banner").hidden = !banner;
  document.body.dataset.live = liveness() === "live";
  document.body.dataset.ended = liveness() === "ended";
  if (store.layout) {
    show(byId("name"), store.layout.name);
    show(byId("engine"), engineText(store.layout));
    const title = `${store.layout.name}: ${state}`;
    if (document.title !== title) document.title = title;
  }
}
