-- Stores one node's share of a PBX's calls, and rules on its new ones. A node
-- writes its whole share each time, so a count cannot drift or go negative.
local prefix, me, asked, trip = ARGV[1], ARGV[2], ARGV[8], ARGV[9]
local own = {tonumber(ARGV[3]), tonumber(ARGV[4])} -- originating and terminating
local limits = {tonumber(ARGV[5]), tonumber(ARGV[6]), tonumber(ARGV[7])} -- the same and in all, or -1
local day = 86400000

-- A trip that timed out may come after a later one, and must not put an old share back.
local order = prefix .. 'trip:' .. me
if tonumber(redis.call('GET', order) or 0) > tonumber(trip) then return '' end
redis.call('SET', order, trip, 'PX', day)

local others, shares = {0, 0}, redis.call('HGETALL', KEYS[1])
for i = 1, #shares, 2 do
  local run = shares[i]
  if run == me then
  elseif redis.call('GET', prefix .. 'lease:' .. string.match(run, '^[^/]*')) == run then
    local originating, terminating = string.match(shares[i + 1], '(%d+) (%d+)')
    others = {others[1] + originating, others[2] + terminating}
  else
    redis.call('HDEL', KEYS[1], run)
  end
end

local function below(limit, calls) return limit < 0 or calls < limit end
local rulings = {}
for i = 1, #asked do
  local way = string.byte(asked, i) + 1
  local room = below(limits[way], own[way] + others[way]) and below(limits[3], own[1] + own[2] + others[1] + others[2])
  if room then own[way] = own[way] + 1 end
  rulings[i] = room and 'y' or 'n'
end

if own[1] + own[2] == 0 then
  redis.call('HDEL', KEYS[1], me)
else
  redis.call('HSET', KEYS[1], me, own[1] .. ' ' .. own[2])
  redis.call('PEXPIRE', KEYS[1], day)
end
return table.concat(rulings)
