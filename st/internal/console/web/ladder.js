// A call's ladder: its messages and decisions, beside the text of the one that is selected.
import {h} from './dom.js';
import {clock, number, sentence} from './format.js';
import {badge, empty, facts, sipText, toneOf} from './widgets.js';

function offset(event, first) {
  const ms = new Date(event.at) - new Date(first.at);
  return ms < 1000 ? `+${ms} ms` : `+${number(ms / 1000, ms < 10_000 ? 2 : 0)} s`;
}

function arrow({leg, direction, label}) {
  const rightwards = (leg === 'caller') === (direction === 'in');
  const tone = /^[4-6]/.test(label) ? 'bad' : /^2/.test(label) && 'good';
  return h('span.arrow', {class: [leg, rightwards ? 'right' : 'left', tone].filter(Boolean).join(' ')},
    label, h('span.unseen', ` ${direction === 'in' ? 'from' : 'to'} the ${leg}`));
}

function decision({step, outcome, detail}) {
  return h('span.decision', {class: outcome !== 'passed' && toneOf(outcome)}, h('b', `${sentence(step)}: ${outcome}`), detail && h('span', detail));
}

function lifeline(name, addresses) {
  return h('div', h('strong', name), [...new Set(addresses)].filter(Boolean).map((address) => h('small', address)));
}

function detail(event) {
  if (event.kind === 'decision') {
    return [h('header', h('h3', sentence(event.step)), badge(event.outcome)), facts({Time: clock(event.at), Detail: event.detail})];
  }
  const route = `${event.direction === 'in' ? 'from' : 'to'} ${event.peer} over ${event.transport?.toUpperCase()}`;
  return [h('header', h('h3', event.label), h('small', `${clock(event.at)}, ${route}`)), sipText(event.text ?? '')];
}

function moveFocus(event) {
  const next = {ArrowDown: event.target.nextElementSibling, ArrowUp: event.target.previousElementSibling}[event.key];
  if (!next) return;
  event.preventDefault();
  next.focus();
  next.click();
}

// hadSay leaves out the many steps that let a call by without a word.
const hadSay = ({kind, outcome, detail: words}) => kind !== 'decision' || words || !['passed', 'skipped'].includes(outcome);

// newLadder returns a function that draws events, and remembers which is selected.
export function newLadder(redraw) {
  let selected = 0;
  const select = (i, click) => {
    selected = i;
    redraw();
    // On a narrow screen the text is below the drawing. The arrow keys do not scroll to it.
    if (click.isTrusted) click.currentTarget.closest('.ladder').querySelector('.detail > div').scrollIntoView({block: 'nearest'});
  };
  return (all = []) => {
    const events = all.filter(hadSay);
    if (!events.length) return empty('No messages were kept', 'Trace the PBX to see the next call whole.');
    const peers = (leg) => events.filter((event) => event.leg === leg).map(({peer}) => peer);
    return h('div.ladder',
      h('div.drawing',
        h('div.lifelines', lifeline('Caller', peers('caller')), lifeline('Trunkline', [events.find(({local}) => local)?.local]), lifeline('Callee', peers('callee'))),
        h('div.rungs', {role: 'group', 'aria-label': 'Messages and decisions', onkeydown: moveFocus}, events.map((event, i) =>
          h('button.rung', {'aria-pressed': i === selected, tabindex: i === selected ? 0 : -1, onclick: (click) => select(i, click)},
            h('time', offset(event, events[0])), event.kind === 'decision' ? decision(event) : arrow(event))))),
      h('div.detail', h('div', detail(events[selected]))));
  };
}
