// One recording: what the keys do, and what the page says.

import { $, element, get, post, showError } from "./api.js";
import { clock, colourOf, drawContext, drawOverview, drawSignals, epochAt, epochInView, labelOf, nameOf, nInView, reachOf, selection } from "./draw.js";
import { allSaved, save, unsaved } from "./saving.js";

const AASM_KEYS = { W: "w0", N1: "1", N2: "2", N3: "3", REM: "r45" };
const RESERVED = "xzybu";
const GAIN_STEP = Math.SQRT2;
const MOST_CACHED = 200;
const POLL_MS = 2000, PAUSE_MS = 1500;
const CHANGED = "The recording has changed since this page showed it. Reload.";
let night = null, opening = 0, waiting = [], unblinded = null, pause, redraw, isDragging = false;

export function closeNight() {
  night = null;
  waiting = [];
  isDragging = false;
  opening++;
}

export async function openNight(name, blind) {
  const turn = opening;
  await allSaved();
  // Merely opening a night must not end a colleague's blind scoring.
  const query = { name, blind, keep_blind: unblinded !== name, reviewer: $("reviewer").value };
  unblinded = null;
  const own = await (await get("recording", query)).json();
  if (turn !== opening) return;
  const { at, undoable = [], redoable = [] } = JSON.parse(sessionStorage.getItem(placeOf(own)) ?? "{}");
  night = Object.assign(own, { epochs: new Map(), minutes: new Map(), view: -Infinity, undoable, redoable, n_keys: 0, keys: keysOf(own.classes), range_uv: {} });
  if (own.blind && !blind) history.replaceState(null, "", `#${new URLSearchParams({ name, blind: 1 })}`);
  for (const { kind, scale_uv } of own.channels) {
    // People's EEG and EOG have one usual scale, unless the signal is far larger.
    const usual_uv = kind === "emg" || own.epoch_s < 20 ? 0 : own.channels.length > 2 ? 200 : 300;
    own.range_uv[kind] ??= scale_uv < 2 * usual_uv ? usual_uv : 4 * scale_uv || 100;
  }
  document.title = $("title").textContent = name;
  const kinds = Object.keys(own.range_uv).map(kind => element("option", `${kind.toUpperCase()} gain`, { value: kind }));
  $("gained").replaceChildren(...kinds);
  $("classes").replaceChildren(...own.classes.map(classButton));
  $("notes").hidden = !own.notes.length;
  $("notes").firstChild.textContent = own.notes.length > 1 ? `${own.notes.length} warnings. ${own.notes[0]}` : own.notes[0];
  $("notes").lastChild.replaceChildren(...own.notes.map(note => element("li", note)));
  $("show-context").checked = $("learn").checked = own.is_rodent;
  $("night").hidden = false;
  own.at = -1;
  goTo(at in own.onset_s ? at : nextToCheck() ?? 0);
  own.spectrogram = await createImageBitmap(await (await get("spectrogram", { name })).blob());
  render();
}

// A tab keeps its position and its steps over a reload.
const placeOf = ({ name, signal }) => `steps ${signal} ${name}`;

function remember(own) {
  try {
    sessionStorage.setItem(placeOf(own), JSON.stringify({ at: own.at, undoable: own.undoable.slice(-1000), redoable: own.redoable }));
  } catch {
    sessionStorage.removeItem(placeOf(own)); // A full store must not keep a decision from being sent.
  }
}

// A step holds its labels as runs of [label, length], as a range may span days.
const unpacked = runs => runs.flatMap(([label, n]) => Array(n).fill(label));

function packed(labels) {
  const runs = [];
  for (const label of labels) runs.at(-1)?.[0] === label ? runs.at(-1)[1]++ : runs.push([label, 1]);
  return runs;
}

// The AASM's stages have their usual digits. Other classes are numbered, and have their initial if it is free.
function keysOf(classes) {
  if (classes.every(name => name in AASM_KEYS)) return classes.map(name => AASM_KEYS[name]);
  const initials = classes.map(name => name[0].toLowerCase());
  const isFree = key => /[a-z]/.test(key) && !RESERVED.includes(key) && initials.indexOf(key) === initials.lastIndexOf(key);
  return initials.map((key, n) => (isFree(key) ? key : "") + (n < 9 ? n + 1 : ""));
}

function classButton(label, n) {
  const button = element("button", `${label} `, { onclick: () => press(() => decide(label), true) });
  button.append(element("kbd", [...night.keys[n].toUpperCase()].join(" ")));
  button.style.borderBottomColor = colourOf(night, label);
  return button;
}

function next(isWanted) {
  const n = night.onset_s.length;
  for (let step = 1; step <= n; step++) {
    const at = (night.at + step) % n;
    if (!night.decided[at] && isWanted(at)) return at;
  }
}

const nextBlind = () => next(at => night.in_block[at]);

// Once no epoch is doubtful, the least sure of the others follows.
function nextToCheck() {
  if (night.signed_off_by) return undefined;
  if (night.blind || !night.model) return nextBlind() ?? next(at => !night.given[at]);
  const isOpen = at => at !== night.at && !night.decided[at] && !night.given[at] && night.confidence[at] >= 0;
  const least = night.confidence.reduce((low, each, at) => (isOpen(at) ? Math.min(low, each) : low), 2);
  return next(at => night.doubtful[at]) ?? next(at => isOpen(at) && night.confidence[at] === least);
}

// With an `anchor`, the epochs from there to `at` are selected.
function goTo(at, anchor) {
  night.anchor = anchor;
  if (night.onset_s[at] === undefined) return render();
  night.at = at;
  // The context stands still until the epoch nears its edge, and under the mouse until it is past it.
  const n = nInView(night), { view } = night;
  if (isDragging) night.view = Math.min(at, Math.max(view, at - n + 1));
  else if (Math.abs(at - view - n / 2) > 0.4 * n) night.view = Math.max(0, Math.min(at - (n >> 1), night.onset_s.length - n));
  if (isDragging) return render();
  remember(night);
  const reach = Math.ceil(reachOf(night));
  for (const [middle, span] of [[at, reach + 2], [nextToCheck(), reach], [nextBlind(), reach]]) {
    for (let step = 0; step <= span; step++) [middle + step, middle - step].forEach(load);
  }
  render();
}

function load(index) {
  const own = night;
  if (own.onset_s[index] === undefined || own.epochs.has(index)) return;
  if (own.epochs.size > MOST_CACHED) {
    for (const at of own.epochs.keys()) if (Math.abs(at - own.at) > 10) own.epochs.delete(at);
  }
  own.epochs.set(index, null);
  get("epoch", { name: own.name, index }).then(response => response.arrayBuffer()).then(bytes => {
    own.epochs.set(index, new Float32Array(bytes));
    if (own === night && Math.abs(index - own.at) <= Math.ceil(reachOf(own))) renderSignals();
    if (own === night) runWaiting();
  }, error => {
    own.epochs.delete(index);
    const n = own === night && index === own.at ? waiting.splice(0).length : 0;
    showError(n ? new Error(`${error.message} The last ${n === 1 ? "key was" : `${n} keys were`} not taken.`) : error);
  });
}

const extendTo = at => goTo(at, night.anchor ?? night.at);

function loadTile(tile) {
  const own = night, { n_epochs, n_rows } = own.tiles;
  if (own.onset_s[tile * n_epochs] === undefined || own.minutes.has(tile)) return;
  if (own.minutes.size > MOST_CACHED) own.minutes.clear();
  own.minutes.set(tile, null);
  get("context", { name: own.name, tile }).then(response => response.arrayBuffer()).then(async bytes => {
    const n = bytes.byteLength / 4 / (1 + n_rows);
    const image = await createImageBitmap(new ImageData(new Uint8ClampedArray(bytes, 4 * n), n));
    own.minutes.set(tile, { image, emg_uv: new Float32Array(bytes, 0, n) });
    if (own === night) $("context").dataset.view = drawContext(own, $("context")) ? own.view : "";
  }).catch(error => {
    own.minutes.delete(tile);
    showError(error);
  });
}

// Keys act in their order. One that scores waits until its epoch is drawn, and the later ones wait for it.
function press(action, needsSignal = false) {
  waiting.push([action, needsSignal]);
  learnSoon();
  runWaiting();
}

function runWaiting() {
  while (night && waiting.length) {
    if (waiting[0][1] && !(night.epochs.get(night.at) instanceof Float32Array)) return load(night.at);
    waiting.shift()[0]();
  }
}

// Without a label, each selected epoch gets the one that it shows.
function decide(label) {
  const own = night, { first, isTaken } = selection(own), last = first + isTaken.length - 1;
  if (own.signed_off_by) return showError(new Error("This night is signed off. Reopen it to change it."));
  const shown = at => (own.classes.includes(labelOf(own, at)) ? labelOf(own, at) : "");
  const labels = isTaken.map((is, n) => (is ? label ?? shown(first + n) : ""));
  if (!labels.some(Boolean)) return;
  own.redoable = [];
  score(first, labels);
  own.at = last;
  if (own.in_block[last] && isTaken.at(-1) && (own.blind || $("jump").checked)) goTo(nextBlind() ?? nextToCheck());
  else goTo($("jump").checked && !own.blind ? nextToCheck() : last + 1);
}

function score(at, labels) {
  const before = night.decided.slice(at, at + labels.length), id = crypto.randomUUID();
  night.undoable.push({ at, labels: packed(labels), before: packed(before), id });
  send(at, labels.map((label, n) => label || before[n]), { labels, id });
}

function undo() {
  const step = !night.signed_off_by && night.undoable.pop();
  if (!step) return;
  night.redoable.push(step);
  const before = unpacked(step.before), after = unpacked(step.labels).map((label, n) => (label ? before[n] : night.decided[step.at + n]));
  send(step.at, after, { undoes: step.id, id: crypto.randomUUID() });
  goTo(step.at);
}

function redo() {
  const step = !night.signed_off_by && night.redoable.pop();
  if (!step) return;
  score(step.at, unpacked(step.labels));
  goTo(step.at);
}

// The page shows a decision at once, and `saving` says when it is on disk. Its id makes a resend harmless.
function send(at, labels, body) {
  const own = night, { name, blind, signal } = own;
  labels.forEach((label, n) => (own.decided[at + n] = label));
  own.n_keys++;
  own.isUntaught = true;
  remember(own);
  showError();
  save(async () => {
    const answer = await post("decision", { name, blind, signal, onset: own.onset_s[at], ...body });
    own.isBehind ||= answer.n_rows !== own.n_rows + answer.n_added || answer.context !== own.context; // More has changed than this.
    Object.assign(own, answer);
  }).catch(() => {
    own.isBehind = true;
    for (const steps of ["undoable", "redoable"]) own[steps] = own[steps].filter(({ id }) => id !== (body.undoes ?? body.id));
    remember(own);
  }).then(() => {
    if (own !== night || unsaved) return;
    if (own.isBehind) refresh();
    else renderText();
    learnSoon();
  });
}

// The update waits for a pause without a selection, so that suggestions seldom change under a key.
function learnSoon() {
  clearTimeout(pause);
  pause = setTimeout(() => night?.isUntaught && $("learn").checked && !unsaved && selection(night).isTaken.length < 2 && update(), PAUSE_MS);
}

// Notices what other pages do, and above all that one of them has shown the suggestions.
async function poll() {
  const own = night;
  if (!own || unsaved || document.hidden) return;
  const state = await get("state", { name: own.name }).then(response => response.json(), () => own);
  if (own !== night || unsaved) return;
  if (state.signal !== own.signal) showError(new Error(CHANGED));
  else if (state.n_rows !== own.n_rows || state.context !== own.context) refresh();
}

// Replaces the scoring with the server's, unless a key was pressed meanwhile.
async function act(request) {
  const own = night;
  await allSaved();
  const { name, blind, signal, revision, n_keys } = own;
  try {
    const answer = await request({ name, blind, signal, revision });
    if (answer.signal !== signal) return showError(new Error(CHANGED));
    const wasHuman = own.blind && own.is_human.some((is, at) => is && !answer.is_human[at]);
    if (wasHuman) showError(new Error("Another page has shown the suggestions. Outside the blind blocks, decisions now count as assisted."));
    own.isBehind = own.n_keys !== n_keys;
    if (!own.isBehind) Object.assign(own, answer);
    else if (own === night) return refresh();
  } catch (error) {
    showError(error);
    if (!error.passing && request !== fetchScoring && own === night) return refresh();
  }
  render();
}

const fetchScoring = async ({ name, blind }) => (await get("scoring", { name, blind })).json();
const refresh = () => act(fetchScoring);

async function update() {
  if ($("update").disabled) return;
  const own = night, before = own.suggested;
  own.isUntaught = false;
  await act(body => post("update", body));
  const n = own.suggested.filter((label, at) => label !== before[at] && !own.decided[at]).length;
  if (own === night) $("about").textContent = `The update changed ${n} unreviewed ${n === 1 ? "epoch" : "epochs"}. ${about()}`;
}

const count = marks => marks.filter((mark, at) => mark && !night.decided[at]).length;
const nBlindLeft = () => count(night.blind || !night.model ? night.given.map(label => !label) : night.in_block);

function signOff() {
  const left = [[count(night.doubtful), "doubtful"], [nBlindLeft(), night.model ? "blind" : "unscored"]].filter(([n]) => n);
  const question = `${left.map(each => each.join(" ")).join(" and ")} epochs are left. Signing off shows all suggestions, which ends blind scoring. Sign off?`;
  if (hasName() && (!left.length || confirm(question))) act(body => post("sign-off", body).finally(showError));
}

function reopen() {
  if (hasName() && confirm(`End the sign-off by ${night.signed_off_by}?`)) act(body => post("reopen", body).finally(showError));
}

function hasName() {
  showError(!$("reviewer").value.trim() && new Error("Enter your name as the reviewer first."));
  return $("error").hidden;
}

// Lights go off as this epoch begins, and on as it ends. Pressing again takes the mark back.
function lights(which) {
  const marks = [...night.lights_set_s], at_s = night.onset_s[night.at] + which * night.epoch_s;
  marks[which] = marks[which] === at_s ? null : at_s;
  act(body => post("lights", { ...body, off_s: marks[0], on_s: marks[1] }).finally(showError));
}

function toggleBlind() {
  const { name, model, is_human, in_block } = night, blind = $("blind").checked;
  const isUnseen = model && is_human.some((is, at) => is && !in_block[at]);
  if (!blind && isUnseen && !confirm("Show the suggestions? That ends blind scoring of this night, for everybody.")) return render();
  unblinded = blind ? null : name;
  location.hash = new URLSearchParams({ name, ...(blind && { blind: 1 }) });
}

async function download() {
  const href = URL.createObjectURL(await (await get("hypnogram.edf", { name: night.name })).blob());
  element("a", "", { href, download: `${night.name.split("/").at(-1)}-Hypnogram.edf` }).click();
}

function gain(factor) {
  night.range_uv[$("gained").value] /= factor;
  renderSignals();
}

function about() {
  const { at } = night, suggested = night.suggested[at], sure = Math.round(100 * night.confidence[at]);
  const { isTaken } = selection(night), n = isTaken.filter(Boolean).length, nOut = isTaken.length - n;
  if (isTaken.length > 1) return `${n} epochs selected.${nOut ? ` ${nOut} blind ones are left out: score them on their own (B).` : ""}`;
  const blind = night.is_human[at] ? "Blind: counts as human." : "Counts as assisted: its suggestion has been shown.";
  return [
    night.decided[at] && "Reviewed.",
    night.given[at] && `Scorer: ${night.given[at]}.`,
    suggested ? sure >= 0 && `Model: ${suggested}, ${sure}% sure.` : blind,
    night.flags[at] && `Flagged: ${night.flags[at]}.`,
  ].filter(Boolean).join(" ");
}

function renderText() {
  const { at, signed_off_by: signer, model } = night, label = labelOf(night, at);
  $("origin").textContent = [model, signer && `signed off by ${signer}, ${night.signed_off_at.slice(0, 10)}`].filter(Boolean).join(", ");
  $("label").textContent = nameOf(label);
  $("label").style.borderColor = colourOf(night, label);
  $("position").textContent = `Epoch ${at + 1} of ${night.onset_s.length}, ${clock(night, night.onset_s[at], true)}`;
  $("about").textContent = about();
  $("left").textContent = [
    `${night.decided.filter(Boolean).length} reviewed`,
    !signer && !night.blind && `${count(night.doubtful)} doubtful left`,
    !signer && night.to_score && `${nBlindLeft()} blind left`,
  ].filter(Boolean).join(" · ");
  const figure = ([title, unit, value]) => `${title}\u00a0${value === null ? "–" : `${+value.toFixed(1)}\u00a0${unit}`}`;
  $("statistics").textContent = night.statistics.map(figure).join(" · ") || "Statistics are hidden while you score blind.";
  $("blind").checked = night.blind;
  $("accept").disabled = signer || (night.anchor === undefined && !night.classes.includes(label));
  $("block").disabled = nextBlind() === undefined;
  $("update").disabled = signer || night.blind || !night.can_update;
  $("sign-off").disabled = night.blind && Boolean(model);
  $("sign-off").hidden = $("blind-row").hidden = signer || !night.to_score;
  $("lights").hidden = signer || !night.to_score || night.epoch_s < 20;
  $("undo").disabled = signer || !night.undoable.length;
  $("redo").disabled = signer || !night.redoable.length;
  $("export").hidden = $("reopen").hidden = !signer;
}

function renderSignals() {
  $("signals").dataset.epoch = drawSignals(night, $("signals")) ? night.at : "";
}

function render() {
  if (!night) return;
  renderText();
  if (!($("context").hidden = !$("show-context").checked)) {
    const [first, last] = [night.view, night.view + nInView(night)].map(at => Math.floor(at / night.tiles.n_epochs));
    for (let tile = first; tile <= last + 1; tile++) loadTile(tile);
    $("context").dataset.view = drawContext(night, $("context")) ? night.view : "";
  }
  renderSignals();
  // Days of epochs take long to draw, so the keys go first.
  redraw ??= setTimeout(() => ((redraw = null), night && drawOverview(night, $("overview"))), night.onset_s.length / 200);
}

const ACTIONS = {
  accept: [["Enter"], () => !$("accept").disabled && decide(), true],
  artifact: [["x"], () => decide("?"), true],
  undo: [["z", "Backspace"], undo],
  redo: [["y"], redo],
  back: [["ArrowLeft"], () => goTo(night.at - 1)],
  forward: [["ArrowRight"], () => goTo(night.at + 1)],
  doubtful: [[" "], () => goTo(nextToCheck())],
  block: [["b"], () => goTo(nextBlind())],
  louder: [["ArrowUp", "+"], () => gain(GAIN_STEP)],
  quieter: [["ArrowDown", "-"], () => gain(1 / GAIN_STEP)],
  update: [["u"], update],
  "lights-off": [[], () => lights(0)],
  "lights-on": [[], () => lights(1)],
  "sign-off": [[], signOff],
  reopen: [[], reopen],
  export: [[], () => download().catch(showError)],
};

for (const [id, [, ...action]] of Object.entries(ACTIONS)) $(id).onclick = () => press(...action);
$("overview").onclick = ({ offsetX, shiftKey }) => press(() => (shiftKey ? extendTo : goTo)(epochAt(night, $("overview"), offsetX)));
$("context").onpointerdown = ({ offsetX, shiftKey, pointerId, button }) => {
  if (button) return;
  const at = epochInView(night, $("context"), offsetX);
  $("context").setPointerCapture(pointerId);
  document.activeElement.blur();
  press(() => ((isDragging = true), (shiftKey ? extendTo : goTo)(at)));
};
$("context").onpointermove = ({ offsetX, pointerId }) => {
  if (!$("context").hasPointerCapture(pointerId)) return;
  const at = epochInView(night, $("context"), offsetX);
  press(() => at !== night.at && extendTo(at));
};
$("context").onlostpointercapture = () => press(() => ((isDragging = false), goTo(night.at, night.anchor)));
$("show-context").onchange = render;
$("blind").onchange = toggleBlind;
new ResizeObserver(render).observe($("signals"));
setInterval(poll, POLL_MS);
addEventListener("focus", () => night && refresh());
// Enter belongs to a control that was reached with Tab, but not to one that was clicked.
addEventListener("click", event => event.detail && event.target.closest("a, button, summary")?.blur());
addEventListener("keydown", event => {
  const isRedo = event.shiftKey && (event.ctrlKey || event.metaKey);
  const key = event.key.length > 1 ? event.key : event.key.toLowerCase();
  if (event.target.matches("#reviewer, #token")) return key === "Enter" && event.target.blur();
  if (key === "Enter" && event.target.matches("a, button, summary")) return;
  if (!night || event.altKey || ((event.ctrlKey || event.metaKey) && !"zy".includes(key))) return;
  const label = key.length === 1 && night.classes.find((_, n) => night.keys[n].includes(key));
  const step = event.shiftKey && { ArrowLeft: -1, ArrowRight: 1 }[key];
  let [, ...action] = Object.values(ACTIONS).find(([keys]) => keys.includes(isRedo ? "y" : key)) ?? [];
  if (step) action = [() => extendTo(night.at + step)];
  if (key === "Escape") action = [() => goTo(night.at)];
  if (!label && !action.length) return;
  event.preventDefault();
  event.target.blur?.();
  if (event.repeat && waiting.length) return; // A key that is held must not run ahead of the signal.
  press(...(label ? [() => decide(label), true] : action));
});
