// The controls above a list. Their values are kept in the address, so a search can be shared.
import {h} from '../dom.js';
import {field} from '../widgets.js';

const pause = 200; // ms of no typing before a search
let timer;

// filters takes its controls as {name: [label, attributes]}, and calls search when one has changed.
export function filters(page, search, controls) {
  const changed = () => {
    page.keepQuery();
    clearTimeout(timer);
    timer = setTimeout(search, pause);
  };
  return h('div.filters', {role: 'search'}, Object.entries(controls).map(([name, [label, attributes]]) =>
    field(label, page.query, name, {changed, type: attributes.options ? null : 'search', ...attributes})));
}

export const callFilters = {
  number: ['Number', {placeholder: 'Caller or callee'}],
  pbx: ['PBX', {placeholder: 'Its whole id'}],
};

export const callQuery = ({pbx, number}, limit) => ({pbx: pbx?.trim(), number: number?.trim(), limit});

// pauseButton holds a list still, so that a row can be read and chosen.
export function pauseButton(page, list) {
  const onclick = () => {
    list.paused = !list.paused;
    if (!list.paused) list.refresh();
    page.redraw();
  };
  return h('button', {onclick}, list.paused ? 'Resume updates' : 'Pause updates');
}
