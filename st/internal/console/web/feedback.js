// Asks before an action that is felt by callers, and tells how an action went.
import {h, render} from './dom.js';

const toastTime = 6000; // ms
let toastTimer;

export function toast(text, tone = 'good') {
  const place = document.getElementById('toast');
  render(place, [h('p', {class: tone}, text)]);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => render(place, []), toastTime);
}

// confirmed resolves to whether the user went on.
export function confirmed({title, text, verb}) {
  const dialog = document.getElementById('question');
  render(dialog, [
    h('h2', {id: 'question-title'}, title),
    h('p', text),
    h('div.actions',
      h('button', {onclick: () => dialog.close()}, 'Cancel'),
      h('button.primary.danger', {onclick: () => dialog.close('yes')}, verb)),
  ]);
  dialog.returnValue = '';
  dialog.showModal();
  return new Promise((resolve) => { dialog.onclose = () => resolve(dialog.returnValue === 'yes'); });
}

// act makes a change, after the question if there is one, and resolves to whether it was made.
export async function act({question, change, done}) {
  if (question && !await confirmed(question)) return false;
  try {
    await change();
    toast(done);
    return true;
  } catch (problem) {
    toast(problem.message, 'bad');
    return false;
  }
}
