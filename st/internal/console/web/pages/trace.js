// A live trace of one PBX's calls. It ends with the page.
import {stream} from '../api.js';
import {h} from '../dom.js';
import {clock, count, party} from '../format.js';
import {newLadder} from '../ladder.js';
import {badge, card, empty, field, notice} from '../widgets.js';

const bounds = {seconds: 300, calls: 20};
const maxEvents = 500; // of one call

const endings = {
  time: 'Its time is up.',
  calls: `It has seen ${bounds.calls} calls.`,
  bytes: 'It has reached its limit of size.',
  stopped: 'The node has stopped.',
};

function callName(events) {
  const {at, text = ''} = events.find(({kind}) => kind === 'message') ?? events[0];
  const [method, uri] = text.split(' ', 2);
  return `${clock(at)} · ${method} ${party(uri)}`;
}

// newTrace returns the function that draws the trace.
export function newTrace(page) {
  let calls = new Map();
  const chosen = {call: null};
  let running = null;
  let listening = false;
  let ending = null;
  page.signal.addEventListener('abort', () => running?.abort());

  function take(event) {
    if (event.kind === 'start') listening = true;
    else if (event.kind === 'end') ending = notice('info', `The trace has ended. ${endings[event.reason] ?? ''}`, event.dropped > 0 && ` It dropped ${count(event.dropped, 'event')}.`);
    else if (event.kind !== 'tick') {
      if (!calls.has(event.call)) calls.set(event.call, {events: [], ladder: newLadder(page.redraw)});
      const call = calls.get(event.call);
      if (call.events.length < maxEvents) call.events.push(event);
      else call.cut = true;
      chosen.call ??= event.call;
    }
  }

  async function start() {
    [calls, chosen.call, ending, running] = [new Map(), null, null, new AbortController()];
    page.redraw();
    try {
      for await (const events of stream('/trace', {pbx: page.id, ...bounds}, running.signal)) {
        events.forEach(take);
        page.redraw();
      }
    } catch (problem) {
      if (!running.signal.aborted) ending = notice('bad', problem.message);
    }
    [running, listening] = [null, false];
    page.redraw();
  }

  function content() {
    const call = calls.get(chosen.call);
    if (call) {
      const options = new Map([...calls].map(([id, {events}]) => [id, callName(events)]));
      return [
        h('div.picker', field(`Call (${calls.size} so far)`, chosen, 'call', {options, changed: page.redraw})),
        call.ladder(call.events),
        call.cut && h('footer', h('small', `Only the first ${maxEvents} events of a call are kept.`)),
      ];
    }
    if (listening) return empty('Waiting for a call', 'The next call to or from this PBX is drawn here as it happens.');
    return h('div.body', h('p', `Draws both legs of the next ${bounds.calls} calls with each decision, for up to ${bounds.seconds / 60} minutes.`));
  }

  return () => card('Live trace',
    h('div.actions', listening && badge('ringing', 'Tracing'), h('button', {onclick: () => (running ? running.abort() : start())}, running ? 'Stop trace' : 'Start trace')),
    ending && h('div.body', ending),
    content());
}
