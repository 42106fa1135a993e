// The calls in progress, and one of them.
import {get, path, send} from '../api.js';
import {h} from '../dom.js';
import {act} from '../feedback.js';
import {count, moment, none, party, sentence, since} from '../format.js';
import {badge, card, empty, facts, heading, loaded, pbxLink, table, twoLines} from '../widgets.js';
import {callFilters, callQuery, filters, pauseButton} from './filters.js';

const limit = 100;

// began is null for a call that was taken over from another node, which has no time.
const began = ({began_at: at}) => (Date.parse(at) > 0 ? at : null);

function hangUpButton(call, watched) {
  const parties = `the call from ${party(call.from)} to ${party(call.to)}`;
  const onclick = () => act({
    question: {title: 'Hang up?', text: `This ends ${parties} for both parties.`, verb: 'Hang up'},
    change: () => send('DELETE', path`/calls/${call.id}`),
    done: `Hung up ${parties}.`,
  }).then(watched.refresh);
  return h('button.danger', {onclick, 'aria-label': `Hang up ${parties}`}, 'Hang up');
}

export function callsPage(page) {
  const list = page.watch(() => get('/calls', callQuery(page.query, limit)));

  function results({calls, more}) {
    if (!calls?.length) {
      return page.query.pbx || page.query.number ? empty('No call matches', 'Give the whole id of a PBX, or a number.') :
        empty('No calls are in progress', 'They appear here as they begin.');
    }
    return [
      table(calls, ({id}) => id, {
        Began: (call) => h('a', {href: path`#/calls/${call.id}`}, began(call) ? moment(began(call)) : 'Earlier'),
        From: ({from}) => party(from),
        To: ({to}) => party(to),
        PBX: (call) => twoLines(pbxLink(call.pbx), [sentence(call.case), call.route].filter(Boolean).join(' · ')),
        State: ({state}) => badge(state),
        Duration: (call) => (began(call) ? since(began(call)) : none),
        Actions: page.isAdmin() && ((call) => hangUpButton(call, list)),
      }),
      more && h('footer', h('small', `Only ${calls.length} are shown. Search to find another.`)),
    ];
  }

  return () => [
    heading({title: 'Live calls', lead: list.data ? `${count(list.data.total, 'call')} in progress.` : 'Counting…'}, pauseButton(page, list)),
    filters(page, list.refresh, callFilters),
    card(null, null, loaded(list, results)),
  ];
}

function leg({side, call_id: callID, local, remote, target, routes}) {
  const code = (text) => text && h('code', text);
  return card(`${sentence(side)}’s leg`, null, h('div.stacked', facts({
    'Call-ID': code(callID), Local: code(local), Remote: code(remote), Target: code(target),
    'Route set': routes?.length > 0 && routes.map((uri) => h('div', code(uri))),
  })));
}

export function callPage(page) {
  const call = page.watch(() => get(path`/calls/${page.id}`));
  const back = {href: '#/calls', text: 'Live calls'};

  const content = (shown) => [
    card(null, null, facts({
      PBX: pbxLink(shown.pbx), Case: sentence(shown.case), Route: shown.route,
      Began: began(shown) && moment(began(shown)), Duration: began(shown) && since(began(shown)),
    })),
    h('div.columns', shown.legs?.map(leg)),
  ];

  return () => {
    const {data, error} = call;
    const ended = error?.status === 404;
    return [
      heading({title: data ? `${party(data.from)} → ${party(data.to)}` : 'Call', back, badges: data && badge(ended ? 'ended' : data.state)},
        data && !ended && page.isAdmin() && hangUpButton(data, call)),
      ended ? card(null, null, empty('The call has ended', 'If it failed, it is among the ', h('a', {href: '#/failures'}, 'failed calls'), '.')) : loaded(call, content),
    ];
  };
}
