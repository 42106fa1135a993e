// The calls that failed of late, and the ladder of one.
import {get, path, withQuery} from '../api.js';
import {h} from '../dom.js';
import {moment, none, party, sentence} from '../format.js';
import {newLadder} from '../ladder.js';
import {badge, card, empty, facts, heading, loaded, pbxLink, table, twoLines} from '../widgets.js';
import {callFilters, callQuery, filters, pauseButton} from './filters.js';

const limit = 100;

const response = ({status, reason}) => (status ? badge(status >= 500 ? 'refused' : 'major', `${status} ${reason}`) : none);

const decider = ({step, rule}) => step && [sentence(step), rule && [' · ', h('code', rule)]];

const why = ({text, cause}) => text || sentence(cause);

export function failuresPage(page) {
  const list = page.watch(() => get('/failures', callQuery(page.query, limit)));

  function results({failures}) {
    if (!failures?.length) {
      return page.query.pbx || page.query.number ? empty('No failed call matches', 'The node keeps only the most recent ones.') :
        empty('No call has failed', 'One that does appears here, with its cause and its ladder.');
    }
    return [
      table(failures, ({id}) => id, {
        Time: ({at}) => moment(at),
        From: ({from, from_name: name}) => twoLines(party(from), name && h('bdi', name)),
        To: ({to}) => party(to),
        PBX: ({pbx}) => pbxLink(pbx),
        Response: response,
        Cause: (failure) => twoLines(why(failure), decider(failure)),
        Actions: ({id, at}) => h('a.button', {href: path`#/failures/${id}`, 'aria-label': `Ladder of the call at ${moment(at)}`}, 'Ladder'),
      }),
      failures.length === limit && h('footer', h('small', `These are the last ${limit}. Search to find an earlier one.`)),
    ];
  }

  return () => [
    heading({title: 'Failed calls', lead: 'The most recent first, each with its cause.'}, pauseButton(page, list)),
    filters(page, list.refresh, callFilters),
    card(null, null, loaded(list, results)),
  ];
}

export function failurePage(page) {
  const failure = page.watch(() => get(path`/failures/${page.id}`), 0);
  const ladder = newLadder(page.redraw);
  const back = {href: '#/failures', text: 'Failed calls'};

  const content = (shown) => [
    card(null, null, facts({
      Time: moment(shown.at), Caller: shown.from_name && h('bdi', shown.from_name), PBX: pbxLink(shown.pbx), Case: sentence(shown.case),
      Cause: shown.cause && h('code', shown.cause), 'Decided by': decider(shown),
    })),
    card('Ladder', h('small', 'Select a message to read it'), ladder(shown.events)),
  ];

  return () => {
    const {data} = failure;
    return [
      heading({title: data ? `${party(data.from)} → ${party(data.to)}` : 'Failed call', back, badges: data?.status > 0 && response(data), lead: data && why(data)},
        data && h('a.button.primary', {href: withQuery('#/explain', {failure: page.id})}, 'Explain this call')),
      loaded(failure, content),
    ];
  };
}
