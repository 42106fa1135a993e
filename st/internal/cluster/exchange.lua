-- One node's round in one bucket. All its keys are in one slot, so it is atomic.
--
--   lease:NODE  the run of a node that is alive, or "left"
--   round:NODE  its run, its latest exchange, and the first since which none is missing
--   calls:NODE  a set of the calls that it owns
--   inbox:NODE  a stream of what other nodes have to tell it
--   call:TAG    a hash, named by our tag towards the caller
--   also:TAG    that name, under our tag towards the callee
--
-- A round may be sent again as a new exchange. An exchange that a later one has overtaken does nothing.
local prefix, me, lease, exchange, heard, cursor, handled, scan, takeover, version = unpack(ARGV, 1, 10)
local month, hour, page, receipt_length = 30 * 86400000, 3600000, 2048, 16

local function key(kind, name) return prefix .. kind .. ':' .. name end
local function node(run) return string.match(run, '^[^/]*') end
local function alive(run) return redis.call('GET', key('lease', node(run))) == run end
local my = node(me)

local holder = redis.call('GET', key('lease', my))
if holder and holder ~= me and holder ~= 'left' then return {'taken', holder} end
local previous, latest, since = string.match(redis.call('GET', key('round', my)) or '', '^(%S*) ?(%d*) ?(%d*)')
if previous == me and tonumber(latest) >= tonumber(exchange) then return {'late'} end
if previous ~= me or tonumber(latest) < tonumber(heard) then since = exchange end
redis.call('SET', key('round', my), me .. ' ' .. exchange .. ' ' .. since, 'PX', month)
if lease == '0' then
  redis.call('SET', key('lease', my), 'left', 'PX', hour)
else
  redis.call('SET', key('lease', my), me, 'PX', lease)
end

if previous == '' then
  cursor = '0'
elseif handled ~= '' then
  redis.call('XTRIM', key('inbox', my), 'MINID', handled)
  redis.call('XDEL', key('inbox', my), handled)
end
local letters, lost = {}, {}
for _, entry in ipairs(redis.call('XRANGE', key('inbox', my), '(' .. cursor, '+', 'COUNT', page)) do
  local kind, tag, text = entry[2][2], entry[2][4], entry[2][6]
  cursor, letters[#letters + 1] = entry[1], {kind, tag, text}
  lost[tag] = lost[tag] or kind == 'lost'
end
local lapsed = holder == me and 0 or 1
-- A call that another node has taken and ended leaves only its letter, so nothing is written before all are read.
-- Nor is it before the node knows that a later run has had its name.
if #letters == page or previous > me then return {'behind', previous, lapsed, cursor, letters, {}, '0', {}, since} end

local function post(run, kind, tag, text)
  local inbox = key('inbox', node(run))
  redis.call('XADD', inbox, '*', 'kind', kind, 'tag', tag, 'text', text)
  redis.call('PEXPIRE', inbox, month)
end

local function move(tag, from, to, legs)
  if node(from) ~= node(to) then
    redis.call('SREM', key('calls', node(from)), tag)
    post(from, 'lost', tag, string.sub(legs or '', 1, receipt_length))
  end
  redis.call('HSET', key('call', tag), 'owner', to, 'wanted', '')
  redis.call('SADD', key('calls', node(to)), tag)
end

-- fenced makes an operation on a call that is ours, or that Redis does not have. Every move leaves
-- a letter, so another owner without one means that Redis has lost data. A dead one then yields.
local function fenced(operation)
  return function(tag, ...)
    local owner = redis.call('HGET', key('call', tag), 'owner')
    local foreign = owner and owner ~= me
    if lost[tag] or foreign and alive(owner) then return {'lost'} end
    if foreign then move(tag, owner, me, redis.call('HGET', key('call', tag), 'legs')) end
    return operation(tag, owner, ...)
  end
end

local function find(tag)
  if redis.call('EXISTS', key('call', tag)) == 0 then tag = redis.call('GET', key('also', tag)) or tag end
  return tag, unpack(redis.call('HMGET', key('call', tag), 'owner', 'version'))
end

local operations = {}

operations.save = fenced(function(tag, owner, also, affinity, life, image, legs)
  local call = key('call', tag)
  redis.call('HSET', call, 'owner', me, 'version', version, 'also', also, 'affinity', affinity, 'claims', 0, 'image', image, 'legs', legs)
  redis.call('PEXPIRE', call, life)
  redis.call('SET', key('also', also), tag, 'PX', life)
  if not owner then redis.call('SADD', key('calls', my), tag) end
end)

operations.charge = fenced(function(tag, owner, legs)
  if owner then redis.call('HSET', key('call', tag), 'legs', legs) end
end)

operations.delete = fenced(function(tag, owner)
  if owner then redis.call('DEL', key('call', tag), key('also', redis.call('HGET', key('call', tag), 'also') or '')) end
  redis.call('SREM', key('calls', my), tag)
end)

operations.give = fenced(function(tag, owner)
  local to, legs = unpack(redis.call('HMGET', key('call', tag), 'wanted', 'legs'))
  if not owner or not to or not alive(to) then return end
  move(tag, me, to, legs)
  post(to, 'given', tag, '')
  return {'lost'}
end)

function operations.claim(asked)
  local tag, owner, stored = find(asked)
  if not owner or node(owner) ~= my then redis.call('SREM', key('calls', my), tag) end
  if not owner then return {'absent'} end
  if (tonumber(stored) or 0) > tonumber(version) then return {'newer'} end
  local call = key('call', tag)
  if node(owner) ~= my then
    local running = redis.call('GET', key('lease', node(owner)))
    if running == owner then
      redis.call('HSET', call, 'wanted', me)
      post(owner, 'wanted', tag, '')
    end
    if running == owner or not running and takeover == '0' then return {'busy'} end
  end
  local affinity, claims, image, legs = unpack(redis.call('HMGET', call, 'affinity', 'claims', 'image', 'legs'))
  claims = tostring((tonumber(claims) or 0) + 1)
  move(tag, owner, me, legs)
  redis.call('HSET', call, 'claims', claims)
  return {'claimed', tag, affinity or '', claims, image or '', legs or ''}
end

-- recall is a claim that leaves alone what has gone to another node meanwhile.
function operations.recall(tag)
  local owner = redis.call('HGET', key('call', tag), 'owner')
  if not owner or node(owner) == my then return operations.claim(tag) end
  redis.call('SREM', key('calls', my), tag)
end

function operations.pass(asked, message)
  local tag, owner = find(asked)
  if not owner then return {'absent'} end
  if owner ~= me and alive(owner) then post(owner, 'message', tag, message) end
  return {'passed'}
end

local outcomes, at = {}, 11
while at <= #ARGV do
  local operation, count = ARGV[at], tonumber(ARGV[at + 1])
  local outcome = operations[operation](unpack(ARGV, at + 2, at + 1 + count))
  if outcome then outcomes[#outcomes + 1] = {ARGV[at + 2], unpack(outcome)} end
  at = at + 2 + count
end
redis.call('PEXPIRE', key('calls', my), month)

local found = {'0', {}}
if scan ~= '' then found = redis.call('SSCAN', key('calls', my), scan, 'COUNT', 64) end
return {'done', previous, lapsed, cursor, letters, outcomes, found[1], found[2], since}
