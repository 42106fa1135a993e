// A PBX's YAML. An edit is saved only over the version that it began from.
import {request} from '../api.js';
import {h} from '../dom.js';
import {confirmed, toast} from '../feedback.js';
import {badge, card, notice} from '../widgets.js';

// drafts has the unsaved {text, etag} of each PBX, so that a look at another page loses nothing.
const drafts = new Map();

addEventListener('beforeunload', (event) => {
  if (drafts.size) event.preventDefault();
});

function faults({message, errors}) {
  if (!errors.length) return notice('bad', message);
  return notice('bad', h('strong', 'Nothing was changed.'),
    h('ul', errors.map(({field, cause}) => h('li', field && [h('code', field), ': '], cause))));
}

// newEditor returns the function that draws the editor of the PBX that `stored` watches.
export function newEditor(page, address, stored, refresh) {
  let verdict = null;
  let busy = false;

  function setDraft(draft) {
    if (draft) drafts.set(page.id, draft);
    else drafts.delete(page.id);
    verdict = null;
    page.redraw();
  }

  function edit({target: {value: text}}) {
    setDraft(text !== stored.data.text && {text, etag: (drafts.get(page.id) ?? stored.data).etag});
  }

  async function put(etag, dryRun) {
    if (busy) return;
    busy = true;
    const {text} = drafts.get(page.id);
    try {
      const headers = {'Content-Type': 'application/yaml', 'If-Match': etag};
      const response = await request('PUT', address, {query: {dry_run: dryRun}, headers, body: text});
      if (dryRun) verdict = notice('good', 'No faults were found. It is not saved yet.');
      else await saved(text, response.headers.get('ETag'));
    } catch (problem) {
      if (problem.status === 412) await refresh();
      else verdict = faults(problem);
    }
    busy = false;
    page.redraw();
  }

  async function saved(text, etag) {
    await refresh();
    const draft = drafts.get(page.id);
    setDraft(draft && draft.text !== text && {text: draft.text, etag}); // typing may have gone on
    toast(`Saved ${page.id}. It applies from the next call.`);
  }

  function conflict({text, etag}) {
    const overwrite = async () => {
      if (await confirmed({title: 'Replace the stored version?', text: 'What was changed since you began will be lost.', verb: 'Replace'})) put(etag);
    };
    return notice('warn', h('strong', 'This PBX has changed since you began to edit it.'), ' Your text is kept, and has not been saved.',
      h('details', h('summary', 'Show what is stored now'), h('pre', text)),
      h('button', {onclick: overwrite}, 'Replace it with my text'));
  }

  return (editable) => {
    const draft = editable ? drafts.get(page.id) : null;
    const {text} = draft ?? stored.data;
    const overtaken = draft && draft.etag !== stored.data.etag;
    const rows = Math.min(Math.max(text.split('\n').length, 8), 30);
    const button = (selector, label, usable, action) => h(selector, {'aria-disabled': !usable, onclick: () => usable && action()}, label);
    return card('Settings', draft && badge('changed', 'Unsaved'), h('div.body',
      h('textarea', {name: 'yaml', 'aria-label': `Settings of ${page.id} in YAML`, rows, wrap: 'off', spellcheck: 'false', readonly: !editable, value: text, oninput: edit}),
      overtaken && conflict(stored.data),
      verdict,
      editable && h('div.actions',
        button('button.primary', 'Save', Boolean(draft && !overtaken), () => put(draft.etag)),
        button('button', 'Check', Boolean(draft), () => put(stored.data.etag, true)),
        button('button', 'Discard', Boolean(draft), () => setDraft(null)))));
  };
}
