// Puts the console together.

import { showAttention } from "./attention.js";
import { runFaultForm, showBench } from "./bench.js";
import { Centre } from "./centre.js";
import { drawCrossings } from "./crossings.js";
import { runTabs, showCommands, showGraph } from "./desk.js";
import { byId } from "./dom.js";
import { runHeader } from "./header.js";
import { runKey } from "./key.js";
import { runKeypad } from "./keypad.js";
import { drawEnds, drawLabels, drawSignals } from "./lineside.js";
import { drawOverview } from "./overview.js";
import { Selection } from "./selection.js";
import { drawTrack } from "./track.js";
import { drawTrains } from "./trains.js";
import { Viewport } from "./viewport.js";

if (location.search) history.replaceState(null, "", location.pathname); // the token is in a cookie by now

const response = await fetch("railway");
const railway = await response.json();
const centre = new Centre();
centre.watch(["line"], () => {
  if (centre.line === "open" && centre.get("edition") !== response.headers.get("Edition")) location.reload();
});

const world = byId("world");
const viewport = new Viewport(railway);
drawTrack(world, railway, centre);
drawCrossings(world, railway, centre);
drawEnds(world, railway);
const namesTaken = drawLabels(world, railway, viewport);
drawSignals(world, railway, centre);
drawTrains(world, railway, centre, viewport, namesTaken);
drawOverview(railway, centre, viewport);
viewport.arrange();
runKey(railway);

const openTab = runTabs(centre);
const prompt = runKeypad(railway, centre);
const fillFault = runFaultForm(railway, centre);
const fault = (kind, id) => {
  openTab("bench");
  fillFault(kind, id);
};
const selection = new Selection(railway, centre, viewport, { prompt, fault });
runHeader(railway, centre, selection);
document.querySelector("[aria-controls=bench]").hidden = Boolean(railway.span_ms);
showAttention(railway, centre, selection, prompt);
showCommands(centre);
showBench(railway, centre);
showGraph(railway, centre);
centre.connect();
