// Moves the marks that svg.py gave changes to, as the slider or the clock moves. #t=12.5 in the
// address opens the page at that time.
"use strict";

const player = document.getElementById("player");
const [button, slider, clock, speed] = player.querySelector(".controls").children;
const marks = [...player.querySelectorAll("[data-changes]")].map((element) => ({
  element,
  sets: element.dataset.sets,
  changes: JSON.parse(element.dataset.changes),
}));
let playing = null;

function show(time) {
  slider.value = time;
  clock.value = `${slider.valueAsNumber.toFixed(1)} s`;
  for (const mark of marks) {
    const next = mark.changes.findIndex(([from]) => from > slider.valueAsNumber + 1e-6);
    const [, value] = mark.changes.at(next < 0 ? -1 : Math.max(next - 1, 0));
    if (value === mark.shown) continue;
    mark.shown = value;
    if (mark.sets === "text") mark.element.textContent = value;
    else mark.element.setAttribute(mark.sets, value);
  }
}

function pause() {
  cancelAnimationFrame(playing);
  playing = null;
  button.textContent = "Play";
}

function play() {
  const end = Number(slider.max);
  let time = slider.valueAsNumber < end ? slider.valueAsNumber : 0;
  let before = null;
  function advance(now) {
    time += ((now - (before ?? now)) / 1000) * speed.value;
    before = now;
    show(time);
    if (time < end) playing = requestAnimationFrame(advance);
    else pause();
  }
  button.textContent = "Pause";
  playing = requestAnimationFrame(advance);
}

button.addEventListener("click", () => (playing === null ? play() : pause()));
slider.addEventListener("input", () => {
  pause();
  show(slider.valueAsNumber);
});
show(location.hash.match(/^#t=(\d+(\.\d+)?)$/)?.[1] ?? slider.value);
